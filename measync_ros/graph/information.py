"""Making information matrices symmetric and positive semi-definite, whatever their units."""

import numpy as np

from measync_ros.arrays import Bools, Floats

UNKNOWN_VARIANCE = 1e6  # m² or rad²: the variance of an axis without information

# A matrix with no more information than this has none. Its square is still clear of underflow.
_NOTHING = 1e-100
# Of a matrix's largest entry. Rotating a singular matrix in float64 leaves noise below this.
_NOISE = 1e-13
# In units of correlation. Six printed digits can push a zero eigenvalue this far below zero.
_ROUNDING = 1e-4
# In units of correlation. An eigenvalue above minus this is zero as far as a solver can tell.
_SEMI_DEFINITE = 1e-12
# No rounding turns a correlation of at most 1 into more than this: the entry is not data.
_IMPOSSIBLE = 2.0


def has_negative_variance(information: Floats, largest: Floats) -> Bools:
    """Whether each matrix has a diagonal entry below zero, given its `largest` magnitude."""
    negative: Bools = information.diagonal(0, 1, 2).min(1) < -_NOISE * largest
    return negative


def mend_information(raw: Floats) -> tuple[Floats, Bools, Bools]:
    """Sound matrices, which of `raw` were asymmetric, and which indefinite, beyond rounding.

    All is judged on correlations, since metres and radians cannot be compared.
    Singular matrices are sound, and stay as they are.
    """
    diagonal = raw.diagonal(0, 1, 2)
    scale = np.sqrt(np.maximum(diagonal, _NOISE * diagonal.max(1, keepdims=True) + _NOTHING**2))
    scales = scale[:, :, None] * scale[:, None, :]
    information = 0.5 * (raw + raw.transpose(0, 2, 1))
    lopsided = (np.abs(raw - information) > _ROUNDING * scales).any((1, 2))
    indefinite = np.zeros(len(raw), bool)
    correlation = information / scales
    try:
        np.linalg.cholesky(correlation + _SEMI_DEFINITE * np.eye(6))
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(correlation)[:, 0]
        indefinite, rows = lowest < -_ROUNDING, lowest < -_SEMI_DEFINITE
        information[rows] = _semi_definite(correlation[rows]) * scales[rows]
    information[information.diagonal(0, 1, 2).max(1) < _NOTHING] = 0
    return information, lopsided, indefinite


def _semi_definite(correlation: Floats) -> Floats:
    """Drop impossible entries, then mirror negative eigenvalues, or zero those due to rounding.

    Clipping alone would spread one wild entry over the diagonal and leave a direction free.
    """
    values, vectors = np.linalg.eigh(np.where(np.abs(correlation) > _IMPOSSIBLE, 0, correlation))
    values = np.where(values < -_ROUNDING, -values, np.maximum(values, 0))
    mended: Floats = (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1)
    return 0.5 * (mended + mended.transpose(0, 2, 1))
