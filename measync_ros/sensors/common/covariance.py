"""ROS's covariances: translation, then rotation about the fixed axes of the parent frame.

The true pose has translation t + δt and rotation exp(δθ) R. The solver instead states errors
in the axes of the child frame, Rᵀδt and Rᵀδθ.
"""

import numpy as np
from numpy.typing import ArrayLike

from measync_ros.arrays import Bools, Floats
from measync_ros.lie.matrices import matrix_of
from measync_ros.settings.inputs import InputSettings

# The least variance that a combination of axes keeps, relative to the axes' own. A covariance
# that claims to know one exactly would have infinite information.
_LEAST_RELATIVE_VARIANCE = 1e-9
_ROUNDING = 1e-6  # a relative variance less negative than this is zero, badly rounded
_WILDEST_CORRELATION = 1e6  # no true one is above 1, and far beyond this LAPACK does not converge
_UNKNOWN_VARIANCE = 1e12  # m² or rad²: what is written for an axis without information


def turned(covariance: Floats, rotation: Floats) -> Floats:
    """A `(..., 6, 6)` covariance or information in a's axes, from b's and a_R_b."""
    both = np.zeros((*rotation.shape[:-2], 6, 6))
    both[..., :3, :3] = both[..., 3:, 3:] = rotation
    return both @ covariance @ both.swapaxes(-1, -2)


def to_ros(poses: ArrayLike, covariance: Floats) -> Floats:
    """ROS's form of a covariance that is given in the child frame's own axes."""
    return turned(covariance, matrix_of(poses)[..., :3, :3])


def with_defaults(covariance: Floats, settings: InputSettings) -> Floats:
    """Fill in the axes whose variance is zero: all of them, or those that a planar source skips."""
    sigmas = np.repeat([settings.default_translation_sigma, settings.default_rotation_sigma], 3)
    unstated = np.diagonal(covariance, axis1=-2, axis2=-1) == 0
    return np.where(unstated[..., None] & np.eye(6, dtype=bool), sigmas**2, covariance)


def information_of(poses: Floats, covariance: Floats) -> tuple[Floats, Bools]:
    """The solver's information from `(n, 6, 6)` ROS covariances, and which were indefinite.

    Faults carry over, for `graph.checks` to name: NaN stays NaN, and a negative variance gives
    negative information.
    """
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    with np.errstate(all="ignore"):
        scale = np.abs(variances) ** -0.5
        scale = scale[:, :, None] * scale[:, None, :]
        correlation = (covariance / 2 + covariance.swapaxes(1, 2) / 2) * scale
        finite = np.isfinite(correlation).all((1, 2), keepdims=True)
        correlation = correlation.clip(-_WILDEST_CORRELATION, _WILDEST_CORRELATION)
        values, axes = np.linalg.eigh(np.where(finite, correlation, np.eye(6)))
        indefinite = values[:, 0] < -_ROUNDING
        values = np.abs(values).clip(_LEAST_RELATIVE_VARIANCE)
        information = (axes / values[:, None, :]) @ axes.swapaxes(1, 2) * scale
        length = np.linalg.norm(poses[:, 3:], axis=1, keepdims=True)
        usable = np.isfinite(length) & (length > 0)
        rotation = matrix_of(np.where(usable, poses, [0, 0, 0, 0, 0, 0, 1]))[:, :3, :3]
        information = turned(information, rotation.swapaxes(1, 2))
    information[(variances < 0).any(1)] = -np.eye(6)
    return np.where(finite, information, np.nan), indefinite


def covariance_of(poses: Floats, information: Floats) -> Floats:
    """ROS covariances from the solver's information, which may be singular."""
    values, axes = np.linalg.eigh(information)
    least = np.maximum(values[:, -1:] * _LEAST_RELATIVE_VARIANCE, 1 / _UNKNOWN_VARIANCE)
    return to_ros(poses, (axes / np.maximum(values, least)[:, None, :]) @ axes.swapaxes(1, 2))
