"""The Gauss-Newton metric that preconditions a step. This is the one part that is on the host."""

import numpy as np
import torch
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu
from torch import Tensor

from measync_ros.arrays import Bools, Floats, Ints

# Added to each particle's diagonal, so that a direction that nothing observes stays put.
_RELATIVE_DAMPING = 1e-11  # of the diagonal's mean: five digits above rounding
_ABSOLUTE_DAMPING = 1e-40  # for a particle that nothing observes at all


def springs(levers: Tensor, stiffness: Tensor) -> Tensor:
    """(atoms, 2, dim, 2, dim): JᵀWJ of atoms that move by δ_second − lever δ_first."""
    eye = torch.eye(levers.shape[-1], dtype=levers.dtype, device=levers.device)
    jacobian = torch.cat((-levers, eye.expand_as(levers)), -1)
    return (jacobian.mT @ stiffness @ jacobian).unflatten(-1, (2, -1)).unflatten(1, (2, -1))


def solve(blocks: Floats, ends: Ints, free: Bools, right: Floats) -> Floats:
    """H⁻¹ `right`, where H sums the `springs` between `ends`. Particles not `free` get 0.

    `right` is `(particles, dim, ...)`.
    """
    count, dim = right.shape[:2]
    index = (ends[:, :, None] * dim + np.arange(dim)).astype(np.int32)
    rows, columns = np.broadcast_arrays(index[:, :, :, None, None], index[:, None, None])
    moving = free[ends]
    kept = moving[:, :, None, None, None] & moving[:, None, None, :, None] & (blocks != 0)
    traces = np.bincount(ends.ravel(), np.einsum("naiai->na", blocks).ravel(), count)
    damping = np.repeat(_RELATIVE_DAMPING * traces / dim + _ABSOLUTE_DAMPING, dim)
    diagonal = np.arange(count * dim, dtype=np.int32)
    places = (np.append(rows[kept], diagonal), np.append(columns[kept], diagonal))
    factor = splu(
        csc_array((np.append(blocks[kept], damping), places)),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    flat = right.reshape(count * dim, -1) * np.repeat(free, dim)[:, None]
    return factor.solve(flat).reshape(right.shape)


def damped(blocks: Floats) -> Floats:
    """`(..., dim, dim)` diagonal blocks, as `solve` damps them."""
    dim, traces = blocks.shape[-1], np.trace(blocks, axis1=-2, axis2=-1)[..., None, None]
    return blocks + np.eye(dim) * (_RELATIVE_DAMPING * traces / dim + _ABSOLUTE_DAMPING)
