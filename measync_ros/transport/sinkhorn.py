"""The debiased Sinkhorn divergence S = 2 OT(a, b) − OT(a, a) − OT(b, b), warm-started.

OT(a, b) = min ⟨P, C⟩ + α KL(P | a ⊗ b) over the plans P with marginals a and b.
In logarithms the plans are exp(u_k + v_l − C_kl/α) across and exp(s_k + s_l − C_kl/α) within.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from measync_ros.transport.divergence import Balance, Comparison, Problems
from measync_ros.transport.ragged import Bins, Pairs

# Each sweep at least halves the error of a symmetric plan, and the value's error is its square.
_OWN_SWEEPS = 25
_ACROSS_PER_WITHIN = 3  # sweeps: the plan across is the smaller one, and the slower to converge


class Sinkhorn:
    """Until its potentials have converged, the value is a lower bound and only rows are exact."""

    def __init__(self, problems: Problems, weights: Tensor, entropy: float) -> None:
        self._problems, self._entropy = problems, entropy
        # Keeping s − ½ log a and u − s, both 0 for a perfect match of separate atoms, makes
        # the potentials follow the weights.
        self.potentials = weights.new_zeros((len(weights), 2))
        self._kernel = self._symmetric = weights

    @staticmethod
    def own_terms(
        bins: Bins, pairs: Pairs, weights: Tensor, costs: Tensor, entropy: float
    ) -> Tensor:
        """−OT(b, b)."""
        log_b = weights.log()
        s, rows = _symmetric(pairs, log_b, -costs / entropy, 0.5 * log_b, _OWN_SWEEPS)
        return -entropy * bins.sum(weights * (s - log_b - rows))

    def compare(self, weights: Tensor, across: Tensor, within: Tensor, sweeps: int) -> Comparison:
        """Take `sweeps` of Sinkhorn's iteration from the last potentials."""
        problems, entropy, log_a = self._problems, self._entropy, weights.log()
        sweeps = 1 if problems.single else sweeps
        self._kernel, kernel_within = -across / entropy, -within / entropy
        s = self.potentials[:, 0] + 0.5 * log_a
        s, rows_within = _symmetric(
            problems.within, log_a, kernel_within, s, 1 + sweeps // _ACROSS_PER_WITHIN
        )
        u = s + self.potentials[:, 1]
        for _ in range(sweeps):
            v, rows = self._sweep(u)
            u = log_a - rows
        self._symmetric = s
        self.potentials = torch.stack((s - 0.5 * log_a, u - s), -1)

        b = problems.target_weights
        values = problems.atoms.sum(weights * (rows_within - 2 * rows - s + log_a))
        values = entropy * (values + 2 * problems.targets.sum(b * (v - b.log())))
        return Comparison(
            (values + problems.target_terms).clamp_min(0.0),
            2 * entropy * (rows_within - rows),
            2 * _plan(problems.across, u, v, self._kernel),
            -_plan(problems.within, log_a - rows_within, s, kernel_within),
        )

    def balance(self, weights: Tensor, common: Callable[[Tensor], Tensor]) -> Balance:
        """One Bregman projection, as for a debiased barycentre: the mass that each atom is sent.

        u − s is the gradient in the weights. At their optimum it has no common part, so that
        part is taken out of it and shows as a demand instead.
        """
        own, gradient = self.potentials.unbind(-1)
        u = self._symmetric + gradient - common(gradient)
        _, rows = self._sweep(u)
        self.potentials = torch.stack((own, weights.log() - rows - self._symmetric), -1)
        return Balance(_mass(u + rows), weights)

    def _sweep(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """v that makes the columns exact, and then log Σ_l exp(v_l − C_kl/α)."""
        rows, columns = self._problems.across.rows, self._problems.across.columns
        v = self._problems.target_weights.log() - columns.logsumexp(rows.spread(u) + self._kernel)
        return v, rows.logsumexp(columns.spread(v) + self._kernel)


def _symmetric(
    pairs: Pairs, log_weights: Tensor, kernel: Tensor, s: Tensor, sweeps: int
) -> tuple[Tensor, Tensor]:
    """s after `sweeps` averaged updates, and log Σ_l exp(s_l − C_kl/α)."""
    rows = pairs.rows.logsumexp(pairs.columns.spread(s) + kernel)
    for _ in range(sweeps):
        s = 0.5 * (s + log_weights - rows)
        rows = pairs.rows.logsumexp(pairs.columns.spread(s) + kernel)
    return s, rows


def _plan(pairs: Pairs, u: Tensor, v: Tensor, kernel: Tensor) -> Tensor:
    return _mass(pairs.rows.spread(u) + pairs.columns.spread(v) + kernel)


def _mass(logarithm: Tensor) -> Tensor:
    """At most 1, even where costs are so large that their rounding alone would overflow."""
    return logarithm.clamp_max(0.0).exp()
