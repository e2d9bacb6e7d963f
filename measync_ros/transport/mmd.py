"""The squared maximum mean discrepancy aᵀKa − 2 aᵀKb + bᵀKb, with the kernel K = exp(−C)."""

from collections.abc import Callable

from torch import Tensor

from measync_ros.transport.divergence import Balance, Comparison, Problems
from measync_ros.transport.ragged import Bins, Pairs


class MMD:
    """In closed form, so it needs no entropy, sweeps or potentials. Weights need not sum to 1."""

    def __init__(self, problems: Problems, weights: Tensor, entropy: float) -> None:
        self._problems = problems
        self.potentials = weights.new_zeros((len(weights), 0))
        self._kernel_within = self._attraction = weights

    @staticmethod
    def own_terms(
        bins: Bins, pairs: Pairs, weights: Tensor, costs: Tensor, entropy: float
    ) -> Tensor:
        """bᵀKb."""
        return bins.sum(weights * pairs.rows.sum(pairs.columns.spread(weights) * (-costs).exp()))

    def compare(self, weights: Tensor, across: Tensor, within: Tensor, sweeps: int) -> Comparison:
        """The exact value and derivatives."""
        problems = self._problems
        self._kernel_within = (-within).exp()
        attractions = problems.across.columns.spread(problems.target_weights) * (-across).exp()
        repulsions = problems.within.columns.spread(weights) * self._kernel_within
        self._attraction = problems.across.rows.sum(attractions)
        repulsion = problems.within.rows.sum(repulsions)
        return Comparison(
            problems.atoms.sum(weights * (repulsion - 2 * self._attraction))
            + problems.target_terms,
            2 * (repulsion - self._attraction),
            2 * problems.across.rows.spread(weights) * attractions,
            -problems.within.rows.spread(weights) * repulsions,
        )

    def balance(self, weights: Tensor, common: Callable[[Tensor], Tensor]) -> Balance:
        """The negative and the positive part of the gradient in log a."""
        within = self._problems.within
        repulsion = within.rows.sum(within.columns.spread(weights) * self._kernel_within)
        return Balance(2 * weights * self._attraction, 2 * weights * repulsion)
