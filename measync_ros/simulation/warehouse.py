"""A warehouse whose aisles all look alike, and a robot that loses its way in one."""

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.simulation.lidar import Drive, Lidar, Recording, box, outline, record

_AISLES = 4
_PITCH, _RACK = 4.0, 1.2  # m from one rack to the next, and across one
_LENGTH, _APRON = 30.0, 5.0  # m of a rack, and of open floor at either end
_WIDTH = _AISLES * _PITCH + _RACK
_MIDDLES = (_PITCH + _RACK) / 2 + _PITCH * np.arange(_AISLES)  # y of the aisles
_ENDS = -_APRON / 2, _LENGTH + _APRON / 2  # x of the lanes across them
_TOWING_SPEED = 2.0  # m/s


def warehouse(seed: int = 0) -> Recording:
    """The robot maps every aisle. Then it is towed, blind, into one of them, and drives on.

    The seed decides the stock, the noise, and that aisle.
    """
    rng = np.random.default_rng(seed)
    walls = np.concatenate([_building(rng), _racks(rng)])
    middles, (near, far) = _MIDDLES, _ENDS
    left_in = middles[rng.integers(1, _AISLES)]
    mapping = [(x, y) for k, y in enumerate(middles) for x in (near, far)[:: (-1) ** k]]
    mapping.append(mapping[0])
    towing = [(near, left_in), (_LENGTH / 3, left_in)]
    onward = [(far, left_in), (far, middles[0]), (_LENGTH * 2 / 3, middles[0])]
    drive = Drive.through([*mapping, *towing, *onward])
    first, last = 2 * len(mapping) - 3, 2 * len(mapping + towing) - 3  # poses of the drive
    durations = np.diff(drive.times)
    durations[first:last] /= _TOWING_SPEED
    drive = Drive(np.r_[0, durations.cumsum()], drive.poses)
    return record(walls, drive, Lidar(), rng).towed_between(*drive.times[[first, last]])


def patrol(seed: int = 0) -> Recording:
    """Another day in that warehouse: every aisle in another order, and off its middle."""
    rng = np.random.default_rng(seed)
    walls = np.concatenate([_building(rng), _racks(rng)])
    lanes = np.roll(_MIDDLES, 2) + 0.3
    corners = [(x, y) for k, y in enumerate(lanes[[0, 2, 3, 1]]) for x in _ENDS[:: (-1) ** k]]
    return record(walls, Drive.through(corners), Lidar(), np.random.default_rng([seed, 1]))


def _racks(rng: np.random.Generator) -> Floats:
    """Every rack is stocked in the same way."""
    cuts = np.r_[0, np.sort(rng.choice(np.arange(1, _LENGTH), 16, replace=False)), _LENGTH]
    sides = [
        [
            (x, face + inward * depth)
            for k, depth in enumerate(rng.uniform(0, 0.4, len(cuts) - 1))
            for x in cuts[k : k + 2]
        ]
        for face, inward in ((0, 1), (_RACK, -1))
    ]
    rack = outline(*sides[0], *sides[1][::-1])
    return np.concatenate([rack + np.array([0, 1, 0, 1]) * _PITCH * k for k in range(_AISLES + 1)])


def _building(rng: np.random.Generator) -> Floats:
    """Crates stand along the end walls, and only those tell the aisles apart."""
    parts = [box(-_APRON, 0, _LENGTH + 2 * _APRON, _WIDTH)]
    for y in np.arange(0.3, _WIDTH - 2, 2.4):
        near, far = rng.uniform(0.4, 1.7, (2, 2))
        parts.append(box(-_APRON, y + rng.uniform(0, 0.6), *near))
        parts.append(box(_LENGTH + _APRON - far[0], y + rng.uniform(0, 0.6), *far))
    return np.concatenate(parts)
