"""Ambiguous steps that were settled wrongly, but so that their errors cancel.

The map around them is right, and only a loop that ends between them is refused.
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
    model, choices, ages = particle.model, particle.terms.choices, particle.model.schedule.ages
    if not occasion.review:
        return []
    held, refused = choices[choices != NONE], particle.refused()
    steps = held[(model.sources[held] == ODOMETRY) & model.ambiguous[model.owners[held]]]
    places, firsts = np.unique(model.places[model.heaviest[refused]], return_index=True)
    proposals = []
    for edge in refused[firsts[np.isin(places, model.places[held])]].tolist():
        gaps = ages[model.graph.ends[steps, 0], None] - ages[model.graph.ends[model.heaviest[edge]]]
        if len(near := model.owners[steps[np.abs(gaps).min(1) <= NEARBY]]) > 1:
            mates = refused[
                model.places[model.heaviest[refused]] == model.places[model.heaviest[edge]]
            ]
            pending = [*near.tolist(), *mates.tolist()]
            proposals += [
                Proposal({edge: row}, PLAUSIBLE / 2, pending[:]) for row in model.options(edge)
            ]
    return proposals
