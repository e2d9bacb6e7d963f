"""The descent loop that every objective shares, and what it asks of them."""

import math
import time
from dataclasses import dataclass
from typing import Protocol

from measync_ros.estimates import StopReason


@dataclass(frozen=True)
class Effort:
    """How hard an update may and must work."""

    deadline: float = math.inf  # on the clock of `time.monotonic`
    thorough: bool = False  # converge fully and review every decision, as for a final result

    def spent(self) -> bool:
        """Whether the time budget has run out."""
        return time.monotonic() >= self.deadline


@dataclass(frozen=True)
class Descent:
    """The course of one descent."""

    stop_reason: StopReason
    losses: tuple[float, ...]


class Flow(Protocol):
    """Particles under an objective, warm from their last descent."""

    max_iterations: int

    def transport(self) -> float:
        """Push the particles through the edges and onto their hypotheses. Return the loss."""

    def step(self, effort: Effort) -> bool:
        """Move particles and weights down the transported cost. Return whether they are at rest."""


def rpgd(flow: Flow, effort: Effort) -> Descent:
    """Riemannian particle gradient descent. It takes at least one step, whatever the budget."""
    losses = []
    for _ in range(flow.max_iterations):
        losses.append(flow.transport())
        if flow.step(effort):
            return Descent(StopReason.CONVERGED, tuple(losses))
        if effort.spent():
            return Descent(StopReason.TIME_BUDGET, tuple(losses))
    return Descent(StopReason.ITERATION_LIMIT, tuple(losses))
