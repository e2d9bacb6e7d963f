"""A proposal for a new particle."""

from dataclasses import dataclass, field


@dataclass
class Seed:
    """A particle that differs from the likeliest one in a few choices and in what follows."""

    changes: dict[int, int]  # edge: its row, or NONE
    log_weight: float  # against the likeliest particle; an estimate until it has been tried
    pending: list[int] = field(default_factory=list)  # edges to be judged afresh under it
