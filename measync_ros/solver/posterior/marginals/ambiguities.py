"""The measures by which the open ambiguities move frames."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.table import offsets_of
from measync_ros.solver.objective import Marginals
from measync_ros.solver.posterior.hypotheses.alternatives import (
    Alternative,
    ambiguities_of,
    moving,
    weights,
)
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet


@dataclass(eq=False)
class _Ambiguity:
    """Alternatives that exclude each other."""

    number: int
    alternatives: list[Alternative]
    particles: ParticleSet

    @cached_property
    def home(self) -> int:
        """The uplink nearest the anchor behind which it moves a frame. Deeper frames follow."""
        forest = self.particles.likeliest.forest
        uplinks = forest.uplinks[
            np.concatenate(
                [alternative.frames[: alternative.count] for alternative in self.alternatives]
            )
        ]
        return -1 if uplinks.min() < 0 else int(uplinks[forest.depths[uplinks].argmin()])

    @cached_property
    def lost(self) -> float:
        """The odds of the alternatives that were cut from it."""
        scope = set().union(*(alternative.scope for alternative in self.alternatives))
        return sum(odds for edge, odds in self.particles.lost.items() if edge in scope)


class Ambiguities:
    """A view of the particle set, which holds until its alternatives or its bridges change."""

    def __init__(self, particles: ParticleSet) -> None:
        self._particles = particles

    def offsets(self, frames: Ints) -> list[Marginals]:
        """Measures to apply to `frames` in turn. Those that move different frames share one."""
        base = self._particles.likeliest
        movers = {
            self._ambiguity_of[alternative]
            for alternative in moving(self._particles.alternatives, frames)
        }
        uplinks, turns = base.forest.uplinks[frames], np.zeros(len(frames), np.int64)
        rounds: dict[int, list[tuple[_Ambiguity, Ints]]] = {}
        for ambiguity in sorted(movers, key=lambda ambiguity: ambiguity.number):
            last = max(alternative.last for alternative in ambiguity.alternatives)
            first = min(alternative.frames[0] for alternative in ambiguity.alternatives)
            lines = np.flatnonzero(
                (frames >= first) & (frames <= last) & (uplinks == ambiguity.home)
            )
            lines = lines[
                np.any(
                    [
                        alternative.slots_of(frames[lines]) >= 0
                        for alternative in ambiguity.alternatives
                    ],
                    0,
                )
            ]
            if len(lines):
                turns[lines] = turn = int(turns[lines].max()) + 1
                rounds.setdefault(turn, []).append((ambiguity, lines))
        return [_measure(frames, found, base.model.group.size) for found in rounds.values()]

    @cached_property
    def _ambiguity_of(self) -> dict[Alternative, _Ambiguity]:
        groups = ambiguities_of(
            [alternative for alternative in self._particles.alternatives if alternative.count]
        )
        found = [
            _Ambiguity(number, alternatives, self._particles)
            for number, alternatives in enumerate(groups)
        ]
        return {
            alternative: ambiguity for ambiguity in found for alternative in ambiguity.alternatives
        }


def _measure(frames: Ints, found: list[tuple[_Ambiguity, Ints]], size: int) -> Marginals:
    counts, pruned = np.ones(len(frames), np.int64), np.zeros(len(frames))
    for ambiguity, lines in found:
        counts[lines] += len(ambiguity.alternatives)
    bounds = offsets_of(counts)
    poses, shares = np.tile(np.eye(size), (bounds[-1], 1, 1)), np.ones(bounds[-1])
    for ambiguity, lines in found:
        rows = bounds[lines, None] + np.arange(len(ambiguity.alternatives) + 1)
        shares[rows] = posterior = weights(ambiguity.alternatives)
        for k, alternative in enumerate(ambiguity.alternatives, 1):
            poses[rows[:, k]] = alternative.offsets_of(frames[lines], size)
        lost = posterior[0] * ambiguity.lost
        pruned[lines] = lost / (1 + lost)
    return Marginals(bounds, poses, shares, pruned)
