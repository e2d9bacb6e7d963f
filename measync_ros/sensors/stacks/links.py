"""What one message of another stack says, in our terms."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.graph.edges import Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.sensors.common.fields import Pose


@dataclass(frozen=True, slots=True)
class Link:
    """An unchecked edge of one hypothesis."""

    kind: Kind
    from_frame: int
    to_frame: int
    pose: Pose
    information: Floats  # (6, 6), as in `Hypothesis`


@dataclass(frozen=True)
class StackGraph:
    """A stack's whole graph, or an addition to it."""

    links: Sequence[Link]
    frames: Mapping[int, int | None]  # the robot's, each with its stamp in ns if that is told
    whole: bool  # whatever it lacks has been taken back
    skipped: Collection[str] = ()  # the sorts of link that were left out
    indefinite: bool = False  # whether a covariance had to be repaired


def table_of(links: Sequence[Link], stamps: Sequence[int]) -> EdgeTable:
    """Unchecked."""
    return EdgeTable(
        np.arange(len(links) + 1),
        np.array([link.kind for link in links], np.int64),
        np.array(stamps, np.int64),
        np.array([(link.from_frame, link.to_frame) for link in links], np.uint64).reshape(-1, 2),
        np.ones(len(links)),
        np.array([link.pose for link in links], np.float64).reshape(-1, 7),
        np.array([link.information for link in links], np.float64).reshape(-1, 6, 6),
    )
