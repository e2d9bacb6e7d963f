"""The χ² gate, and the robust weight of a residual beyond it."""

from functools import cache

import numpy as np
from scipy.special import chdtri

from measync_ros.arrays import Floats

GATE_TAIL = 1e-3  # the share of a Gaussian's residuals that lie beyond the gate


@cache
def gate(dof: int) -> float:
    """The χ² up to which a whitened residual with that many degrees of freedom is noise."""
    return float(chdtri(dof, GATE_TAIL))


def robust_threshold(dof: int, variance: float) -> float:
    """The gate for whitened residuals of that variance. It is never tighter than as stated."""
    return gate(dof) * max(1.0, variance)


def robust_weights(chi2: Floats, threshold: float) -> Floats:
    """1 up to the threshold, and beyond it falling as under a Cauchy loss."""
    return threshold / np.maximum(chi2, threshold)
