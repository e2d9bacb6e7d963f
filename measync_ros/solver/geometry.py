"""The batched geometry of a descent: residuals, their Jacobians, and the retraction.

Each function is written in torch, and once more as a kernel for the few rows of a live update,
where torch would spend ten times as long on launching its operations as on the rows.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Floats
from measync_ros.compiled import kernel
from measync_ros.lie import kernels
from measync_ros.lie.groups import Group
from measync_ros.solver.device import by_rows, device_named

FEW_ROWS = 1024  # from here on torch's launches are a small part of its time


def compute(function: Callable[..., Tensor], group: Group, device: str, *batch: Floats) -> Floats:
    """One of the functions here, wherever that suits the batch and the `device` setting."""
    if len(batch[0]) < FEW_ROWS:
        return _KERNELS[function](*batch)

    def work(where: torch.device) -> Floats:
        sent = (torch.from_numpy(array).to(where) for array in batch)
        return np.asarray(by_rows(partial(function, group), *sent).cpu().numpy())

    return device_named(device).run(work, len(batch[0]))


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


@kernel
def _linearise(ends: Floats, measured: Floats, roots: Floats, complete: Floats) -> Floats:
    size, dim = ends.shape[2], roots.shape[1]
    terms, tangent = np.zeros((len(ends), dim, 2 * dim + 1)), np.empty(dim)
    relative, gap = np.empty((size, size)), np.empty((size, size))
    jacobian, own, lever = np.empty((dim, dim)), np.empty((dim, dim)), np.empty((dim, dim))
    for row in range(len(ends)):
        kernels.between(ends[row, 0], ends[row, 1], relative)
        kernels.between(measured[row], relative, gap)
        kernels.error(gap, complete[row, 0] > 0, tangent)
        kernels.log_jacobian(gap, tangent, complete[row, 0] > 0, jacobian)
        kernels.multiply(roots[row], jacobian, own)
        kernels.between(ends[row, 1], ends[row, 0], relative)
        kernels.adjoint(relative, lever)
        kernels.multiply(own, lever, jacobian)
        for i in range(dim):
            for j in range(dim):
                terms[row, i, j], terms[row, i, dim + j] = -jacobian[i, j], own[i, j]
                terms[row, i, -1] += roots[row, i, j] * tangent[j]
    return terms


@kernel
def _whitened(ends: Floats, measured: Floats, roots: Floats, complete: Floats) -> Floats:
    size, dim = ends.shape[2], roots.shape[1]
    residuals, tangent = np.zeros((len(ends), dim)), np.empty(dim)
    relative, gap = np.empty((size, size)), np.empty((size, size))
    for row in range(len(ends)):
        kernels.between(ends[row, 0], ends[row, 1], relative)
        kernels.between(measured[row], relative, gap)
        kernels.error(gap, complete[row, 0] > 0, tangent)
        for i in range(dim):
            for j in range(dim):
                residuals[row, i] += roots[row, i, j] * tangent[j]
    return residuals


@kernel
def _retract(poses: Floats, steps: Floats) -> Floats:
    moved, motion = np.empty_like(poses), np.empty(poses.shape[1:])
    for row in range(len(poses)):
        kernels.exp(steps[row], motion)
        kernels.multiply(poses[row], motion, moved[row])
    return moved


_KERNELS: dict[Callable[..., Tensor], Callable[..., Floats]] = {
    linearise: _linearise,
    whitened: _whitened,
    retract: _retract,
}
