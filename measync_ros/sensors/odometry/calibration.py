"""Learning the odometry's factors from landmarks and absolute positions, as the robot drives."""

import math
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import suppress

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.sensors.common.track import Track
from measync_ros.sensors.odometry.factors import Factors
from measync_ros.sensors.odometry.stretches import PRIOR_INFORMATION, FactorEstimate, Tie, estimate
from measync_ros.settings.inputs import InputSettings

_SIGHTINGS = 6  # of a landmark, in one stretch
_OUT_OF_VIEW = 3  # keyframes without a sighting end its stretch
_POSITIONS = 12  # absolute ones, in one stretch
_SPACING = 3.0  # standard deviations between two of those; nearer, their noise passes for travel
_MEMORY = 1000  # stretches; a change of tyres or load is followed
_LEAST_ERROR = 0.015  # tags' sizes and lenses are seldom known better
_WILDEST = 2.5  # a radius taken for a diameter gives 2. Beyond this, the cause is another.
# The fewest stretches, and standard deviations from 1, before a factor is used, and told.
_TO_USE, _TO_TELL = (5, 3.0), (20, 5.0)
_NEWS = 0.05  # a change of a factor that is told again
_BLOCK = 12  # keyframes; stretches that end within one share the odometry's noise
_FEW_BLOCKS = 4  # give no scatter to go by
_REWEIGHTINGS = 10
_TURN_DOUBT = 0.5  # a skid-steer base turns half as far as its wheels say


class Calibration:
    """`factors` stay at 1 until they are clearly not.

    `turn_doubt` is the share by which turns may still be off. The steps that are made meanwhile
    cannot be taken back, so they must be loose enough for the other sensors to bend them.
    """

    def __init__(self, settings: InputSettings, saved: Factors, warn: Callable[[str], None]):
        self._settings, self._warn = settings, warn
        self._saved = saved if settings.calibrate_odometry else Factors()
        self.factors = self._saved
        learns = settings.calibrate_odometry and (settings.gnss_topics or settings.pose_topics)
        self.turn_doubt = _TURN_DOUBT if learns and saved == Factors() else 0.0
        self._told = np.full(2, np.nan)
        self._estimates: deque[FactorEstimate] = deque(maxlen=_MEMORY)
        self._sightings: dict[Hashable, list[Tie]] = {}
        self._positions: dict[Hashable, list[Tie]] = {}
        self._track, self._start = Track(1), 0

    def restart(self, track: Track, stamp: int) -> None:
        """The odometry is unbroken from `stamp` on, and no earlier."""
        self._track, self._start = track, stamp
        self._sightings.clear()
        self._positions.clear()

    def sight(self, landmark: Hashable, tie: Tie) -> None:
        """Take a sighting."""
        self._extend(self._sightings.setdefault(landmark, []), tie)
        for key, ties in list(self._sightings.items()):
            if not 0 < len(ties) < _SIGHTINGS or ties[-1].keyframe < tie.keyframe - _OUT_OF_VIEW:
                self._close(self._sightings.pop(key))

    def locate(self, source: Hashable, tie: Tie) -> None:
        """Take an absolute position."""
        ties = self._positions.setdefault(source, [])
        if ties:
            moved = self._track.at(tie.stamp) - self._track.at(ties[-1].stamp)
            if np.square(moved[:2, 3]).sum() < _SPACING**2 * tie.covariance[:2, :2].trace() / 2:
                return
        self._extend(ties, tie)
        if len(ties) == _POSITIONS:
            self._close(self._positions.pop(source))

    def _extend(self, ties: list[Tie], tie: Tie) -> None:
        if tie.stamp >= self._start and (not ties or tie.keyframe > ties[-1].keyframe):
            ties.append(tie)

    def _close(self, ties: list[Tie]) -> None:
        usable = len(ties) > 1 and ties[0].stamp >= self._track.stamps[0]
        if not (usable and self._settings.calibrate_odometry):
            return
        with (
            suppress(np.linalg.LinAlgError, FloatingPointError),
            np.errstate(all="raise", under="ignore"),
        ):
            new = estimate(ties, self._track, self._settings)
            if new.information.trace() > PRIOR_INFORMATION.trace():  # else the robot stood
                self._estimates.append(new)
                self._revise()

    def _revise(self) -> None:
        inverses, sigmas = _combined(self._estimates)
        errors = np.abs(inverses - 1)
        wrong = (errors > _LEAST_ERROR) & (inverses > 1 / _WILDEST) & (inverses < _WILDEST)
        use, tell = (
            wrong & (len(self._estimates) >= fewest) & (errors > deviations * sigmas)
            for fewest, deviations in (_TO_USE, _TO_TELL)
        )
        if use.any():  # the wheels are not calibrated, so the other factor is no longer presumed 1
            use = wrong & (errors > sigmas)
        settled = (len(self._estimates) >= _TO_TELL[0]) & (sigmas < _LEAST_ERROR)
        before = np.where(settled, 1.0, [self._saved.distance, self._saved.turn])
        factors = np.where(use, 1 / np.where(use, inverses, 1), before)
        self.factors = Factors(*factors.tolist())
        if self.turn_doubt:
            information = PRIOR_INFORMATION + sum(each.information for each in self._estimates)
            noise = np.linalg.inv(information)[1, 1] ** 0.5
            self.turn_doubt = min(math.hypot(inverses[1] - 1 / factors[1], noise), _TURN_DOUBT)
        for k in np.flatnonzero(tell & ~(np.abs(factors - self._told) < _NEWS)).tolist():
            self._told[k] = factors[k]
            size = " or tag_size" * bool(self._settings.tag_topics)
            what, cause = (("distances", f"wheel radius{size}"), ("turns", "wheel base"))[k]
            self._warn(
                f"the odometry reads {what} {factors[k]:.3f} ± {sigmas[k] * factors[k] ** 2:.3f} "
                f"times as large as the other sensors do, and is corrected. Check the {cause}"
            )


def _combined(estimates: "deque[FactorEstimate]") -> tuple[Floats, Floats]:
    """The inverse factors under a Cauchy loss, since wheels slip, and their standard deviations.

    Those are the jackknife's, since the stated noise may be far off. While few blocks count, the
    stated noise of one stretch from each stands in: three tags at one corner prove little.
    """
    information = np.array([each.information for each in estimates])
    means = np.array([each.mean for each in estimates])[..., None]
    prior, mean = PRIOR_INFORMATION @ np.ones((2, 1)), np.ones((2, 1))
    for _ in range(_REWEIGHTINGS):
        misfits = (means - mean).swapaxes(1, 2) @ information @ (means - mean)
        weighted = information / (1 + misfits)
        total, pull = weighted.sum(0) + PRIOR_INFORMATION, (weighted @ means).sum(0) + prior
        mean = np.linalg.solve(total, pull)
    blocks = [each.keyframe // _BLOCK for each in estimates]
    firsts = [k for k, block in enumerate(blocks) if not k or block != blocks[k - 1]]
    parts, pulls = (np.add.reduceat(terms, firsts) for terms in (weighted, weighted @ means))
    scatter = np.square(np.linalg.solve(total - parts, pull - pulls) - mean).sum(0)[:, 0]
    best = np.maximum.reduceat(information.diagonal(0, 1, 2), firsts) + PRIOR_INFORMATION.diagonal()
    counting = best.sum(0) ** 2 / np.square(best).sum(0)  # the effective number of blocks
    stated = np.minimum(1, _FEW_BLOCKS / counting) / best.sum(0)
    return mean[:, 0], np.sqrt(np.maximum(scatter, stated))
