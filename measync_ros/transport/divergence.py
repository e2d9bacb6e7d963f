"""What a descent asks of a divergence between its atoms and fixed targets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from torch import Tensor

from measync_ros.transport.ragged import Bins, Pairs


@dataclass(frozen=True)
class Problems:
    """Each problem compares a measure that moves (atoms) with one that stays (targets)."""

    atoms: Bins  # the problem of each atom
    targets: Bins  # the problem of each target
    across: Pairs  # atoms × targets
    within: Pairs  # atoms × atoms
    target_weights: Tensor  # (targets,), summing to 1 in each problem
    target_terms: Tensor  # (problems,): `Divergence.own_terms` of the targets
    single: bool  # whether every problem has just one atom, and so just one plan


@dataclass(frozen=True)
class Comparison:
    """Each problem's divergence, and its derivatives."""

    values: Tensor  # (problems,)
    by_weight: Tensor  # (atoms,)
    by_cost_across: Tensor  # (pairs across,), not negative: targets attract
    by_cost_within: Tensor  # (pairs within,), not positive: atoms repel each other


@dataclass(frozen=True)
class Balance:
    """(atoms,) each. The divergence is stationary in a weight whose two sides are equal."""

    demand: Tensor
    supply: Tensor


class Divergence(Protocol):
    """A divergence over fixed `Problems`, warm from its last comparison."""

    potentials: Tensor  # (atoms, any): all that a warm start needs

    def __init__(self, problems: Problems, weights: Tensor, entropy: float) -> None: ...

    @staticmethod
    def own_terms(
        bins: Bins, pairs: Pairs, weights: Tensor, costs: Tensor, entropy: float
    ) -> Tensor:
        """(problems,): what a measure adds to the divergence by itself."""

    def compare(self, weights: Tensor, across: Tensor, within: Tensor, sweeps: int) -> Comparison:
        """Compare atoms of these weights, at these ground costs, with the targets."""

    def balance(self, weights: Tensor, common: Callable[[Tensor], Tensor]) -> Balance:
        """What the targets ask of new weights, at the costs of the last comparison.

        `common` gives the part of a function of the atoms that moving the weights can act on.
        """
