"""Following the robot by matching each scan to the recent ones, from the odometry's guess."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.frontends.scans.correlation import CELL, TURN, Window, sample_of
from measync_ros.frontends.scans.keyscans import Fan, surface_from
from measync_ros.frontends.scans.refinement import Match
from measync_ros.frontends.scans.submaps import Submap, View
from measync_ros.lie.planar import between, compose, turned

RECENT = 20  # keyscans in the submap

_REACH = np.array([0.6, 0.6, 0.6])  # m, m, rad beyond the odometry's noise: slips and late stamps
_WIDE_REACH = np.array([2.0, 2.0, np.pi])  # when nothing fits there, as after odometry has stalled
_MOST_NOISE = 3.0  # m or rad of that noise, beyond which the submap is out of sight anyway
_GOOD_FIT = (
    0.6  # the share of a scan on the submap that ends the search; 99% of real scans reach 0.5
)
_TRIED = 3  # peaks that are refined
_PEAK_SHARE = 0.8  # of the best coarse score, below which a peak cannot win once refined
_LEAST_FIT = 0.15  # the share of a scan that must lie on the submap for a match to count
_NATS = 40.0  # by which a scan that fits wholly is likelier than one that does not fit at all
_TAIL = 3.0  # degrees of freedom of the odometry's error


class Tracker:
    """One run. `pose` is run_T_body, and drifts."""

    def __init__(self) -> None:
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
        match = _best_match(self._submap, surface, guess, sigmas, _REACH)
        if match.fits.mean() < _GOOD_FIT:
            match = _best_match(self._submap, surface, guess, sigmas, _WIDE_REACH)
        if match.fits.mean() < _LEAST_FIT:
            return False
        self.pose = compose(self._submap.origin, match.pose)
        self.information = turned(match.information, -match.pose[2])
        return True

    def keep(self, view: View) -> None:
        """Add a scan to the submap, in place of the oldest."""
        self._views.append(view)
        self._submap = Submap(self._views, view.pose)


def _best_match(
    submap: Submap, surface: Floats, guess: Floats, sigmas: Floats, reach: Floats
) -> Match:
    window = Window(guess, reach + np.minimum(3 * sigmas, _MOST_NOISE))
    peaks, scores = submap.field.peaks(sample_of(surface), window, _LEAST_FIT)
    matches = [submap.target.refine(surface, guess, guess, sigmas)]
    for peak in peaks[scores >= _PEAK_SHARE * scores.max(initial=0)][:_TRIED]:
        if not any((np.abs(peak - m.pose) < [CELL, CELL, TURN]).all() for m in matches):
            matches.append(submap.target.refine(surface, peak, guess, sigmas))

    def log_posterior(match: Match) -> float:
        x, y, turn = (between(guess, match.pose) / sigmas) ** 2 / _TAIL
        prior = (_TAIL + 2) / 2 * np.log1p(x + y) + (_TAIL + 1) / 2 * np.log1p(turn)
        return float(_NATS * match.fits.mean() - prior)

    return max(matches, key=log_posterior)
