"""The batched geometry of a descent: residuals, their Jacobians, and the retraction."""

import torch
from torch import Tensor

from measync_ros.lie.groups import Group


def linearise(
    group: Group, ends: Tensor, measured: Tensor, roots: Tensor, complete: Tensor
) -> Tensor:
    """(rows, dim, 2·dim + 1): [J_from J_to r] of r = W log(z⁻¹ x_from⁻¹ x_to).

    `ends` is (rows, 2, size, size). The logarithm mixes rotation into translation. A hypothesis
    that is not `complete`, such as a position alone, has no rotation to compare with, so its
    error keeps the two apart.
    """
    start, end = ends.unbind(1)
    to_T_from = group.inverse(end) @ start
    tangent, jacobians = group.log_with_jacobian(group.inverse(to_T_from @ measured), complete)
    own = roots @ jacobians
    return torch.cat(((own @ group.adjoint(to_T_from)).neg_(), own, roots @ tangent[..., None]), -1)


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
