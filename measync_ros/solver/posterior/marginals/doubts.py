"""The measures by which the open doubts move frames."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.table import offsets_of
from measync_ros.solver.objective import Marginals
from measync_ros.solver.posterior.hypotheses.population import Population
from measync_ros.solver.posterior.hypotheses.rivals import Rival, doubts, moving, weights


@dataclass(eq=False)
class _Doubt:
    """Rivals that exclude each other."""

    number: int
    rivals: list[Rival]
    population: Population

    @cached_property
    def home(self) -> int:
        """The gate nearest the anchor behind which it moves a frame. Deeper frames follow."""
        forest = self.population.likeliest.forest
        gates = forest.gates[np.concatenate([rival.frames[: rival.count] for rival in self.rivals])]
        return -1 if gates.min() < 0 else int(gates[forest.depths[gates].argmin()])

    @cached_property
    def lost(self) -> float:
        """The odds of the rivals that were cut from it."""
        scope = set().union(*(rival.scope for rival in self.rivals))
        return sum(odds for edge, odds in self.population.lost.items() if edge in scope)


class Doubts:
    """A view of the population, which holds until its rivals or its bridges change."""

    def __init__(self, population: Population) -> None:
        self._population = population

    def offsets(self, frames: Ints) -> list[Marginals]:
        """Measures to apply to `frames` in turn. Doubts that move different frames share one."""
        base = self._population.likeliest
        movers = {self._doubt_of[rival] for rival in moving(self._population.rivals, frames)}
        gates, turns = base.forest.gates[frames], np.zeros(len(frames), np.int64)
        rounds: dict[int, list[tuple[_Doubt, Ints]]] = {}
        for doubt in sorted(movers, key=lambda doubt: doubt.number):
            last = max(rival.last for rival in doubt.rivals)
            first = min(rival.frames[0] for rival in doubt.rivals)
            lines = np.flatnonzero((frames >= first) & (frames <= last) & (gates == doubt.home))
            lines = lines[np.any([rival.slots_of(frames[lines]) >= 0 for rival in doubt.rivals], 0)]
            if len(lines):
                turns[lines] = turn = int(turns[lines].max()) + 1
                rounds.setdefault(turn, []).append((doubt, lines))
        return [_measure(frames, found, base.model.group.size) for found in rounds.values()]

    @cached_property
    def _doubt_of(self) -> dict[Rival, _Doubt]:
        groups = doubts([rival for rival in self._population.rivals if rival.count])
        found = [_Doubt(number, rivals, self._population) for number, rivals in enumerate(groups)]
        return {rival: doubt for doubt in found for rival in doubt.rivals}


def _measure(frames: Ints, found: list[tuple[_Doubt, Ints]], size: int) -> Marginals:
    counts, pruned = np.ones(len(frames), np.int64), np.zeros(len(frames))
    for doubt, lines in found:
        counts[lines] += len(doubt.rivals)
    bounds = offsets_of(counts)
    poses, shares = np.tile(np.eye(size), (bounds[-1], 1, 1)), np.ones(bounds[-1])
    for doubt, lines in found:
        rows = bounds[lines, None] + np.arange(len(doubt.rivals) + 1)
        shares[rows] = posterior = weights(doubt.rivals)
        for k, rival in enumerate(doubt.rivals, 1):
            poses[rows[:, k]] = rival.offsets_of(frames[lines], size)
        lost = posterior[0] * doubt.lost
        pruned[lines] = lost / (1 + lost)
    return Marginals(bounds, poses, shares, pruned)
