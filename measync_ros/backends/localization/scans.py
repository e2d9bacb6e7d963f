"""What the latest keyscans say of the belief: each mode is matched, and the map is searched.

A look-alike goes on fitting for as long as it looks alike, and slight preferences for it repeat.
So a query's gain is bounded, and matches that are about as good get the same.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.backends.localization.belief import KIDNAPPING, Belief, Measurement, Mode
from measync_ros.backends.localization.fixed_map import FixedMap
from measync_ros.lie.matrices import inverse, matrix_of, pose_of
from measync_ros.lie.planar import AXES, flattened, lifted, turned
from measync_ros.sensors.scans.correlation import SearchWindow
from measync_ros.sensors.scans.keyscans import Keyscan
from measync_ros.sensors.scans.odds import likeness, log_odds, looks_alike
from measync_ros.sensors.scans.search import NEAR, Peak, peaks_of, refined
from measync_ros.sensors.scans.submap_index import submap_of
from measync_ros.sensors.scans.submaps import Submap

_MOST_GAIN, _MOST_BIRTH = 5.0, 30.0  # over a robot that is lost: of a mode, and of a new one
_UNSEEN = 0.5  # the gain of a mode where the map neither bears the scans out nor contradicts them
_LEAST_GAIN = 0.02  # furniture moves, and people crowd a robot
_CONFLICT = 20.0  # nats that a query costs if it conflicts wholly with the map
_BLOCKED, _PIERCED = 0.1, 1.5  # what each conflict counts for, beside its count in a loop search
_TOLERANCE = 1.0  # nats by which a true match may fall short of a look-alike's
_TRIED = 2  # regions, the nearest, in which a mode is matched
_DEVIATIONS, _LEAST_REACH = 3.5, np.array([0.4, 0.4, 0.06])  # of a mode's window; m, m, rad
_BEND = np.array([0.03, 0.03, 0.01])  # m, m, rad: of a region against the map's solution
_OFF_PLANE = 0.05  # m and rad: a floor is level, more or less
_SETTLED = 0.95  # the heaviest mode's weight, from which the map is not searched
_ANYWHERE = SearchWindow(np.zeros(3), np.full(3, np.inf))


class Matcher:
    """Its memory is the map's, and a cache of bounded size."""

    def __init__(self, fixed: FixedMap, axes: Sequence[int]) -> None:
        self._map, self._axes = fixed, axes
        self._regions = fixed.submaps.before(2**64)
        rows = [(k, scan) for k, region in enumerate(self._regions) for scan in region.scans]
        self._owners = np.array([k for k, _ in rows], np.int64)
        self._firsts = np.flatnonzero(np.diff(self._owners, prepend=-1))
        poses = np.array([fixed.poses[scan.frame] for _, scan in rows]).reshape(-1, 4, 4)
        self._positions = poses[:, :2, 3]
        self._headings = flattened(pose_of(poses))[:, 2] if rows else np.zeros(0)

    def weighed(self, belief: Belief, scans: Sequence[Keyscan]) -> Belief:
        """`belief` is of the last of the `scans`, which are of one run."""
        query = submap_of(scans, scans[-1])
        if not (self._regions and len(query.surface)):
            return belief
        belief = belief.doubted(KIDNAPPING)
        matches = [self._match(query, mode) for mode in belief.modes]
        tracked = self._updated(belief, matches, [])
        if tracked.modes and tracked.modes[0].weight > _SETTLED and tracked.lost < KIDNAPPING:
            return tracked
        anywhere = [(region, _ANYWHERE) for region in self._regions]
        peaks = peaks_of(query, anywhere, self._map.submaps, self._map.device)
        found = map(_anywhere_amid_clutter, peaks)
        return self._updated(belief, matches, [peak for peak in found if looks_alike(peak)])

    def _updated(
        self, belief: Belief, matches: Sequence[Peak | None], found: Sequence[Peak]
    ) -> Belief:
        best = max((_score(peak) for peak in (*matches, *found) if peak), default=0.0)

        def shortfall(peak: Peak) -> float:
            return math.exp(min(_score(peak) + _TOLERANCE - best, 0.0))

        modes = []
        for mode, peak in zip(belief.modes, matches, strict=True):
            gain = _UNSEEN * math.exp(-_CONFLICT * peak.conflict) if peak else _UNSEEN
            if peak and looks_alike(peak):
                gain = max(gain, min(math.exp(likeness(peak)), _MOST_GAIN) * shortfall(peak))
                modes.append(self._fix(peak).applied(mode)[0].weighted(max(gain, _LEAST_GAIN)))
            else:
                modes.append(mode.weighted(max(gain, _LEAST_GAIN)))
        births: list[Mode] = []
        for peak in sorted(found, key=log_odds, reverse=True):
            odds = min(math.exp(log_odds(peak)), _MOST_BIRTH) * shortfall(peak)
            born = self._fix(peak).mode(belief.lost * odds)
            if not any(self._fix(peak).applied(other)[1] < _DEVIATIONS**2 for other in births):
                births.append(born)  # overlapping regions give the same peak
        return Belief.of([*modes, *births], belief.lost)

    def _match(self, query: Submap, mode: Mode) -> Peak | None:
        """The best within the mode's window, or else the misfit at its pose. None off the map."""
        pose = flattened(pose_of(mode.pose))
        distances = np.hypot(*(self._positions - pose[:2]).T)
        # A lidar that looks ahead saw little of the same on the way back.
        remoteness = distances + NEAR * (1 - np.cos(self._headings - pose[2])) / 2
        remoteness[distances > NEAR] = np.inf
        ranks = np.minimum.reduceat(remoteness, self._firsts)
        nearest = [self._regions[k] for k in np.argsort(ranks)[:_TRIED] if ranks[k] < np.inf]
        if not nearest:
            return None
        sigmas = mode.covariance.diagonal()[AXES] ** 0.5
        reach = _LEAST_REACH + _DEVIATIONS * np.array([*[sigmas[:2].max()] * 2, sigmas[2]])
        peaks = []
        for region in nearest:
            centre = flattened(pose_of(inverse(self._map.poses[region.middle.frame]) @ mode.pose))
            window, submap = SearchWindow(centre, reach), self._map.submaps.submap(region)
            peaks.append(_amid_clutter(refined(query, region, submap, centre, window)))
            if not looks_alike(peaks[-1]) or (reach > 2 * _LEAST_REACH).any():
                peaks += map(_amid_clutter, peaks_of(query, [(region, window)], self._map.submaps))
        return max(peaks, key=_score)

    def _fix(self, peak: Peak) -> Measurement:
        covariance = np.eye(6) * _OFF_PLANE**2
        covariance[np.ix_(AXES, AXES)] = turned(peak.covariance, -peak.pose[2]) + np.diag(_BEND**2)
        pose: Floats = self._map.poses[peak.scan.frame] @ matrix_of(lifted(peak.pose))
        return Measurement(pose, np.eye(4), covariance, self._axes)


def _amid_clutter(peak: Peak) -> Peak:
    """A beam that ends short of the map has met a crate or a person. None passes through a wall."""
    return replace(peak, blocked=_BLOCKED * peak.blocked, pierced=_PIERCED * peak.pierced)


def _anywhere_amid_clutter(peak: Peak) -> Peak:
    """With no prior, many such beams must still cost, or a small room would fit any corner."""
    return replace(_amid_clutter(peak), blocked=peak.blocked**2)


def _score(peak: Peak) -> float:
    """Its log odds, less the part that is the query's own and the same at every region."""
    return log_odds(replace(peak, covariance=np.eye(3)))
