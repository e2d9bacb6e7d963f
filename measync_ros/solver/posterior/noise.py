"""How the true noise compares with the stated covariances."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln
from torch import Tensor

from measync_ros.arrays import Floats

Values = TypeVar("Values", NDArray[Any], Tensor)

_TAILS = np.array([3.0, 4.0, 6.0, 10.0, 20.0, 50.0])  # the degrees of freedom on offer
_SCALES = np.logspace(-5, 4, 181)
# The densities, over log χ², of cycles that close far worse and far better than noise explains.
# They find the cluster, but cut its upper tail: so its scale may then rise by some of `_SCALES`.
_TOO_BAD, _TOO_GOOD = 0.015, 0.0003
_STRAY, _STRETCH = 0.002, 9
_WIDEST = 12.0  # a coordinate, since one bad coordinate spoils an edge
_UNKNOWN = 200.0  # more of it, while few cycles have closed
_DISTRUST = 8.0  # in its place before any has, lest false loops that come first pass for noise
# The stated covariances count as this many closed cycles against less noise, and against more:
# a few false loops also look like more.
_PRIOR_CYCLES = (1.0, 16.0)
_EXACT = 1e-12  # a χ² below this comes from made-up or repeated numbers and says nothing of noise


@dataclass(frozen=True)
class Noise:
    """Whitened residuals follow Student's t, times √scale. Infinite `tail` makes it a Gaussian."""

    scale: float = 1.0
    tail: float = math.inf
    widest: float = math.inf  # times the scale: the tails end as a Gaussian of this variance does
    samples: int = 0  # that it was fitted to

    @staticmethod
    def unknown() -> Noise:
        """Before any cycle has closed: as stated, but with the heaviest tails."""
        return Noise(1.0, _TAILS[0], _DISTRUST)

    @property
    def spread(self) -> float:
        """The variance of a whitened residual, over the scale."""
        return 1.0 if math.isinf(self.tail) else self.tail / (self.tail - 2)

    def cost(self, chi2: Values, rank: Values | int) -> Values:
        """The negative log density, from its peak, of a residual with that stated χ²."""
        if math.isinf(self.tail):
            return chi2 * (0.5 / self.scale)
        ratio = chi2 / (self.tail * self.scale)
        spread = ratio.log1p() if isinstance(ratio, Tensor) else np.log1p(ratio)
        return spread * (rank + self.tail) * 0.5 + chi2 * (0.5 / (self.scale * self.widest))

    @staticmethod
    def fit(gaps: Floats, weights: Floats, dim: int) -> Noise:
        """From the stated χ² with which cycles closed: their main cluster, whatever lies apart."""
        gaps, weights = gaps[gaps > _EXACT], weights[gaps > _EXACT]
        if not (count := float(weights.sum())):
            return Noise(1.0, _TAILS[0], _UNKNOWN)
        samples, (gaps, weights) = len(gaps), _histogram(gaps, weights)
        densities, above = _densities(gaps, dim), gaps > dim * _SCALES[:, None]
        found = (np.log(densities + np.where(above, _TOO_BAD, _TOO_GOOD)) @ weights).max(0).argmax()
        scores = np.log(densities[:, found : found + _STRETCH] + _STRAY) @ weights
        match, best = divmod(int(scores.argmax()), scores.shape[1])
        scale = _SCALES[found + best]
        # A scale from few cycles is itself in doubt, which makes the tails heavier.
        tail = min(_TAILS[match], _TAILS[0] + count / 2)
        heard = count * (1 - 1 / samples)  # one cycle may close well by the choice of hypotheses
        scale **= heard / (heard + _PRIOR_CYCLES[bool(scale > 1)])
        return Noise(float(scale), float(tail), _WIDEST * dim + _UNKNOWN / (1 + count), samples)


def _histogram(gaps: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The centres and weights of the bins that hold a gap. They are as fine as the scales."""
    ratio = _SCALES[1] / _SCALES[0]
    bins, lines = np.unique(np.round(np.log(gaps) / np.log(ratio)), return_inverse=True)
    return ratio**bins, np.asarray(np.bincount(lines, weights), np.float64)


def _densities(gaps: Floats, dim: int) -> Floats:
    """(tails, scales, gaps): the density of log χ² under Student's t."""
    tails = _TAILS[:, None, None]
    ratios = gaps / (tails * _SCALES[:, None])
    logs = 0.5 * (dim * np.log(ratios) - (dim + tails) * np.log1p(ratios))
    return np.asarray(np.exp(logs - betaln(dim / 2, tails / 2)))
