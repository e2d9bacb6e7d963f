"""The scans of all lidars in time order, and the edges that wait for them."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING

from measync_ros.errors import Alarm
from measync_ros.graph.edges import Kind
from measync_ros.lie.planar import lifted
from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.edge_queue import EdgeHandle
from measync_ros.sensors.common.fields import SECOND, Message, seconds, stamp_of
from measync_ros.sensors.common.waiting import NotYet, Useless, refusing
from measync_ros.sensors.odometry.keyframes import Keyframe
from measync_ros.sensors.odometry.readings import Reading
from measync_ros.sensors.robot import Robot
from measync_ros.sensors.scans.keyscans import KIND, Keyscan, keyscans_in
from measync_ros.sensors.scans.lidar import Lidar
from measync_ros.sensors.scans.loops import Loops
from measync_ros.sensors.scans.steps import TrackedSteps
from measync_ros.sensors.scans.submap_index import SubmapIndex
from measync_ros.sensors.scans.sweeps import Sweep, sweep_of, timing_fault
from measync_ros.sensors.scans.thinning import thinned
from measync_ros.sensors.sensor import Job, Sensor

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

_THINNING = 50  # new frames, at least, between two looks for keyscans to drop
_MOST_QUEUED = 1000  # sweeps; more than one topic overtakes another by
_TOGETHER = SECOND // 2  # sweeps of different lidars that are nearer in time are matched as one
# Edges wait for scans until both this much of the odometry and this many batches have come without.
_PATIENCE, _PATIENT_BATCHES = 3 * SECOND, 10


class ScanSensor(Sensor):
    """It holds each of the odometry's edges until a scan has given a tracked step to replace it."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._settings, self._trail = robot, robot.settings, robot.trail
        self.loops = Loops(keyscans_in(robot.attachments), robot.settings.scan_hypotheses)
        self._lidars: defaultdict[tuple[str, str], Lidar] = defaultdict(Lidar)
        self._steps = self._new_steps()
        self._queue: list[tuple[int, int, Sweep]] = []
        self._arrivals = itertools.count()
        self._group: list[Sweep] = []  # of different lidars, not yet matched
        self._held: dict[int, EdgeHandle] = {}  # by the keyframe that each leads to
        self._stamp = 0  # of the latest keyframe whose edge is known
        self._quiet_batches, self._silent = 0, False
        self._thinned_at = 0  # frames
        self._alone = not self._settings.odometry_topic  # the scans stand in for the odometry
        self._untimed: set[str] = set()  # topics whose beams' times have been warned of
        self._ended = False

    def handle(self, topic: str, message: Message) -> None:
        stamp, task = stamp_of(message.header), partial(self._queue_scan, topic, message)
        if self._alone:
            self._robot.mounts.now = stamp
        self._robot.waiting.add(topic, message.header.frame_id, stamp, task, rank=stamp)

    def on_keyframe(self, keyframe: Keyframe, step: EdgeHandle | None) -> None:
        edge = step.draft if step else None
        if edge is None or edge.kind != Kind.ODOMETRY or keyframe.after_loss:
            if not self._alone:  # else this is a call from within the tracking
                self.release(final=False)
            self._steps.settle(math.inf)
            self._steps = self._new_steps()
        if step:
            self._held[keyframe.frame], step.held = step, True
        self._steps.pending.append((keyframe, edge))

    def end_batch(self) -> None:
        self._track(leave=0)
        self._quiet_batches += 1
        pending = self._steps.pending
        overdue = (
            bool(pending) and self._robot.chain.track.stamps[-1] - pending[0][0].stamp > _PATIENCE
        )
        if overdue and self._quiet_batches > _PATIENT_BATCHES and not self._silent:
            self._silent = True
            topics = " or ".join(self._settings.scan_topics)
            self._robot.warnings.append(f"no usable scan on {topics}: going on by odometry alone")
        if self._silent:
            self.release(final=False)

    def release(self, final: bool) -> None:
        if final:
            self._ended = True
            self._robot.waiting.serve()
        self._track(leave=0)
        self._match_group()
        if final:
            self._robot.runs.close()
        self._steps.settle(math.inf)

    def jobs(self, sync: Synchronizer, most: float) -> list[Job]:
        if self._settings.graph_is_bounded:
            self._thin(sync)
        return self.loops.searches(sync, most)

    @property
    def backlog(self) -> int:
        return self.loops.backlog

    def _queue_scan(self, topic: str, scan: Message) -> None:
        robot, frame = self._robot, scan.header.frame_id
        if self._alone:
            stamp, track = stamp_of(scan.header), None
            robot.readings.choose_base(frame, stamp)
        else:
            stamp, track = robot.moment_of(scan), robot.chain.track
        body_T_lidar = robot.body_T(frame, stamp)
        if track and stamp < track.stamps[0]:
            raise Useless  # sensors start at different moments
        try:
            if track:
                robot.chain.keyframe_before(stamp)  # raises unless the odometry had a pose then
            sweep = sweep_of(topic, scan, stamp, body_T_lidar, track)
        except NotYet:
            if self._ended and self._lidars:
                raise Useless from None  # and they stop at different moments
            raise
        if timing_fault(scan) and topic not in self._untimed:
            self._untimed.add(topic)
            robot.warnings.append(
                f"{topic} has a time_increment of {scan.time_increment:g}, which cannot be the "
                "seconds between two beams. Its scans are used, but are not de-skewed"
            )
        self._quiet_batches, self._silent = 0, False
        heapq.heappush(self._queue, (sweep.stamp, next(self._arrivals), sweep))
        self._track(leave=0 if self._alone else _MOST_QUEUED)

    def _thin(self, sync: Synchronizer) -> None:
        """Drop the keyscans that a lifelong map does not need."""
        if sync.frame_count < self._thinned_at + max(_THINNING, sync.active_frames // 4):
            return
        self._thinned_at, scans = sync.frame_count, self.loops.submaps.scans()
        solution = sync.solution(sync.active(scan.frame for scan in scans))
        kept = thinned(scans, solution, set(sync.active()), self._settings.retirement_distance)
        if len(kept) == len(scans):
            return
        submaps = SubmapIndex()
        for scan in kept:
            submaps.add(scan)
        self.loops.submaps = submaps  # only now, since a search may be reading them
        others = [each for each in self._robot.attachments if each.kind != KIND]
        self._robot.attachments = others + [scan.attachment() for scan in kept]

    def _new_steps(self) -> TrackedSteps:
        return TrackedSteps(self._settings, self._lidars, self._on_edge, self._on_keyscan)

    def _track(self, leave: int) -> None:
        while len(self._queue) > leave:
            sweep = heapq.heappop(self._queue)[2]
            repeated = any(sweep.lidar == other.lidar for other in self._group)
            if repeated or (
                self._group and not 0 <= sweep.stamp - self._group[0].stamp < _TOGETHER
            ):
                self._match_group()
            self._group.append(sweep)
            if len(self._group) >= max(len(self._settings.scan_topics), len(self._lidars)):
                self._match_group()

    def _match_group(self) -> None:
        group, self._group = self._group, []
        if group:
            with refusing(
                f"{group[-1].lidar[0]} at {seconds(group[-1].stamp)}", self._robot.refusals
            ):
                group = self._follow(group)
        for sweep in group:
            if self._trail and (placement := self._steps.placement(sweep)):
                self._trail.place(sweep.stamp, placement[0], tuple(lifted(placement[1]).tolist()))

    def _follow(self, group: list[Sweep]) -> list[Sweep]:
        """They come back with the poses that the odometry has, or that stand in for those."""
        robot = self._robot
        if self._alone:
            group = self._steps.locate(group)
            pose = tuple(lifted(group[-1].odom_T_body).tolist())
            robot.follow(Reading(group[-1].stamp, pose, robot.mounts.odom_frame))
        self._steps.follow(group)
        for sweep in () if self._alone else group:
            lidar = self._lidars[sweep.lidar]
            if wrong := lidar.mount_check.take(sweep, lidar.fan):
                robot.warnings.append(Alarm(wrong.advice(sweep, robot.readings.base_frame)))
        return group

    def _on_edge(self, keyframe: Keyframe, edge: Draft | None) -> None:
        self._stamp = keyframe.stamp
        if edge:
            self._held.pop(keyframe.frame).replace(edge)

    def _on_keyscan(self, scan: Keyscan) -> None:
        if not self._settings.map_is_fixed:
            self.loops.add(scan, self._stamp)
        self._robot.attach(scan.attachment())
