"""A reference trajectory, against which a replay is scored."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.cli.console import warn
from measync_ros.errors import InputError
from measync_ros.io.text import read_lines
from measync_ros.sensors.common.fields import SECOND

_SAME_MOMENT = 0.01  # s, as in evo
_COVERED = 0.8  # of the reference's time: a robot may stand still at either end
_FEWEST_MATCHES = 3  # any two positions can be aligned nearly perfectly


@dataclass(frozen=True)
class Matches:
    """The frames at whose stamps the reference has a pose, and those poses."""

    frames: list[int]
    poses: Floats  # (frames, 7)


@dataclass(frozen=True)
class ReferenceTrajectory:
    """The lines of a TUM file."""

    path: Path
    rows: Floats  # (poses, 8)


def match(reference: ReferenceTrajectory, stamps: Mapping[int, int]) -> Matches:
    """Pair each frame of `stamps` (ns) with the nearest line."""
    path, rows = reference.path, reference.rows
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    times = np.array(list(stamps.values())) / SECOND
    nearest = np.searchsorted((rows[1:, 0] + rows[:-1, 0]) / 2, times)
    near = np.abs(rows[nearest, 0] - times) <= _SAME_MOMENT
    if near.sum() < _FEWEST_MATCHES:
        raise InputError(
            f"{path}: only {near.sum()} of the robot's {len(times)} frames are within "
            f"{_SAME_MOMENT} s of its stamps, which run from {rows[0, 0]:.3f} to {rows[-1, 0]:.3f}"
        )
    covered, whole = np.ptp(times[near]), np.ptp(rows[:, 0])
    if covered < _COVERED * whole:
        warn(
            f"the run covers only {covered:.1f} s of the reference's {whole:.1f} s, and only that "
            "part is scored: `measync compare` also tests what is missing"
        )
    frames = [frame for frame, matched in zip(stamps, near, strict=True) if matched]
    return Matches(frames, rows[nearest[near], 1:])


def read_reference(path: Path) -> ReferenceTrajectory:
    rows = []
    for number, line in enumerate(read_lines(path), 1):
        words = [word.strip(",;") for word in line.partition("#")[0].split()]
        words = words[0].split(",") if len(words) == 1 else words
        if not words or (number == 1 and words[0][:1].isalpha()):  # a title or the columns' names
            continue
        try:
            row = [float(word.replace(",", ".")) for word in words]
        except ValueError:
            row = []
        if len(row) != 8 or not all(map(math.isfinite, row)) or not any(row[4:]):
            raise InputError(f"{path}:{number}: expected `stamp x y z qx qy qz qw`")
        rows.append(row)
    if not rows:
        raise InputError(f"{path}: no poses")
    return ReferenceTrajectory(path, np.array(rows))
