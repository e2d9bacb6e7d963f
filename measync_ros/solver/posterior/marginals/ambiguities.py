"""The measures by which the alternatives move frames.

An ambiguity whose edges lie between the same open bridges reshapes only that stretch, and all that
hangs from it follows rigidly. So it is one more independent choice on the way to a frame. One that
spans open bridges is not, and everything else is worked out under each of its alternatives in turn.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.joint import sampled
from measync_ros.solver.posterior.hypotheses.alternatives import (
    Alternative,
    ambiguities_of,
    moving,
    weights,
)
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet

_CONDITIONS = 64  # combinations of the spanning ambiguities. More are sampled.


@dataclass(eq=False)
class Choice:
    """Alternatives that exclude each other. Option 0 is the likeliest particle."""

    number: int
    members: list[Alternative]
    particles: ParticleSet

    @cached_property
    def odds(self) -> Floats:
        return weights(self.members)

    @cached_property
    def scope(self) -> set[int]:
        return set().union(*(member.scope for member in self.members))

    @cached_property
    def pruned(self) -> float:
        """The weight of the alternatives that were cut from it."""
        cut = self.particles.lost.items()
        lost = float(self.odds[0]) * sum(odds for edge, odds in cut if edge in self.scope)
        return lost / (1 + lost)

    @cached_property
    def home(self) -> int:
        """The moved frame that has the fewest open bridges on its way."""
        forest = self.particles.likeliest.forest
        frames = np.concatenate([member.frames[: member.count] for member in self.members])
        uplinks = forest.uplinks[frames]
        return int(frames[np.where(uplinks < 0, 0, forest.depths[uplinks]).argmin()])

    @cached_property
    def spans(self) -> bool:
        """Whether an open bridge lies between the edges that it changes, or is one of them."""
        base = self.particles.likeliest
        changes = [pair for member in self.members for pair in member.proposal.changes.items()]
        edges, rows = np.array(changes, np.int64).reshape(-1, 2).T
        rows = np.concatenate((rows, base.terms.choices[edges]))
        return len(np.unique(base.forest.uplinks[base.terms.ends[rows[rows != NONE]]])) > 1

    def offsets(self, frames: Ints) -> Floats:
        """(frames, options, size, size), on the right of the likeliest poses."""
        size = self.particles.likeliest.model.group.size
        own = [member.offsets_of(frames, size) for member in self.members]
        return np.stack([np.broadcast_to(np.eye(size), own[0].shape), *own], 1)


@dataclass(frozen=True)
class Condition:
    """An option of each spanning ambiguity."""

    given: tuple[Alternative, ...]
    weight: float  # that it stands for
    log_probability: float
    pruned: float


class Ambiguities:
    """A view of the particle set, which holds until its alternatives or its bridges change."""

    def __init__(self, particles: ParticleSet) -> None:
        self._particles = particles

    def conditions(self, frames: Ints) -> list[Condition]:
        """Of the spanning ambiguities that move any of `frames`."""
        if not (choices := [choice for choice in self._moving(frames) if choice.spans]):
            return [Condition((), 1.0, 0.0, 0.0)]
        picks, shares, logs = sampled([c.odds for c in choices], _CONDITIONS // 2, _CONDITIONS)
        pruned = 1 - float(np.prod([1 - choice.pruned for choice in choices]))
        given = (
            tuple(c.members[k - 1] for c, k in zip(choices, way, strict=True) if k) for way in picks
        )
        return [Condition(*own, pruned) for own in zip(given, shares, logs, strict=True)]

    def local(self, frames: Ints, uplinks: Ints) -> Iterator[tuple[Choice, Ints]]:
        """The other ambiguities, each with those of `frames` that it moves within their stretch."""
        own = uplinks[frames]
        for choice in (choice for choice in self._moving(frames) if not choice.spans):
            first = min(member.frames[0] for member in choice.members)
            last = max(member.last for member in choice.members)
            near = (frames >= first) & (frames <= last) & (own == uplinks[choice.home])
            lines = np.flatnonzero(near)
            moved = np.any([member.slots_of(frames[lines]) >= 0 for member in choice.members], 0)
            if moved.any():
                yield choice, lines[moved]

    def _moving(self, frames: Ints) -> list[Choice]:
        found = {self._choices[one] for one in moving(self._particles.alternatives, frames)}
        return sorted(found, key=lambda choice: choice.number)

    @cached_property
    def _choices(self) -> dict[Alternative, Choice]:
        groups = ambiguities_of([one for one in self._particles.alternatives if one.count])
        # Offsets compose from the anchor outward, and the nearer of two moves more frames.
        groups.sort(key=lambda members: -max(member.count for member in members))
        choices = [Choice(k, members, self._particles) for k, members in enumerate(groups)]
        return {member: choice for choice in choices for member in choice.members}
