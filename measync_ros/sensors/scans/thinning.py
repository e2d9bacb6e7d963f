"""Which keyscans a lifelong map keeps and draws.

Of each place it keeps the first visit's, against which loops do not drift, and the latest's,
which show the place as it is.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import compress, groupby
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from measync_ros.arrays import Bools
from measync_ros.estimates import Solution
from measync_ros.lie.planar import flattened
from measync_ros.sensors.scans.keyscans import Keyscan
from measync_ros.sensors.scans.submap_index import CORE

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

_LATER = 40  # keyframes between two visits, at least
_TURN = 1.0  # rad that count as much as `distance`, since a lidar may not see all around


def drawn(scans: list[Keyscan], solution: Solution, sync: Synchronizer) -> list[Keyscan]:
    """For the grid: all or, in a lifelong map, those that no later visit has taken again."""
    if not scans or not (sync.settings.graph_is_bounded or sync.snapshot()):
        return scans
    return list(compress(scans, ~_outdated(scans, solution, sync.settings.retirement_distance)))


def thinned(
    scans: Sequence[Keyscan], solution: Solution, active: Container[int], distance: float
) -> list[Keyscan]:
    """Without the stretches that a later visit has outdated, and whose frames have retired."""
    outdated, kept = dict(zip(scans, _outdated(scans, solution, distance), strict=True)), []
    for _, members in groupby(scans, lambda scan: scan.run):
        run, start = list(members), 0
        for first in range(0, len(run), CORE):
            stretch = run[first : first + CORE]
            retired = sum(scan.frame not in active for scan in stretch) > len(stretch) / 2
            if retired and all(outdated[scan] for scan in stretch):
                # What lies before the gap is a run of its own, as tracked poses hold only nearby.
                kept += [replace(scan, run=run[first - 1].frame) for scan in run[start:first]]
                start = first + CORE
        kept += run[start:]
    return kept


def _outdated(scans: Sequence[Keyscan], solution: Solution, distance: float) -> Bools:
    rows = {frame: row for row, frame in enumerate(solution.frames.tolist())}
    solved = np.array([k for k, scan in enumerate(scans) if scan.frame in rows], np.int64)
    own = np.array([rows[scans[k].frame] for k in solved], np.int64)
    if not len(own):
        return np.zeros(len(scans), np.bool_)
    x, y, heading = flattened(solution.poses[own]).T
    parts, chord = np.unique(solution.anchors[own], return_inverse=True)[1], 2 * np.sin(_TURN / 2)
    columns = x / distance, y / distance, np.cos(heading) / chord, np.sin(heading) / chord
    points, frames = np.column_stack((*columns, 2 * parts)), solution.frames[own]
    outdated = np.zeros(len(scans), np.bool_)
    for k, frame, near in zip(
        solved, frames, KDTree(points).query_ball_point(points, 1), strict=True
    ):
        outdated[k] = frames[near].max() - frame > _LATER
    return outdated
