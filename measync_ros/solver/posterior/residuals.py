"""The batched geometry of a descent: residuals, their Jacobians, and the retraction."""

from dataclasses import dataclass

import torch
from torch import Tensor

from measync_ros.lie.groups import Group


@dataclass(frozen=True)
class Residuals:
    """r = W log(z⁻¹ x_from⁻¹ x_to). To first order it changes by J (δ_to − Ad δ_from)."""

    values: Tensor  # (rows, dim, 1)
    jacobians: Tensor  # (rows, dim, dim): J
    adjoints: Tensor  # (rows, dim, dim): Ad

    def stacked(self) -> Tensor:
        """(rows, dim, 2·dim + 1): [J_from J_to r]."""
        return torch.cat(((self.jacobians @ self.adjoints).neg_(), self.jacobians, self.values), -1)


def linearise(
    group: Group, ends: Tensor, measured: Tensor, roots: Tensor, complete: Tensor
) -> Residuals:
    """Push `ends`, `(rows, 2, size, size)`, through their hypotheses.

    The logarithm mixes rotation into translation. A hypothesis that is not `complete`, such as
    a position alone, has no rotation to compare with, so its error keeps the two apart.
    """
    start, end = ends.unbind(1)
    to_T_from = group.inverse(end) @ start
    tangent, jacobians = group.log_with_jacobian(group.inverse(to_T_from @ measured), complete)
    return Residuals(roots @ tangent.unsqueeze(-1), roots @ jacobians, group.adjoint(to_T_from))


def linear_terms(group: Group, *batch: Tensor) -> Tensor:
    """`linearise`, as the factor takes it."""
    return linearise(group, *batch).stacked()


def whitened(
    group: Group, ends: Tensor, measured: Tensor, roots: Tensor, complete: Tensor
) -> Tensor:
    """(rows, dim): the residuals alone."""
    start, end = ends.unbind(1)
    tangent = group.log(group.inverse(start @ measured) @ end, complete)
    return (roots @ tangent.unsqueeze(-1)).squeeze(-1)


def retract(group: Group, poses: Tensor, steps: Tensor) -> Tensor:
    """Move each pose along its own geodesic. A step that is rigid for many moves them rigidly."""
    return poses @ group.exp(steps)
