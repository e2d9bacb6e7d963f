"""The true route of the simulated robot: round every block of a town, row by row."""

import math
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.lie.matrices import displacement

_STREET_LENGTHS = (6, 12)  # m, and a frame a metre
_SHORTEST_LAP = 5 * _STREET_LENGTHS[0]  # frames: four sides of a block, and on to the next
_BEND, _BEND_LENGTH = 1.5, 9.0  # m: how far and over what distance streets curve


@dataclass(frozen=True)
class Route:
    """Where the robot was. The share of frames that revisit a place does not depend on length."""

    poses: Floats  # (frames, 4, 4), with frame 0 at the origin
    first_visit: Ints  # (frames,): the first frame that stood at the same place


def drive(frames: int, rng: np.random.Generator) -> Route:
    """A route of `frames` frames through a town that is about as wide as it is long."""
    places = _lattice_walk(frames + 1, rng)
    _, firsts, place = np.unique(places[:-1], axis=0, return_index=True, return_inverse=True)
    xy = places + _BEND * np.sin(places[:, ::-1] / _BEND_LENGTH)
    ahead = np.diff(xy, axis=0)
    vectors = np.zeros((frames, 6))
    vectors[:, :2] = xy[:-1]
    vectors[:, 5] = np.arctan2(ahead[:, 1], ahead[:, 0])
    poses = displacement(vectors)
    return Route(np.linalg.inv(poses[0]) @ poses, firsts[place.ravel()])


def _lattice_walk(length: int, rng: np.random.Generator) -> Ints:
    """(length, 2) whole-metre positions."""
    columns = max(1, round(math.sqrt(length / _SHORTEST_LAP / 1.5)))
    widths = rng.integers(*_STREET_LENGTHS, columns, endpoint=True).tolist()
    steps, heading = [(0, 0)], 1
    while len(steps) < length:
        depth = int(rng.integers(*_STREET_LENGTHS, endpoint=True))
        for width in widths[::heading]:
            along, back = [(heading, 0)] * width, [(-heading, 0)] * width
            steps += along + [(0, 1)] * depth + back + [(0, -1)] * depth + along
        steps += [(0, 1)] * depth
        heading = -heading
    return np.cumsum(steps[:length], axis=0)
