"""Earlier decisions, looked at again with all that has come since."""

import math

import numpy as np
from scipy.special import chdtri

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.paths import find_bridges
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.forecast import Forecast, portions
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.noise import Noise
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.seeds import Seed

_KNEE = 1e-3  # a Gaussian leaves this share of residuals beyond the point where weights fall
_REGAIN = 0.05  # a robust weight is renewed once it is off by this much, in its logarithm
_REWEIGHINGS = 8
_RELUCTANCE = 1e-3  # nats by which an option must beat the chosen one


def fit_noise(particle: Particle) -> Noise:
    """The noise that the particle's closed cycles show."""
    return Noise.fit(particle.ledger.innovations, particle.model.group.dim)


def reweigh(particle: Particle, thorough: bool) -> None:
    """Ease off edges that are off by more than both the stated and the learnt noise allow."""
    model = particle.model
    edges = np.flatnonzero(particle.terms.choices != NONE)
    knee = chdtri(model.group.dim, _KNEE) * max(1.0, particle.noise.scale)
    for _ in range(_REWEIGHINGS if thorough else 1):
        gains = np.sqrt(knee / _misfits(particle, edges).clip(knee))
        off = np.abs(np.log(gains / particle.gains[edges])) > _REGAIN
        if not off.any():
            return
        particle.invalidate(edges[off])
        particle.gains[edges[off]] = gains[off]
        particle.descend(thorough)


def review(particle: Particle) -> tuple[Ints, list[Seed]]:
    """Renew the plan of every edge whose choice could be in doubt, leaving each out in turn.

    Returns the edges whose choice is no longer the best, and the runners-up that matter.
    """
    model, ledger, choices = particle.model, particle.ledger, particle.terms.choices
    edges = np.flatnonzero(ledger.has(Mark.JUDGED, slice(None)))
    edges = edges[model.ambiguous[edges] | (model.none_masses[edges] > 0)]
    edges = edges[~find_bridges(particle.terms, particle.frame_count)[edges]]
    edges = edges[~np.isin(edges, list(ledger.waiting))]
    held = choices[edges] != NONE
    doubtful = ~held | model.ambiguous[edges] | ledger.has(Mark.PIVOTAL, edges)
    doubtful |= ledger.innovations[edges] == 0
    surprises = np.maximum(_misfits(particle, edges[held]), ledger.innovations[edges[held]])
    doubtful[held] |= surprises > chdtri(model.group.dim, _KNEE) * particle.noise.scale
    edges = edges[doubtful]
    edges = edges[np.argsort(model.schedule.ages[model.graph.ends[model.heaviest[edges]]].max(1))]

    outdated, seeds = [], []
    for portion in portions(particle, edges):
        forecast = Forecast(particle, portion)
        lines = np.flatnonzero(forecast.sound)
        forecast.record(lines)
        chosen = np.where(forecast.rows == choices[portion, None], forecast.log_plan, -math.inf)
        beaten = forecast.at_best(forecast.log_plan) > chosen.max(1) + _RELUCTANCE
        own = (forecast.rows == choices[portion, None]) & (forecast.rows != NONE)
        own &= forecast.sound[:, None] & (model.ranks[forecast.rows] == model.group.dim)
        ledger.innovations[portion[own.any(1)]] = forecast.chi2[own]
        contenders, tried = forecast.contenders(), ledger.has(Mark.TRIED, portion)
        contenders[beaten & tried, forecast.best[beaten & tried]] = True
        contenders &= (forecast.rows != choices[portion, None]) & (
            forecast.sound & (tried | ~beaten)
        )[:, None]
        outdated += portion[beaten & forecast.sound & ~tried].tolist()
        for line, column in np.argwhere(contenders):
            log_weight = forecast.log_plan[line, column] - chosen[line].max()
            seeds.append(Seed({int(portion[line]): int(forecast.rows[line, column])}, log_weight))
    return np.array(outdated, np.int64), seeds


def _misfits(particle: Particle, edges: Ints) -> Floats:
    """The stated χ² of each edge's chosen hypothesis, by the linear model."""
    terms = particle.terms.jacobians[edges]
    ends = particle.terms.ends[particle.terms.choices[edges]]
    steps = particle.factor.tree.step[ends].reshape(len(edges), terms.shape[2] - 1)
    misses = np.einsum("eij,ej->ei", terms[:, :, :-1], steps) + terms[:, :, -1]
    return np.asarray(np.square(misses).sum(1) / particle.gains[edges] ** 2)
