"""Loops that the map all but predicts are taken first and checked after, with no covariance.

A step turns residuals r into S⁻¹r, so their product is the innovation's χ² that a plan
would have given.
"""

import numpy as np
from scipy.special import chdtri

from measync_ros.arrays import Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.smoother.particle import Particle
from measync_ros.solver.posterior.smoother.structure import believe

_REACH = 3000.0  # χ² by the edge's own noise. A step no larger can be undone.
_MARGIN = 9.0  # nats by which landing that near must beat chance, and the other hypotheses
_LEAD = 10.0  # the factor by which the other hypotheses' χ² must be larger
_ALARM = 1e-4  # the share of true edges that the check sends on to a plan, if Gaussian


def take_obvious(particle: Particle, edges: Ints) -> Ints:
    """Admit those of `edges` that leave no doubt. Return the others."""
    model, noise = particle.model, particle.noise
    dim, rows = model.group.dim, model.usable(edges)
    particle.foresee()
    before = particle.residuals(rows)
    chi2 = np.square(before).sum(1) / noise.scale + dim
    # The density of landing within this χ² of the prediction, against the flat one of "false".
    odds = 0.5 * (np.log1p(model.spans[rows] / noise.scale).sum(1) - dim * np.log(chi2))
    margins = odds + model.prior_odds(rows)
    obvious = (chi2 < _REACH) & (margins > _MARGIN) & particle.joined(rows)
    if len(rows) > len(edges):
        firsts, lines = model.firsts(rows), model.lines(rows)
        scores = np.log(model.masses[rows]) - noise.cost(chi2 * noise.scale, dim)
        beaten = scores < np.maximum.reduceat(scores, firsts)[lines] - _MARGIN
        beaten &= chi2 > _LEAD * np.minimum.reduceat(chi2, firsts)[lines]
        obvious &= ~beaten & (np.bincount(lines, ~beaten) == 1)[lines]
    if not obvious.any():
        return edges

    rows, before, taken = rows[obvious], before[obvious], model.owners[rows[obvious]]
    particle.choose(taken, rows)
    particle.expect(rows)
    particle.follow()
    after = particle.linear_residuals(taken)
    scale = noise.variance
    jointly = (before * after).sum() <= scale * chdtri(dim * len(taken), _ALARM)
    sound = jointly & (np.square(after).sum(1) <= scale * chdtri(dim, _ALARM))
    particle.choose(taken[~sound], NONE)

    rows, taken = rows[sound], taken[sound]
    believe(particle, taken, rows)
    return edges[particle.terms.choices[edges] == NONE]
