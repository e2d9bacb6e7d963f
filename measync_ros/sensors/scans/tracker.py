"""Following the robot by matching each scan to the recent ones, from the odometry's guess."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.planar import between, compose, turned
from measync_ros.sensors.scans.correlation import STEP, SearchWindow, Volume, sample_of
from measync_ros.sensors.scans.keyscans import Fan, surface_from
from measync_ros.sensors.scans.refinement import Match
from measync_ros.sensors.scans.submaps import Submap, View
from measync_ros.sensors.scans.surfaces import placed

RECENT = 20  # keyscans in the submap

_MOST_NOISE = 3.0  # m or rad of the odometry's, beyond which the submap is out of sight anyway
_GOOD_SUPPORT = 0.6  # ends the search; 99% of real scans reach 0.5
_LEAST_SUPPORT = 0.35  # below it, a scan is taken to be of another place
_LEAST_FIT = 0.15  # the share of a scan that must lie on the submap for a match to count
_CONFLICT = 2.0  # points on a surface that one where the submap is empty cancels
_NATS = 40.0  # by which a scan that fits wholly is likelier than one that does not fit at all
_TAIL = 3.0  # degrees of freedom of the odometry's error
_STALL = np.array([0.03, 0.03, 0.02])  # m, m, rad: odometry that shows no motion may be late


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
        self._views: deque[View] = deque(maxlen=RECENT)
        self._submap: Submap | None = None

    def track(self, fans: Sequence[Fan], step: Floats, sigmas: Floats) -> bool:
        """Move on by the odometry's `step` ± `sigmas`, and say whether the fans corrected that."""
        self.pose, self.information = compose(self.pose, step), np.zeros((3, 3))
        surface = surface_from(fans)
        if self._submap is None or not len(surface):
            return False
        guess = between(self._submap.origin, self.pose)
        match, support = _best_match(self._submap, surface, guess, sigmas)
        if self._wary and support < _LEAST_SUPPORT:
            self._views.clear()
            self._submap = None
            return False
        if match.fits.mean() < _LEAST_FIT:
            return False
        self.pose = compose(self._submap.origin, match.pose)
        self.information = turned(match.information, -match.pose[2])
        return True

    @property
    def is_empty(self) -> bool:
        return self._submap is None

    def keep(self, view: View) -> None:
        """Add a scan to the submap, in place of the oldest."""
        self._views.append(view)
        self._submap = Submap(self._views, view.pose)


def _best_match(
    submap: Submap, surface: Floats, guess: Floats, sigmas: Floats
) -> tuple[Match, float]:
    def refined(start: Floats) -> tuple[Match, float]:
        match = submap.target.refine(surface, start, guess, sigmas)
        conflicts = submap.sees_through(placed(surface[match.fits < 0.5], match.pose)).sum()
        return match, float(match.fits.sum() - _CONFLICT * conflicts) / len(surface)

    def log_posterior(candidate: tuple[Match, float]) -> float:
        match, support = candidate
        x, y, turn = between(guess, match.pose) ** 2 / (sigmas**2 + _STALL**2) / _TAIL
        prior = (_TAIL + 2) / 2 * np.log1p(x + y) + (_TAIL + 1) / 2 * np.log1p(turn)
        return float(_NATS * support - prior)

    sample, candidates = sample_of(surface), [refined(guess)]
    for stage in _STAGES:
        window = SearchWindow(guess, stage.reach + np.minimum(3 * sigmas, _MOST_NOISE))
        peaks, scores = Volume(submap.field, window).peaks(sample, _LEAST_FIT)
        for peak in peaks[scores >= stage.share * scores.max(initial=0)][: stage.peaks]:
            gaps = between(peak, np.array([match.pose for match, _ in candidates]))
            if not (np.abs(gaps) < STEP).all(1).any():
                candidates.append(refined(peak))
        best, support = max(candidates, key=log_posterior)
        if support >= _GOOD_SUPPORT:
            break
    return best, support
