"""Ground costs between poses `x y z qx qy qz qw`, the same for q and −q and smooth at zero."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from measync_ros.lie import rotation
from measync_ros.settings import Settings

_TINY = 1e-30  # keeps a square root, and its gradient, away from 0


@dataclass(frozen=True)
class LocalCost:
    """The cost around some pairs of poses, as the first pose of each pair moves.

    A move is a shift and a turn, both in the axes that the poses are written in.
    """

    value: Tensor  # (...)
    slope: Tensor  # (..., 6)
    stiffness: Tensor  # (...): the cost lies below a parabola of curvature stiffness × units²


@dataclass(frozen=True)
class GroundCost:
    """The paper's two costs, extended to translations.

    Its distance d is the arc between unit quaternions, which is half the angle of rotation.
    A shift of `length_scale` counts as a turn of 1 rad. Where `observed` `(..., 6, 6)` is given,
    it projects onto the directions that count.
    """

    settings: Settings

    def units(self, like: Tensor) -> Tensor:
        """(6,): the distance of a unit move along each axis."""
        units = like.new_full((6,), 0.5)
        units[:3] /= self.settings.length_scale
        return units

    def __call__(self, x: Tensor, y: Tensor, observed: Tensor | None = None) -> Tensor:
        """The cost alone. `x` and `y` broadcast."""
        return self._value(_project(observed, self._offset(x, y)))

    def around(self, x: Tensor, y: Tensor, observed: Tensor | None = None) -> LocalCost:
        """The cost with its derivatives."""
        whole = self._offset(x, y)
        offset = _project(observed, whole)
        value = self._value(offset)
        if self.settings.cost == "geodesic":
            power, smoothing = self.settings.cost_power, 0.5 * self.settings.cost_smoothing
            stiffness = power * (value + smoothing**power) / (_squared(offset) + smoothing**2)
        else:
            stiffness = torch.full_like(value, 2.0)
        slope = stiffness[..., None] * offset * self.units(x)
        if self.settings.cost == "euclidean":
            slope[..., 3:] *= torch.sinc(2 * _length(offset[..., 3:]) / math.pi)[..., None]
        if observed is not None:  # otherwise the slope lies along the axis, which this leaves be
            slope[..., 3:] = _project(rotation.log_jacobian(2 * whole[..., 3:]), slope[..., 3:])
        return LocalCost(value, slope, stiffness)

    def exponent(self) -> float:
        """The power of the distance that the cost grows with."""
        return self.settings.cost_power if self.settings.cost == "geodesic" else 2.0

    def _value(self, offset: Tensor) -> Tensor:
        if self.settings.cost == "euclidean":
            # ½‖qqᵀ − q′q′ᵀ‖² = sin² d. It is ‖q − q′‖² near 0 and blind to sign, and unlike
            # min ‖q ∓ q′‖² it is smooth at 180° and makes exp(−c) positive definite.
            return _squared(offset[..., :3]) + _length(offset[..., 3:]).sin().square()
        power, smoothing = self.settings.cost_power, 0.5 * self.settings.cost_smoothing
        return (_squared(offset) + smoothing**2).pow(power / 2) - smoothing**power

    def _offset(self, x: Tensor, y: Tensor) -> Tensor:
        """(..., 6): the shift, and the logarithm of q_x q̄_y on the nearer half of the sphere."""
        # By component: torch is several times slower along a short last axis.
        *x_shift, a, b, c, d = x.unbind(-1)
        *y_shift, e, f, g, h = y.unbind(-1)
        real = a * e + b * f + c * g + d * h
        vector = (
            h * a - d * e - b * g + c * f,
            h * b - d * f - c * e + a * g,
            h * c - d * g - a * f + b * e,
        )
        sine = _length(_stacked(vector))
        stretch = torch.atan2(sine, real.abs()).copysign(real.detach()) / sine
        unit = 0.5 / self.settings.length_scale
        shift = ((ours - theirs) * unit for ours, theirs in zip(x_shift, y_shift, strict=True))
        return _stacked((*shift, *(stretch * part for part in vector)))


def _stacked(components: tuple[Tensor, ...]) -> Tensor:
    """(..., components), with each component contiguous in memory."""
    return torch.stack(components).movedim(0, -1)


def _project(matrix: Tensor | None, vector: Tensor) -> Tensor:
    return vector if matrix is None else (matrix * vector[..., None, :]).sum(-1)


def _squared(vector: Tensor) -> Tensor:
    return vector.square().sum(-1)


def _length(vector: Tensor) -> Tensor:
    return _squared(vector).clamp_min(_TINY).sqrt()
