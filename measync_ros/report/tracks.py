"""dense.tum and live.csv: the robot in the final solution, and as it was known at the time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from measync_ros.estimates import Cloud
from measync_ros.graph.edges import WORLD
from measync_ros.io.results import formatted, tum_lines
from measync_ros.report.geometry import composed
from measync_ros.report.outcome import Outcome
from measync_ros.sensors.common.fields import seconds
from measync_ros.sensors.common.timeline import Timeline
from measync_ros.sensors.odometry.trail import Placements

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

LIVE_HEADER = "stamp,localised,weight,x,y,z,qx,qy,qz,qw\n"


def dense_lines(outcome: Outcome, placements: Placements) -> Iterator[str]:
    """The moments whose frames are in the solution, in order of time."""
    rows = outcome.rows_of(placements.frames)
    kept = np.flatnonzero(rows >= 0)
    kept = kept[np.argsort(placements.stamps[kept], kind="stable")]
    anchor_T_frame = outcome.solution.poses[rows[kept]]
    poses = composed(anchor_T_frame, placements.frame_T_body[kept], outcome.group)
    return tum_lines([seconds(stamp) for stamp in placements.stamps[kept].tolist()], poses)


class Live:
    """The newest robot frame's cloud after each update."""

    def __init__(self) -> None:
        self._clouds: list[tuple[Cloud, bool]] = []  # and whether it was in the map's coordinates

    @property
    def localised(self) -> bool:
        """Whether the last cloud was in the map's coordinates."""
        return any(localised for _, localised in self._clouds[-1:])

    def record(self, sync: Synchronizer, frame: int) -> None:
        """Call this after every update, with the newest robot frame."""
        cloud = sync.clouds([frame])[0]
        self._clouds.append((cloud, cloud.anchor in (WORLD, _origin(sync))))

    def lines(self, timeline: Timeline) -> Iterator[str]:
        """A header, then a line for each particle."""
        yield LIVE_HEADER
        for cloud, localised in self._clouds:
            stamp = seconds(timeline.stamp(cloud.frame))
            for particle in formatted(np.column_stack((cloud.weights, cloud.poses)), ","):
                yield f"{stamp},{localised:d},{particle}\n"


def _origin(sync: Synchronizer) -> int:
    """The anchor of the first frame, whose coordinates are the map's."""
    first = sync.first_frame
    return int(sync.solution([first]).anchors[0])
