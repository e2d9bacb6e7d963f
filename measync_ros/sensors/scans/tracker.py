"""Following the robot by matching each scan to the recent ones, from a guess of its step."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.planar import between, compose, turned
from measync_ros.sensors.scans.correlation import STEP, SearchWindow, Volume, sample_of
from measync_ros.sensors.scans.keyscans import Fan
from measync_ros.sensors.scans.refinement import Match
from measync_ros.sensors.scans.submaps import Submap, View
from measync_ros.sensors.scans.surfaces import placed

RECENT = 20  # keyscans in the submap

_MOST_NOISE = 3.0  # m or rad of the odometry's, beyond which the submap is out of sight anyway
_GOOD_SUPPORT = 0.75  # ends the search. 80% of real scans reach it, and a wrong pose seldom does.
_LEAST_SUPPORT = 0.35  # below it, a scan is taken to be of another place
_LEAST_FIT = 0.15  # the share of a scan that must lie on the submap for a match to count
_REACHED = 0.8  # of a coarse peak's score: the fit of a match that has found it
_CONFLICT = 2.0  # points on a surface that one where the submap is empty cancels
_PIERCED = 0.5  # the same for a point of the submap that the scan's beams pass; it has many more
_NATS = 40.0  # by which a scan that fits wholly is likelier than one that does not fit at all
_TAIL = 3.0  # degrees of freedom of the odometry's error
_STALL = np.array([0.03, 0.03, 0.02])  # m, m, rad: odometry that shows no motion may be late
SAME = np.array([0.3, 0.3, 0.06])  # m, m, rad: peaks nearer than this beyond their noise are one
LEAST_WEIGHT = 0.01  # of the best peak's, for another to be passed on


@dataclass(frozen=True)
class Alternative:
    """Another peak of a match."""

    correction: Floats  # applied from the left, it takes the tracked pose to this one
    weight: float  # over the best peak's


@dataclass(frozen=True)
class _Peak:
    match: Match
    blocked: float  # the share of the scan that lies where the submap is empty
    pierced: float  # the submap's points that the scan's beams pass, over the scan's own
    log_prior: float

    @property
    def support(self) -> float:
        return float(self.match.fits.mean()) - _CONFLICT * self.blocked

    @property
    def log_posterior(self) -> float:
        return _NATS * (self.support - _PIERCED * self.pierced) + self.log_prior

    @property
    def is_elsewhere(self) -> bool:
        """People come and go, so conflicts prove less than they weigh between two peaks."""
        return bool(self.match.fits.mean() - (self.blocked + self.pierced) / 2 < _LEAST_SUPPORT)


@dataclass(frozen=True)
class _Stage:
    reach: tuple[float, float, float]  # m, m, rad beyond the odometry's noise
    peaks: int  # that are refined
    share: float  # of the best coarse score, below which a peak cannot win once refined


# The first allows for slips and late stamps; the second for odometry that stalls and catches up.
_STAGES = _Stage((0.6, 0.6, 0.6), 3, 0.8), _Stage((2.0, 2.0, np.pi), 12, 0.5)


class Tracker:
    """One run. `pose` is run_T_body, and drifts."""

    def __init__(self, wary: bool = False) -> None:
        """A `wary` one drops its submap when a scan contradicts it: the robot was carried off."""
        self._wary = wary
        self.pose = np.zeros(3)
        self.information = np.zeros((3, 3))  # of the last match, in the body's axes
        self.alternatives: list[Alternative] = []  # of the last match, heaviest first
        self._views: deque[View] = deque(maxlen=RECENT)
        self._submap: Submap | None = None

    def track(self, fans: Sequence[Fan], step: Floats, sigmas: Floats) -> bool:
        """Move on by `step` ± `sigmas`, and say whether the fans corrected that."""
        self.pose, self.information = compose(self.pose, step), np.zeros((3, 3))
        self.alternatives, view = [], View.of(self.pose, fans)
        if self._submap is None or not len(view.surface):
            return False
        origin = self._submap.origin
        best, *others = _peaks(self._submap, view, between(origin, self.pose), sigmas)
        if self._wary and best.is_elsewhere:
            self._views.clear()
            self._submap = None
            return False
        if best.match.fits.mean() < _LEAST_FIT:
            return False
        self.pose = compose(origin, best.match.pose)
        self.information = turned(best.match.information, -best.match.pose[2])
        back = between(self.pose, np.zeros(3))
        for peak in _distinct(best, others, sigmas):
            weight = math.exp(peak.log_posterior - best.log_posterior)
            correction = compose(compose(origin, peak.match.pose), back)
            self.alternatives.append(Alternative(correction, weight))
        return True

    @property
    def is_empty(self) -> bool:
        return self._submap is None

    def keep(self, view: View) -> None:
        """Add a scan to the submap, in place of the oldest."""
        self._views.append(view)
        self._submap = Submap(self._views, view.pose)


def _peaks(submap: Submap, view: View, guess: Floats, sigmas: Floats) -> list[_Peak]:
    """Likeliest first."""
    surface = view.surface

    def refined(start: Floats) -> _Peak:
        match = submap.target.refine(surface, start, guess, sigmas)
        conflicts = submap.sees_through(placed(surface[match.fits < 0.5], match.pose)).sum()
        pierced = min(view.sees_through(submap.surface, match.pose).sum() / len(surface), 1.0)
        x, y, turn = between(guess, match.pose) ** 2 / (sigmas**2 + _STALL**2) / _TAIL
        prior = (_TAIL + 2) / 2 * np.log1p(x + y) + (_TAIL + 1) / 2 * np.log1p(turn)
        return _Peak(match, float(conflicts / len(surface)), float(pierced), -float(prior))

    sample, found = sample_of(surface), [refined(guess)]
    for stage in _STAGES:
        window = SearchWindow(guess, stage.reach + np.minimum(3 * sigmas, _MOST_NOISE))
        starts, scores = Volume(submap.field, window).peaks(sample, _LEAST_FIT)
        count = min(stage.peaks, int((scores >= stage.share * scores.max(initial=0)).sum()))
        for start, score in zip(starts[:count], scores, strict=False):
            matches = [peak.match for peak in found]
            near = (each for each in matches if (np.abs(between(start, each.pose)) < STEP).all())
            # A descent from afar can end beside a peak without having found it.
            if all(each.fits.mean() < _REACHED * score for each in near):
                found.append(refined(start))
        found.sort(key=lambda peak: -peak.log_posterior)
        if found[0].support >= _GOOD_SUPPORT:
            break
    return found


def _distinct(best: _Peak, others: Sequence[_Peak], sigmas: Floats) -> list[_Peak]:
    """The others that have weight, and that no better peak's noise covers."""
    kept = [best]
    for peak in others:
        if peak.log_posterior < best.log_posterior + math.log(LEAST_WEIGHT):
            break
        for better in kept:
            noise = np.asarray(np.linalg.inv(better.match.information + np.diag(sigmas**-2)), float)
            gap = between(better.match.pose, peak.match.pose)
            if gap.dot(metric_of(noise, better.match.pose) @ gap) < 1:
                break
        else:
            kept.append(peak)
    return kept[1:]


def metric_of(covariance: Floats, pose: Floats) -> Floats:
    """In a peak's own axes: another peak within 1 of it is the same."""
    return np.linalg.inv(9 * turned(covariance, -pose[2]) + np.diag(SAME**2))
