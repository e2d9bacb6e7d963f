"""Ambiguous steps that were settled wrongly, in a map that is right around them.

Only a loop that ends among them is refused.
"""

import numpy as np

from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.model.noise import ODOMETRY
from measync_ros.solver.posterior.model.places import NEARBY
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.moves.move import Occasion
from measync_ros.solver.posterior.smoother.particle import Particle


class Reopening:
    """For each held place, take a loop that it refuses and judge the steps near its ends afresh."""

    def __init__(self) -> None:
        self._seen: set[int] = set()  # hashes of the rows at stake, which are tried but once

    def propose(self, particle: Particle, occasion: Occasion) -> list[Proposal]:
        if not occasion.review:
            return []
        model, ends, ages = particle.model, particle.terms.ends, particle.model.schedule.ages
        held, proposals = particle.terms.choices[particle.terms.choices != NONE], []
        steps = held[(model.sources[held] == ODOMETRY) & model.ambiguous[model.owners[held]]]
        refused = model.heaviest[particle.refused()]
        for rows in model.by_place(refused[np.isin(model.places[refused], model.places[held])]):
            near = steps[np.abs(ages[ends[steps, :1]] - ages[ends[rows[0]]]).min(1) <= NEARBY]
            if len(near) > 1 and (name := hash((*near, *rows))) not in self._seen:
                self._seen.add(name)
                edge, pending = int(model.owners[rows[0]]), model.owners[[*near, *rows]].tolist()
                options = model.options(edge)
                proposals += [Proposal({edge: row}, PLAUSIBLE / 2, pending[:]) for row in options]
        return proposals
