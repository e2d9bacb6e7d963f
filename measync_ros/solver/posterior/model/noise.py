"""How the true noise compares with the stated covariances."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

Values = TypeVar("Values", NDArray[Any], Tensor)

SOURCES = ("odometry", "loops", "landmarks", "absolute")
ODOMETRY, LOOPS, LANDMARKS, ABSOLUTE = range(len(SOURCES))
HEAVIEST_TAIL = 3.0  # the fewest whole degrees of freedom that leave a variance
_DISTRUST = 8.0  # `widest` before any cycle has closed, lest false loops pass for noise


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
        return Noise(1.0, HEAVIEST_TAIL, _DISTRUST)

    @property
    def variance(self) -> float:
        """Of a whitened residual."""
        return self.scale * (1.0 if math.isinf(self.tail) else self.tail / (self.tail - 2))

    def cost(self, chi2: Values, rank: Values | int) -> Values:
        """The negative log density, from its peak, of a residual with that whitened χ²."""
        if math.isinf(self.tail):
            return chi2 * (0.5 / self.scale)
        ratio = chi2 / (self.tail * self.scale)
        spread = ratio.log1p() if isinstance(ratio, Tensor) else np.log1p(ratio)
        return spread * (rank + self.tail) * 0.5 + chi2 * (0.5 / (self.scale * self.widest))
