"""Riemannian gradient descent of all particles as one batch, which never waits for the host."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from measync_ros.arrays import Bools, Ints
from measync_ros.lie.matrices import adjoint, inverse, matrix_of
from measync_ros.solver.population import quaternions, trees
from measync_ros.solver.population.mixture import TAIL, Mixture

# Real edges share their errors, so layouts are compared under this power of the likelihood.
_TEMPERING = 0.5
# Look-alikes fit some wrong layout perfectly, so no single fit is more than 200 to 1 for a layout.
_MOST_EVIDENCE = math.log(200)
_STEPS = 3  # of Gauss-Newton, in one descent
_DAMPING = 1e-4  # of each frame's stiffness, so that what nothing holds stays put
_TINY = 1e-30


class BatchDescent:
    """A block on the device, in float32. Poses are (frames, 7, particles).

    A row's Jacobian is taken at a perfect fit, since the plan gives other rows no weight. It is
    then the same for all particles, and the metric needs no matrix for any of them.
    """

    def __init__(self, mixture: Mixture, device: torch.device) -> None:
        self._device = device
        self._block = block = mixture.block
        levers = adjoint(inverse(matrix_of(block.measured)))
        self._roots = self.placed(block.roots)
        self._jacobians = self.placed(np.concatenate((-block.roots @ levers, block.roots), 2))
        self._hessians = self._jacobians.mT @ self._jacobians
        self._diagonals = self._hessians.diagonal(0, 1, 2)[..., None].contiguous()
        self._ends, self._edges = self.placed(block.ends.ravel()), self.placed(block.edges)
        self._stakes = self.placed(block.stakes[:, None])
        forward = self.placed(block.measured[..., None])
        self._inverses = quaternions.inverse(forward)
        self._links = torch.stack((forward, self._inverses), 1).reshape(-1, 7)
        self.retune(mixture)

    def retune(self, mixture: Mixture) -> None:
        """Take over other noise and priors."""
        self._scale = mixture.scale
        columns = np.stack((mixture.ranks, mixture.evidence, mixture.log_odds))
        self._ranks, self._evidence, self._priors = self.placed(columns[..., None])

    def placed(self, array: NDArray[Any]) -> Tensor:
        """As a tensor on the device."""
        tensor = torch.from_numpy(np.ascontiguousarray(array))
        return (tensor.float() if tensor.is_floating_point() else tensor).to(self._device)

    def grow(self, arrivals: Ints, parents: Tensor, inherited: Bools) -> Tensor:
        """The poses of those trees. A link that is `inherited` keeps its pose in the parent."""
        roots, own = arrivals < 0, np.arange(len(arrivals))[:, None]
        before = self.placed(np.where(roots, own, self._block.ends.ravel()[arrivals]))
        measured = self._links[self.placed(arrivals)].permute(0, 2, 1)
        kept = quaternions.compose(trees.take(quaternions.inverse(parents), before), parents)
        steps = torch.where(self.placed(inherited | roots)[:, None], kept, measured)
        return quaternions.normalised(trees.accumulate(steps, before))

    def descend(self, poses: Tensor, widths: Tensor) -> Tensor:
        """Graduated non-convexity: the noise's variance shrinks from `widths` times its own."""
        for share in np.linspace(1, 0, _STEPS).tolist():
            residuals = self._residuals(poses)
            chi2 = residuals.square().sum(1) / widths**share
            weights = self.plan(chi2) * (TAIL + self._ranks) / (TAIL + chi2 / self._scale)
            poses = quaternions.retract(poses, self._step(residuals, weights[:, None]))
        return poses

    def chi2(self, poses: Tensor) -> Tensor:
        """(rows, particles): by the stated information."""
        return self._residuals(poses).square().sum(1)

    def plan(self, chi2: Tensor) -> Tensor:
        """(rows, particles): the probability of each row, if those poses are the true ones."""
        odds = self._odds(self._evidence - self._costs(chi2))
        return odds / (1 + self._by_edge(odds)).index_select(0, self._edges)

    def gains(self, chi2: Tensor) -> Tensor:
        """(edges, particles): the tempered log likelihood of each edge, against its being false."""
        evidence = (_TEMPERING * self._evidence).clamp_max(_MOST_EVIDENCE)
        odds = self._odds(evidence - _TEMPERING * self._costs(chi2))
        return self._by_edge(odds).log1p() * self._stakes

    def _costs(self, chi2: Tensor) -> Tensor:
        return (TAIL + self._ranks) / 2 * (chi2 / (TAIL * self._scale)).log1p()

    def _odds(self, log_ratios: Tensor) -> Tensor:
        return (self._priors + log_ratios).clamp(-30, 60).exp()  # float32 is slow or overflows

    def _residuals(self, poses: Tensor) -> Tensor:
        start = quaternions.inverse(poses).index_select(0, self._ends[::2])
        relative = quaternions.compose(start, poses.index_select(0, self._ends[1::2]))
        return self._roots @ quaternions.error(quaternions.compose(self._inverses, relative))

    def _step(self, residuals: Tensor, weights: Tensor) -> Tensor:
        """Conjugate gradients on the Gauss-Newton metric. A floor of n frames is √n edges wide."""
        weights = weights + _DAMPING**2
        rest = -self._by_frame(self._jacobians.mT @ (weights * residuals))
        stiffness = self._by_frame(weights * self._diagonals) + _TINY
        step, direction = torch.zeros_like(rest), rest / stiffness
        size = (rest * direction).sum((0, 1))
        for _ in range(math.ceil(1.5 * math.sqrt(len(rest)))):
            both = direction.index_select(0, self._ends).view(len(weights), 12, -1)
            pull = self._by_frame(weights * (self._hessians @ both))
            pull.addcmul_(stiffness, direction, value=_DAMPING)
            length = size / ((direction * pull).sum((0, 1)) + _TINY)
            step.addcmul_(length, direction)
            scaled = rest.addcmul_(length, pull, value=-1) / stiffness
            size, last = (rest * scaled).sum((0, 1)), size
            direction = scaled.addcmul_(size / (last + _TINY), direction)
        return step

    def _by_edge(self, values: Tensor) -> Tensor:
        sums = values.new_zeros(len(self._block.firsts), values.shape[1])
        return sums.index_add_(0, self._edges, values)

    def _by_frame(self, values: Tensor) -> Tensor:
        """Sum (rows, 12, particles) over the two ends of the rows."""
        sums = values.new_zeros(self._block.frame_count, 6, values.shape[2])
        return sums.index_add_(0, self._ends, values.view(len(self._ends), 6, -1))
