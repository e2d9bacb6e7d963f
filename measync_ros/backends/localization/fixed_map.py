"""A saved map at its likeliest solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.lie.matrices import matrix_of
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.scans.keyscans import keyscans_in
from measync_ros.sensors.scans.submap_index import SubmapIndex

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

_APART = 0.5  # m: sightings nearer than this are of one place
_WITNESSES = 3  # rejected sightings that agree, from which an id is taken to be there too


@dataclass(frozen=True)
class Site:
    """One place of a frame."""

    pose: Floats  # (4, 4): map_T_frame
    information: Floats | None = None  # (6, 6), if it rests on one sighting


class FixedMap:
    """Only the part that is joined to the origin: the others have no place in its coordinates."""

    def __init__(self, sync: Synchronizer, attachments: Sequence[Attachment]) -> None:
        """`sync` has solved the map."""
        self.poses: dict[int, Floats] = {WORLD: np.eye(4)}  # map_T_frame
        self.anchor, self.device = WORLD, sync.settings.device
        if sync.frame_count:
            solution = sync.solution()
            self.anchor = int(sync.solution([sync.first_frame]).anchors[0])
            joined = solution.anchors == np.uint64(self.anchor)
            frames = solution.frames[joined].tolist()
            self.poses |= zip(frames, matrix_of(solution.poses[joined]), strict=True)
        self._twins = _twins(sync, self.poses) if sync.frame_count else {}
        self.submaps = SubmapIndex()
        for scan in keyscans_in(attachments):
            if scan.frame in self.poses:
                self.submaps.add(scan)
        self.submaps.close()

    def sites(self, frame: int) -> list[Site]:
        """Several for an id that two landmarks share; none for a frame that the map lacks."""
        return [Site(self.poses[frame]), *self._twins.get(frame, ())] if frame in self.poses else []


def _twins(sync: Synchronizer, poses: dict[int, Floats]) -> dict[int, list[Site]]:
    """Where else ids were seen: by lifelong mode's verdict, or by sightings that were rejected."""
    snapshot, verdicts = sync.snapshot(), sync.verdicts()
    twins = {
        landmark: [Site(poses[frame]) for frame in instances.shown[1:] if frame in poses]
        for landmark, instances in (snapshot.archive.instances if snapshot else {}).items()
    }
    edges = sync.edges(verdicts.edges[verdicts.chosen < 0])
    strays: dict[int, list[Site]] = {}
    for edge in np.flatnonzero(edges.kinds == Kind.LANDMARK):
        first, stop = edges.offsets[edge : edge + 2]
        row = first + edges.weights[first:stop].argmax()
        robot, landmark = edges.ends[row].tolist()
        if robot in poses and landmark in poses:
            site = Site(poses[robot] @ matrix_of(edges.poses[row]), edges.information[row])
            strays.setdefault(landmark, []).append(site)
    for landmark, sites in strays.items():
        positions, known = np.array([s.pose[:3, 3] for s in sites]), twins.setdefault(landmark, [])
        for k in np.argsort([-np.linalg.slogdet(np.asarray(s.information))[1] for s in sites]):
            taken = np.array([poses[landmark], *(site.pose for site in known)])[:, :3, 3]
            agreeing = np.linalg.norm(positions - positions[k], axis=1) < _APART
            new = np.linalg.norm(taken - positions[k], axis=1).min() > _APART
            if new and agreeing.sum() >= _WITNESSES:
                known.append(sites[k])
    return twins
