"""Edges in, the robot's cloud in a fixed map out."""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.backends.localization.belief import Belief, Measurement, Mode, near
from measync_ros.backends.localization.fixed_map import FixedMap
from measync_ros.backends.localization.scans import Matcher
from measync_ros.backends.localization.sightings import Option, hinted, sighted
from measync_ros.estimates import Cloud
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.information import UNKNOWN_VARIANCE
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.matrices import carried, inverse, matrix_of, pose_of, vector_of
from measync_ros.lie.planar import AXES, between, flattened, lifted
from measync_ros.sensors.common.ids import OBJECTS, TAGS, range_of
from measync_ros.sensors.frontend import Intake
from measync_ros.sensors.odometry.keyframes import Keyframe
from measync_ros.sensors.scans.keyscans import Keyscan, keyscans_in
from measync_ros.settings import Settings

_FOUND, _LOST = 0.95, 0.8  # the heaviest place's weight, from which and until which it is followed
_PLACE = np.repeat([1.0, 0.5], 3)  # m, rad: modes so near the heaviest count for its place
_REACH = 64  # frames that a late observation can reach back
_VISIT = 20  # frames without a sighting of a landmark, after which its visit is over
_QUERY, _STRIDE = 5, 0.15  # keyscans that are matched together, and m plus rad between two
_JOLT = 0.1  # the chance of being lost, when a scan does not follow from those before
_MAP_NOISE = np.diag(np.repeat([0.05, 0.03], 3) ** 2)  # m², rad²: of a landmark in the map


@dataclass(frozen=True)
class Estimate:
    """The robot at one of its frames."""

    frame: int
    stamp: int  # ns
    keyframe: Keyframe | None  # unless the frame is another front-end's
    belief: Belief
    localised: bool  # whether the heaviest mode is fit to steer by
    run_T_body: Floats  # (4, 4), by dead reckoning

    def cloud(self, anchor: int, most: int) -> Cloud:
        """The heaviest modes. Their weights fall short of 1 by the chance of being elsewhere."""
        modes = self.belief.modes[:most]
        poses = pose_of(np.array([mode.pose for mode in modes])) if modes else np.zeros((0, 7))
        return Cloud(self.frame, anchor, poses, np.array([mode.weight for mode in modes]))

    def covariance(self) -> Floats:
        """About the heaviest mode, in its axes. Until it is localised, that covers every doubt."""
        if self.localised:
            return self.belief.modes[0].covariance
        covariance = np.diag(np.repeat([UNKNOWN_VARIANCE, np.pi**2], 3)) * self.belief.lost
        for mode in self.belief.modes:
            gap = vector_of(inverse(self.belief.modes[0].pose) @ mode.pose)
            covariance += mode.weight * (mode.covariance + np.outer(gap, gap))
        return covariance


class Localiser:
    """A Gaussian-sum filter on the edges of the ordinary front-ends. It keeps none of them."""

    def __init__(self, settings: Settings, fixed: FixedMap) -> None:
        self.anchor = fixed.anchor  # of the map's coordinates
        self._map, self._planar = fixed, settings.solved_group == "se2"
        self._axes = AXES if self._planar else range(6)
        self._matcher = Matcher(fixed, self._axes)
        self._has_keyframes = bool(settings.motion_topic)
        self._keyframes: dict[int, Keyframe] = {}  # that wait for their edges
        self.warnings = _lacks(settings, fixed)
        self._begin(None, 0)

    def take(self, intake: Intake) -> Iterator[Estimate]:
        """Take the next edges, and give the last estimate of each frame that is left behind."""
        self._keyframes |= {keyframe.frame: keyframe for keyframe in intake.keyframes}
        scans = {scan.frame: scan for scan in keyscans_in(intake.attachments)}
        edges = intake.edges
        for number in range(len(edges)):
            edge = edges.take(np.array([number]))
            a, b = edge.ends[0].tolist()
            if edge.kinds[0] == Kind.ODOMETRY and a != WORLD:
                yield from self._follow(edge, scans)
                continue
            own = a if edge.kinds[0] == Kind.LANDMARK else b
            if own in self._keyframes:  # the first of its run
                yield from self._start(own, 0, scans)
            self._observe(edge)
        for frame in list(scans):  # of a run that has no edge yet
            if frame in self._keyframes:
                yield from self._start(frame, 0, scans)
            elif frame == self._frame:
                self._look(scans[frame])

    @property
    def estimate(self) -> Estimate | None:
        """At the newest frame."""
        if self._frame is None:
            return None
        return Estimate(
            self._frame, self._stamp, self._keyframe, self._belief, self._localised, self._reckoned
        )

    def forget(self) -> None:
        """Be lost, and look again."""
        self._belief, self._localised = Belief(), False
        self._sighted.clear()
        self._query()

    def _follow(self, edge: EdgeTable, scans: dict[int, Keyscan]) -> Iterator[Estimate]:
        """Take a step of the odometry. With `odometry_topic`, other robots' are left out."""
        (a, b), stamp, (step, noise) = (
            edge.ends[0].tolist(),
            int(edge.stamps[0]),
            self._step_of(edge),
        )
        if b in self._recent:  # it was sent the other way round
            a, b, step, noise = b, a, inverse(step), carried(noise, inverse(step))
        if a in self._keyframes or not (a in self._recent or self._has_keyframes):
            yield from self._start(a, max(stamp - 1, 0), scans)
        if a not in self._recent or b in self._recent:
            return
        if self._has_keyframes and b not in self._keyframes:  # a moment between keyframes
            self._recent[b] = self._seen_from(a, step, noise)
            return
        yield from filter(None, [self.estimate])
        self._advance(b, stamp, *self._step_to(a, step, noise))
        self._look(scans.pop(b, None))

    def _start(self, frame: int, stamp: int, scans: dict[int, Keyscan]) -> Iterator[Estimate]:
        yield from filter(None, [self.estimate])
        self._begin(frame, stamp)
        self._look(scans.pop(frame, None))

    def _begin(self, frame: int | None, stamp: int) -> None:
        """A run, which nothing joins to the one before."""
        self._belief, self._localised, self._reckoned = Belief(), False, np.eye(4)
        # By frame: the newest in its coordinates, as a mode for the sake of the covariance.
        self._recent: OrderedDict[int, Mode] = OrderedDict()
        self._sighted: dict[int, int] = {}  # by landmark: the count of steps at its last sighting
        self._steps = 0
        self._scans: list[Keyscan] = []  # the latest, a stride apart
        self._unused = 0  # of those
        self._newest: Keyscan | None = None  # within a stride of the last of those
        self._arrive(frame, stamp)

    def _arrive(self, frame: int | None, stamp: int) -> None:
        self._frame, self._keyframe = frame, self._keyframes.get(frame or 0)
        self._stamp = self._keyframe.stamp if self._keyframe else stamp
        if self._keyframe:
            while self._keyframes.pop(next(iter(self._keyframes))) is not self._keyframe:
                pass
        if frame is not None:
            self._recent[frame] = Mode(1.0, np.eye(4), np.zeros((6, 6)))
        while len(self._recent) > _REACH:
            self._recent.popitem(last=False)

    def _advance(self, frame: int, stamp: int, step: Floats, noise: Floats) -> None:
        self._steps += 1
        self._reckoned = self._reckoned @ step
        for earlier, lag in self._recent.items():
            self._recent[earlier] = lag.moved(step, noise)
        self._arrive(frame, stamp)
        self._believe(self._belief.moved(step, noise))

    def _step_of(self, edge: EdgeTable) -> tuple[Floats, Floats]:
        """Its heaviest hypothesis, with a covariance that covers the others."""
        poses, covariances = self._rows_of(edge)
        step = poses[edge.weights.argmax()]
        gaps = vector_of(inverse(step) @ poses)
        return step, np.average(covariances + gaps[:, None] * gaps[..., None], 0, edge.weights)

    def _step_to(self, start: int, step: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """From the newest frame, given the step from a recent one."""
        lag = self._recent[start]
        onward = inverse(lag.pose) @ step
        return onward, carried(lag.covariance, onward) + noise

    def _seen_from(self, start: int, step: Floats, noise: Floats) -> Mode:
        """The newest frame from the end of a step."""
        onward, noise = self._step_to(start, step, noise)
        return Mode(1.0, inverse(onward), carried(noise, inverse(onward)))

    def _observe(self, edge: EdgeTable) -> None:
        options, targets = [], []
        rows = zip(edge.ends.tolist(), edge.weights.tolist(), *self._rows_of(edge), strict=True)
        for (a, b), weight, pose, covariance in rows:
            if (a in self._recent) == (b in self._recent):
                continue
            outward = a in self._recent  # from the robot to the map
            own, target = (a, b) if outward else (b, a)
            for site in self._map.sites(target):
                place = self._projected(site.pose) @ (np.eye(4) if outward else pose)
                doubt = 0 if site.information is None else self._inverted(site.information)
                seen = pose if outward else np.eye(4)
                seen, noise = self._step_to(own, seen, covariance + doubt + _MAP_NOISE)
                options.append(Option(weight, Measurement(place, seen, noise, self._axes)))
                targets.append(target)
        if not any(option.weight for option in options):
            return
        target, before = min(targets), len(self._belief.modes)
        again = self._steps - self._sighted.get(target, -_VISIT) < _VISIT
        self._sighted[target] = self._steps
        if not again:
            self._belief = self._belief.distrusting(target)
        if target != WORLD:
            self._believe(sighted(self._belief, target, options))
            return
        self._believe(hinted(self._belief, options))
        if len(self._belief.modes) > before:  # a standing robot's scan is to judge the new place
            self._query()

    def _look(self, scan: Keyscan | None) -> None:
        """Take the newest frame's keyscan. The same view again is no evidence."""
        if scan is None:
            return
        self._newest = scan
        if not self._scans or self._scans[-1].run != scan.run:
            self._scans, self._unused = [scan], 0
            self._believe(self._belief.doubted(_JOLT))
            self._query()
            return
        x, y, turn = between(self._scans[-1].pose, scan.pose)
        if np.hypot(x, y) + abs(turn) >= _STRIDE:
            self._scans, self._unused = [*self._scans[1 - _QUERY :], scan], self._unused + 1
        if self._unused == _QUERY:
            self._query()

    def _query(self) -> None:
        if self._scans and self._newest and self._newest.frame == self._frame:
            self._unused = 0
            scans = [*self._scans[:-1], self._newest]
            self._believe(self._matcher.weighed(self._belief, scans))

    def _believe(self, belief: Belief) -> None:
        self._belief, modes = belief, belief.modes
        if not modes or (modes[0].covariance.diagonal() > _PLACE**2).any():
            self._localised = False
            return
        weight = near(modes[0], modes, _PLACE) @ [mode.weight for mode in modes]
        self._localised = bool(weight >= (_LOST if self._localised else _FOUND))

    def _rows_of(self, edge: EdgeTable) -> tuple[Floats, Floats]:
        """Each hypothesis's pose, and its covariance in the axes of its end, in the map's group."""
        return self._projected(matrix_of(edge.poses)), self._inverted(edge.information)

    def _projected(self, poses: Floats) -> Floats:
        return matrix_of(lifted(flattened(pose_of(poses)))) if self._planar else poses

    def _inverted(self, information: Floats) -> Floats:
        axes, covariance = np.array(self._axes), np.zeros_like(information)
        known = information[..., axes[:, None], axes] + np.eye(len(axes)) / UNKNOWN_VARIANCE
        covariance[..., axes[:, None], axes] = np.linalg.inv(known)
        return covariance


def _lacks(settings: Settings, fixed: FixedMap) -> list[str]:
    """What the sensors look for in vain."""
    ranges = set(map(range_of, fixed.poses))
    has = {"scan": bool(fixed.submaps.runs), "tag": TAGS in ranges, "object": OBJECTS in ranges}
    return [
        f"the map has no {kind}s, so {kind}_topics cannot localise the robot"
        for kind, present in has.items()
        if getattr(settings, f"{kind}_topics") and not present and len(fixed.poses) > 1
    ]
