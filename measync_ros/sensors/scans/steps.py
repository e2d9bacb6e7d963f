"""One run's edges between keyframes, from the tracker in place of the odometry."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.graph.edges import Kind
from measync_ros.lie.matrices import matrix_of, pose_of
from measync_ros.lie.planar import AXES, between, compose, flattened, lifted, moved, turned
from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.fields import SECOND
from measync_ros.sensors.odometry.keyframes import Keyframe
from measync_ros.sensors.scans.keyscans import Fan, Keyscan
from measync_ros.sensors.scans.lidar import Lidar
from measync_ros.sensors.scans.prediction import ConstantVelocity
from measync_ros.sensors.scans.submaps import View
from measync_ros.sensors.scans.sweeps import Sweep
from measync_ros.sensors.scans.tracker import Alternative, Tracker
from measync_ros.settings.inputs import InputSettings

_PERIOD = SECOND // 11  # between matches at least; the odometry bridges that well
_FRESH = SECOND  # a keyframe that is no farther from a scan counts as tracked
_STILL = 0.05  # m plus rad: a scan from so near the last that was kept adds nothing
_STRIDE = 1.0  # m plus rad: the submap takes a scan this often, even if the odometry has stalled
_LEAST_MOTION = 0.01  # m plus rad; keeps the odometry's noise above zero
_FLOOR = np.array([0.004, 0.004, 0.001]) ** 2  # m², m², rad²: what no number of beams gets under
_CAUTION = 1e3  # the most by which a tracked step's variance is overstated
_PLANE = np.ix_(AXES, AXES)


class TrackedSteps:
    """Keyframes wait in `pending` for the first scan at or after their stamp."""

    def __init__(
        self,
        settings: InputSettings,
        lidars: defaultdict[tuple[str, str], Lidar],
        on_edge: Callable[[Keyframe, Draft | None], None],
        on_keyscan: Callable[[Keyscan], None],
    ) -> None:
        along, about = settings.odometry_translation_sigma, settings.odometry_rotation_sigma
        self._sigmas = np.array([along, along, about])
        self._lidars, self._on_edge, self._on_keyscan = lidars, on_edge, on_keyscan
        self.pending: deque[tuple[Keyframe, Draft | None]] = deque()
        self._localising = settings.map_is_fixed
        self._tracker = Tracker(wary=self._localising)
        self._stamp = -_FRESH  # of the last scan that was tracked
        self._odom_T_body: Floats | None = None  # at that scan
        self._blind = 0.0  # m plus rad, from the last match to that scan
        self._unmatched = 0.0  # m plus rad, from the last match to the last keyframe
        self._last: tuple[Keyframe, Floats] | None = None  # the last keyframe, and its tracked pose
        self._run = 0
        self._kept: Floats | None = None  # the pose of the last scan in the submap
        self._has_keyscan = False
        self._most = settings.scan_hypotheses
        self._alternatives: list[Alternative] = []  # of the scans kept since the last keyframe
        self._prediction = None if settings.odometry_topic else ConstantVelocity()

    def locate(self, sweeps: Sequence[Sweep]) -> list[Sweep]:
        """With no odometry: match the sweeps, and give them the tracked pose as the odometry's."""
        assert self._prediction
        stamp, before = sweeps[-1].stamp, self._tracker.pose
        if self._odom_T_body is not None and stamp > self._stamp:
            interval = stamp - self._stamp
            guessed = [self._prediction.during(sweep, stamp, interval, before) for sweep in sweeps]
            self._match(guessed, self._prediction.step, self._prediction.sigmas)
            self._prediction.observe(between(before, self._tracker.pose))
            self._stamp, self._odom_T_body = stamp, self._tracker.pose
            return [self._prediction.during(s, stamp, interval, self._tracker.pose) for s in sweeps]
        return [replace(sweep, odom_T_body=before) for sweep in sweeps]

    def follow(self, sweeps: Sequence[Sweep]) -> None:
        """Track by one sweep of each lidar, the latest last, and settle the keyframes up to it."""
        stamp, odom_T_body = sweeps[-1].stamp, sweeps[-1].odom_T_body
        self.settle(stamp - _FRESH)
        due = bool(self.pending) and self.pending[0][0].stamp <= stamp
        if not (self._prediction and stamp == self._stamp):  # else `locate` has matched them
            late = stamp <= self._stamp or (self._last is not None and stamp < self._last[0].stamp)
            if late or (not due and stamp < self._stamp + _PERIOD):
                return
            if self._odom_T_body is None:
                self._learn_self(sweeps)
            step = self._step_to(odom_T_body)
            sigmas = self._sigmas * (self._blind + _size(step) + _LEAST_MOTION) ** 0.5
            self._match(sweeps, step, sigmas)
            self._stamp, self._odom_T_body = stamp, odom_T_body
        self.settle(stamp)
        self._keep(sweeps, due)

    def settle(self, until: float) -> None:
        """Give the keyframes up to a stamp their edges, from what is known now."""
        while self.pending and self.pending[0][0].stamp <= until:
            keyframe, edge = self.pending.popleft()
            pose = self._pose_at(flattened(keyframe.odom_T_body))
            if self._last is None:
                self._run = keyframe.frame
                edge = _widened(edge) if edge and keyframe.after_loss else edge
            elif edge and edge.kind == Kind.ODOMETRY:
                edge = self._tracked(edge, keyframe.stamp, self._last[1], pose)
            self._last = keyframe, pose
            self._alternatives, self._tracker.alternatives = [], []
            self._on_edge(keyframe, edge)

    def placement(self, sweep: Sweep) -> tuple[int, Floats] | None:
        """A keyframe, and the robot in its coordinates at a sweep that has just been followed."""
        if self._last is None:
            return None
        return self._last[0].frame, between(self._last[1], self._pose_at(sweep.odom_T_body))

    def _match(self, sweeps: Sequence[Sweep], step: Floats, sigmas: Floats) -> None:
        self._blind += _size(step)
        if self._tracker.track(self._fans(sweeps, sweeps[-1].odom_T_body), step, sigmas):
            self._blind = 0.0
            for sweep in sweeps:
                offset = between(sweeps[-1].odom_T_body, sweep.odom_T_body)
                self._lidars[sweep.lidar].weigh_order(sweep, compose(self._tracker.pose, offset))
        if self._tracker.is_empty and self._kept is not None:
            self._kept, self._run = None, self._run + 1  # the keyscans from here on are a new run

    def _learn_self(self, sweeps: Sequence[Sweep]) -> None:
        for sweep in sweeps:
            self._lidars[sweep.lidar].self_filter.learn(sweep)

    def _step_to(self, odom_T_body: Floats) -> Floats:
        if self._odom_T_body is None:  # until the first scan, the run's coordinates are odom's
            return odom_T_body
        return between(self._odom_T_body, odom_T_body)

    def _pose_at(self, odom_T_body: Floats) -> Floats:
        return compose(self._tracker.pose, self._step_to(odom_T_body))

    def _fans(self, sweeps: Sequence[Sweep], odom_T_body: Floats) -> list[Fan]:
        """What the sweeps saw, from the robot at another moment."""
        fans = []
        for sweep in sweeps:
            fan = self._lidars[sweep.lidar].fan(sweep)
            rows = moved(
                between(odom_T_body, sweep.odom_T_body), np.vstack((fan.origin, fan.points))
            )
            fans.append(Fan(rows[0], rows[1:]))
        return fans

    def _keep(self, sweeps: Sequence[Sweep], is_keyframe: bool) -> None:
        motion = np.inf if self._kept is None else _size(between(self._kept, self._tracker.pose))
        # A robot that stands needs a map too, and may have been carried off.
        is_needed = is_keyframe and (self._localising or not self._has_keyscan)
        if motion < (_STILL if is_keyframe else _STRIDE) and not is_needed:
            return
        self._learn_self(sweeps)
        self._alternatives += self._tracker.alternatives  # later matches inherit this one's error
        self._tracker.alternatives = []
        pose, odom_T_body = self._tracker.pose, sweeps[-1].odom_T_body
        if self._kept is None:  # there was no submap to be away from
            self._blind = self._unmatched = 0.0
        self._kept = pose
        if is_keyframe and self._last:
            keyframe, pose = self._last
            fans = self._fans(sweeps, flattened(keyframe.odom_T_body))
            self._on_keyscan(Keyscan.of(keyframe.frame, self._run, pose, fans))
            self._has_keyscan = True
        else:
            fans = self._fans(sweeps, odom_T_body)
        self._tracker.keep(View.of(pose, fans))

    def _tracked(self, edge: Draft, stamp: int, start: Floats, end: Floats) -> Draft:
        """The edge with each peak's step in the plane. Height and tilt stay the odometry's."""
        (stated,), step = edge.candidates, between(start, end)
        odometry = flattened(np.asarray(stated.pose))
        covariance = np.array(stated.covariance)
        slip = between(odometry, step)
        noise = covariance[_PLANE] + np.diag(slip**2 / 4)
        if self._prediction:
            noise += np.diag(self._prediction.take_drift())
        if abs(stamp - self._stamp) <= _FRESH and not self._blind:
            seen = turned(self._tracker.information, step[2])
            noise = np.linalg.inv(np.linalg.inv(noise) + seen) + np.diag(_FLOOR)
            # The match undoes the drift of earlier edges too, which the graph cannot know.
            noise += np.diag(self._sigmas**2 * self._unmatched)
            self._unmatched = 0.0
        else:
            self._unmatched += _size(odometry)
        covariance[_PLANE] = noise
        others = sorted(self._alternatives + self._tracker.alternatives, key=lambda a: -a.weight)
        candidates = []
        for peak in [Alternative(np.zeros(3), 1.0), *others][: self._most]:
            own = between(start, compose(peak.correction, end))
            correction = compose(own, between(odometry, np.zeros(3)))
            pose = pose_of(matrix_of(lifted(correction)) @ matrix_of(stated.pose))
            candidates.append(replace(stated, pose=pose, covariance=covariance, weight=peak.weight))
        return replace(edge, candidates=candidates)


def _widened(edge: Draft) -> Draft:
    """The solver learns that scans are far better than stated, and would think so of this too."""
    (blind,) = edge.candidates
    return replace(
        edge, candidates=[replace(blind, covariance=np.multiply(blind.covariance, _CAUTION))]
    )


def _size(step: Floats) -> float:
    return float(np.hypot(step[0], step[1]) + abs(step[2]))
