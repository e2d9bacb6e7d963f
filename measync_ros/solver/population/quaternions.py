"""Rigid motions as `(n, 7, particles)` tensors of x y z qx qy qz qw.

With the particles last, every operation is elementwise over long rows. Tiny matrix products would
be ten times slower, on a CPU and on a robot's GPU alike.
"""

import torch
from torch import Tensor


def compose(a: Tensor, b: Tensor) -> Tensor:
    """a · b."""
    (shift, v, w), (t, u, s) = a.split((3, 3, 1), 1), b.split((3, 3, 1), 1)
    twice = _cross(v, t).mul_(2)
    moved = _cross(v, twice).addcmul_(w, twice).add_(t).add_(shift)
    turned = _cross(v, u).addcmul_(w, u).addcmul_(s, v)
    return torch.cat((moved, turned, w * s - (v * u).sum(1, keepdim=True)), 1)


def inverse(pose: Tensor) -> Tensor:
    """pose⁻¹."""
    t, v, w = pose.split((3, 3, 1), 1)
    twice = _cross(v, t).mul_(2)
    return torch.cat((w * twice - t - _cross(v, twice), -v, w), 1)


def error(pose: Tensor) -> Tensor:
    """(n, 6, particles): the translation, and the rotation's axis times its chord."""
    t, v, w = pose.split((3, 3, 1), 1)
    return torch.cat((t, v * torch.full_like(w, 2).copysign(w)), 1)


def retract(poses: Tensor, steps: Tensor) -> Tensor:
    """Move each pose by a step in its own axes."""
    shift, turn = steps.split(3, 1)
    motion = torch.cat((shift, turn / 2, torch.ones_like(turn[:, :1])), 1)
    return normalised(compose(poses, motion))


def normalised(poses: Tensor) -> Tensor:
    """With quaternions of unit length."""
    t, q = poses.split((3, 4), 1)
    return torch.cat((t, q * q.square().sum(1, keepdim=True).rsqrt()), 1)


def _cross(a: Tensor, b: Tensor) -> Tensor:
    """Twice as fast as torch's own on this layout."""
    (x, y, z), (i, j, k) = a.unbind(1), b.unbind(1)
    return torch.stack((y * k - z * j, z * i - x * k, x * j - y * i), 1)
