"""Bringing stored objects into a tracker: those of a saved map, an earlier run, or a far region."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import inverse, matrix_of, pose_of
from measync_ros.lie.planar import flattened, lifted
from measync_ros.sensors.objects.alignment import Pattern, align
from measync_ros.sensors.objects.catalogue import Catalogue
from measync_ros.sensors.objects.instance import LIKELY, Facing, Instance
from measync_ros.sensors.objects.tracker import Tracker
from measync_ros.sensors.odometry.keyframes import Motion

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

_MOST_COORDINATES = 1000  # of the objects in a filter, whose cost grows with their square
_NEAR = 3.0  # of the tracker's reach: a stored object may come into view
_PLACEMENT = 0.05  # rad, and of the reach: the error of a placement by a pattern


class Recall:
    """It belongs to one tracker."""

    def __init__(self, tracker: Tracker, catalogue: Catalogue) -> None:
        self._tracker, self._catalogue = tracker, catalogue
        self._placed: dict[int, Floats] = {}  # by anchor: map_T_filter, as a pattern gave it

    def store(self, objects: list[Instance]) -> None:
        """Take them out of the tracker."""
        self._catalogue.write(objects)
        for each in objects:
            self._tracker.remove(each)
            if each.frame is not None:
                self._catalogue.stored[each.frame], each.latest = each, []

    def update(self, sync: Synchronizer, motion: Motion) -> bool:
        """`motion` leads to the filter's pose. Return whether any object has come."""
        tracker, stored = self._tracker, self._catalogue.stored
        most = _MOST_COORDINATES // tracker.filter.dim
        if len(tracker.objects) > most:
            distances = self._distances(tracker.points(tracker.objects).positions)
            far = [k for k in np.argsort(distances)[most:] if distances[k] > _NEAR * tracker.reach]
            self.store([tracker.objects[k] for k in far])
        if not (frames := [frame for frame in stored if frame in sync]):
            return False
        solution, found = sync.solution(frames), False
        for anchor in np.unique(solution.anchors).tolist():
            own = solution.anchors == np.uint64(anchor)
            objects = [stored[frame] for frame in solution.frames[own].tolist()]
            known = Pattern(objects, matrix_of(solution.poses[own]))
            found |= self._recall(sync, motion, anchor, known, most)
        return found

    def _recall(
        self, sync: Synchronizer, at: Motion, anchor: int, known: Pattern, most: int
    ) -> bool:
        tracker, keyframe = self._tracker, at.keyframe.frame
        shift, turn = _PLACEMENT * tracker.reach, _PLACEMENT
        if keyframe in sync and (robot := sync.solution([keyframe])).anchors[0] == np.uint64(
            anchor
        ):
            body = matrix_of(robot.poses[0]) @ at.keyframe_T_body
            map_T_filter, joined = body @ inverse(tracker.filter.pose), True
        elif (placed := self._place(anchor, known, sync.settings.map_is_fixed)) is not None:
            map_T_filter, joined = placed, False
        else:
            return False
        poses = inverse(map_T_filter) @ known.poses
        distances = self._distances(poses[:, :3, 3])
        if joined and distances.min() > _NEAR * tracker.reach:
            return False
        if joined:
            variances = (sync.covariance(keyframe) + at.covariance).diagonal()
            shift, turn = variances[:3].max() ** 0.5, variances[3:].max() ** 0.5
        near = np.count_nonzero(distances <= _NEAR * tracker.reach)
        if not len(rows := np.argsort(distances)[: max(near, most - len(tracker.objects))]):
            return False
        objects = [known.objects[k] for k in rows]
        for each, pose in zip(objects, poses[rows], strict=True):
            each.shown = Facing(each.class_id, pose[:3, :3], np.inf)  # as its old edges have it
            each.facings, each.last_seen = [each.shown], Instance.last_seen
            del self._catalogue.stored[each.frame or 0]
        tracker.add(objects, poses[rows, :3, 3], tracker.points(objects).noise)
        tracker.filter.loosen(tracker.points(objects).slots, shift, turn)
        return True

    def _place(self, anchor: int, known: Pattern, inside: bool) -> Floats | None:
        tracker = self._tracker
        likely = [each for each in tracker.latest() if each.existence >= LIKELY]
        if anchor not in self._placed and likely:
            poses = np.tile(np.eye(4), (len(likely), 1, 1))
            poses[:, :3, 3] = tracker.points(likely).positions
            poses[:, :3, :3] = [f.axes if (f := o.likeliest_facing) else np.eye(3) for o in likely]
            groups = [self._catalogue.group(each.class_id) for each in likely]
            if tracker.filter.dim == 2:
                poses = matrix_of(lifted(flattened(pose_of(poses))))
            if (found := align(Pattern(likely, poses), known, groups, inside)) is not None:
                self._placed[anchor] = found
        return self._placed.get(anchor)

    def _distances(self, points: Floats) -> Floats:
        return np.asarray(np.linalg.norm(points - self._tracker.filter.pose[:3, 3], axis=1))
