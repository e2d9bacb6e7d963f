"""Ambiguous steps that were settled wrongly, by a loop that fitted them by chance.

Later loops are then refused. They call in doubt what lies on their shortest cycle.
"""

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.paths import shortest_path
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.model.clusters import LOOK_ALIKE, NEARBY
from measync_ros.solver.posterior.model.noise import LOOPS, ODOMETRY
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.moves.move import MoveContext
from measync_ros.solver.posterior.smoother.particle import Particle


class Reopening:
    """For the refused loops of each cluster that is also held, or that has several."""

    def __init__(self) -> None:
        self._seen: set[int] = set()  # hashes of the rows at stake, which are tried but once

    def propose(self, particle: Particle, context: MoveContext) -> list[Proposal]:
        if not context.review:
            return []
        model, ends, ages = particle.model, particle.terms.ends, particle.model.schedule.ages
        held, proposals = particle.terms.choices[particle.terms.choices != NONE], []
        steps = held[(model.sources[held] == ODOMETRY) & model.ambiguous[model.owners[held]]]
        loops = held[model.sources[held] == LOOPS]
        for rows in model.by_cluster(model.heaviest[particle.refused()]) if len(steps) else ():
            if len(rows) < 2 and model.clusters[rows[0]] not in model.clusters[loops]:
                continue
            near = steps[np.abs(ages[ends[steps, :1]] - ages[ends[rows[0]]]).min(1) <= NEARBY]
            if (name := hash((*near, *rows))) in self._seen:
                continue
            self._seen.add(name)
            blamed = model.owners[_blamed(particle, rows[0], loops)].tolist()
            pending = model.owners[[*near, *rows]].tolist()
            proposals.append(Proposal({}, PLAUSIBLE / 2, pending, blamed))
        return proposals


def _blamed(particle: Particle, row: int, loops: Ints) -> Ints:
    """Of the held `loops`, the nearest of the clusters on the row's shortest cycle."""
    model, terms, ages = particle.model, particle.terms, particle.model.schedule.ages
    none = np.zeros(len(terms.choices), np.bool_)
    path = shortest_path(terms, model.lengths, none, *terms.ends[row].tolist()) >> 1
    loops = loops[np.isin(model.clusters[loops], model.clusters[path])]
    gaps = np.abs(np.sort(ages[terms.ends[loops]]) - np.sort(ages[terms.ends[row]])).sum(1)
    return loops[np.argsort(gaps, kind="stable")[:LOOK_ALIKE]]
