"""Places that the map was too loose to refute when they came, and that strain it now.

Their loops hold each other, so leaving out one at a time, as `review` does, finds nothing.
"""

import numpy as np

from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.evidence import last_gains
from measync_ros.solver.posterior.forecast import PLAUSIBLE, WIDTH
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.places import GROUP, ages_of, company, near, news
from measync_ros.solver.posterior.seeds import Seed

_APPEALS = 32  # of the latest refused edges get a new hearing on the map without the place


def strained_places(particle: Particle) -> list[Seed]:
    """Proposals in which a whole group of loops is false."""
    model, choices = particle.model, particle.terms.choices
    loops = np.flatnonzero(choices != NONE)
    loops = loops[model.none_masses[loops] > 0]
    loops = loops[model.schedule.observers[particle.terms.ends[choices[loops]]].all(1)]
    ages = ages_of(model, choices[loops])
    grouped = company(ages) == GROUP
    loops, ages, seeds = loops[grouped], ages[grouped], []
    judged = np.flatnonzero(particle.ledger.has(Mark.JUDGED, slice(None)))
    appeals = judged[choices[judged] == NONE][-_APPEALS:].tolist()
    unheard = particle.ledger.has(Mark.PIONEER, loops)
    while unheard.any():
        together = near(ages, ages[unheard.argmax()])
        unheard &= ~together
        if 1 < len(place := loops[together]) <= WIDTH:
            gains = last_gains(particle, place)
            if (log_weight := -float(gains[-1] + news(gains[:-1]).sum())) > PLAUSIBLE:
                seeds.append(Seed(dict.fromkeys(place.tolist(), NONE), log_weight, appeals))
    return seeds
