"""A particle that is not yet born, as its difference from the likeliest one."""

import math
from dataclasses import dataclass, field

PLAUSIBLE = math.log(1e-3)  # an explanation lighter than this, against the best, is let go


@dataclass
class Proposal:
    """A few choices that differ, and the edges whose choices may follow."""

    changes: dict[int, int]  # edge: its row, or NONE
    log_weight: float  # against the likeliest particle; an estimate until it has descended
    pending: list[int] = field(default_factory=list)  # edges to be judged afresh under it
    later: list[int] = field(default_factory=list)  # the same, once those have had their way

    def edges(self) -> set[int]:
        """All whose choices it may change."""
        return {*self.changes, *self.pending, *self.later}
