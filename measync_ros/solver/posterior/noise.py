"""How the true noise compares with the stated covariances."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri
from torch import Tensor

from measync_ros.arrays import Floats

Values = TypeVar("Values", NDArray[Any], Tensor)

_TAILS = np.array([3.0, 4.0, 6.0, 10.0, 20.0, 50.0])  # the degrees of freedom on offer
_QUANTILES = (0.3, 0.75)  # both below the share of false edges that may slip in
_SCALE_RANGE = (1e-5, 1e4)
_WIDEST = 12.0  # a coordinate, since one bad coordinate spoils an edge
# Times the stated variance: the most that is believed before many cycles bear it out. Without
# this, false loops that come first raise the scale, which lets in more of them.
_DISTRUST = 8.0
_UNKNOWN = 200.0  # more of it, while few cycles have closed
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
    def fit(innovations: Floats, weights: Floats, dim: int) -> Noise:
        """From the stated χ² with which cycles closed: quantiles, so that outliers do not count."""
        innovations, weights = innovations[innovations > _EXACT], weights[innovations > _EXACT]
        count = len(innovations)
        if not count:
            return Noise(1.0, _TAILS[0], _UNKNOWN)
        order = np.argsort(innovations)
        shares = weights[order].cumsum() / weights.sum()
        low, high = innovations[order[np.searchsorted(shares, _QUANTILES)]]
        expected = _expected_quantiles(dim)
        match = np.abs(np.log(expected[:, 1] / expected[:, 0] * low / high)).argmin()
        # A scale from few cycles is itself in doubt, which makes the tails heavier.
        tail = min(_TAILS[match], _TAILS[0] + count / 2)
        scale = np.clip(low / expected[match, 0], *_SCALE_RANGE)
        scale **= count / (count + _PRIOR_CYCLES[bool(scale > 1)])
        widest = _WIDEST * dim + _UNKNOWN / (1 + count)
        if tail < _TAILS[2]:  # few cycles, or tails so heavy that false loops may be among them
            widest = min(widest, (_DISTRUST + count / 2) / scale)
        return Noise(float(scale), float(tail), float(max(widest, _TAILS[0])))


@lru_cache
def _expected_quantiles(dim: int) -> Floats:
    """(tails, quantiles): χ²/dim of a Student's t follows Fisher's F."""
    return np.asarray(dim * fdtri(dim, _TAILS[:, None], np.array(_QUANTILES)))
