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


def reopenings(particle: Particle, occasion: Occasion) -> list[Proposal]:
    """For each held place, take a loop that it refuses and judge the steps near its ends afresh."""
    if not occasion.review:
        return []
    model, ends, ages = particle.model, particle.terms.ends, particle.model.schedule.ages
    held, proposals = particle.terms.choices[particle.terms.choices != NONE], []
    steps = held[(model.sources[held] == ODOMETRY) & model.ambiguous[model.owners[held]]]
    refused = model.heaviest[particle.refused()]
    for rows in model.by_place(refused[np.isin(model.places[refused], model.places[held])]):
        near = steps[np.abs(ages[ends[steps, :1]] - ages[ends[rows[0]]]).min(1) <= NEARBY]
        edge, pending = int(model.owners[rows[0]]), model.owners[[*near, *rows]].tolist()
        for row in model.options(edge) if len(near) > 1 else ():
            proposals.append(Proposal({edge: row}, PLAUSIBLE / 2, pending[:]))
    return proposals
