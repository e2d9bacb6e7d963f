"""Earlier decisions, looked at again with all that has come since."""

import math

import numpy as np
from scipy.special import chdtri

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.paths import find_bridges
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.forecast import Forecast, portions
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.seeds import Seed

_KNEE = 1e-3  # a Gaussian leaves this share of residuals beyond the point where weights fall
_CERTAIN = 1 - 1e-5  # a posterior that only a surprise puts in doubt again
_LENIENCE = 2.0  # times the learnt variance, which is itself an estimate
_REGAIN = 0.05  # a robust weight is renewed once it is off by this much, in its logarithm
_REWEIGHINGS = 8
_RELUCTANCE = 1e-3  # nats by which an option must beat the chosen one


def reweigh(particle: Particle, thorough: bool) -> None:
    """Ease off edges that are off by more than both the stated and the learnt noise allow."""
    model = particle.model
    edges = np.flatnonzero(particle.terms.choices != NONE)
    particle.catch_up()
    knee = chdtri(model.group.dim, _KNEE) * max(
        1.0, _LENIENCE * particle.noise.scale * particle.noise.spread
    )
    for _ in range(_REWEIGHINGS if thorough else 1):
        gains = np.sqrt(knee / _misfits(particle, edges).clip(knee))
        off = np.abs(np.log(gains / particle.gains[edges])) > _REGAIN
        if not off.any():
            return
        particle.invalidate(edges[off])
        particle.gains[edges[off]] = gains[off]
        particle.descend(thorough)


def doubtful(particle: Particle, all_ambiguous: bool) -> Ints:
    """The edges whose choice or plan could have changed, in order of time."""
    model, ledger, choices = particle.model, particle.ledger, particle.terms.choices
    edges = np.flatnonzero(ledger.has(Mark.JUDGED, slice(None)))
    edges = edges[model.ambiguous[edges] | (model.none_masses[edges] > 0)]
    held = choices[edges] != NONE
    due = ~held | ledger.has(Mark.UNTESTED, edges)
    due |= model.ambiguous[edges] & (all_ambiguous | (ledger.plan[choices[edges]] < _CERTAIN))
    surprises = np.maximum(_misfits(particle, edges[held]), ledger.innovations[edges[held]])
    noise = particle.noise
    due[held] |= surprises > chdtri(model.group.dim, _KNEE) * noise.scale * noise.spread
    edges = edges[due & ~find_bridges(particle.terms, particle.frame_count)[edges]]
    ages = model.schedule.ages[model.graph.ends[model.heaviest[edges]]]
    return edges[np.argsort(ages.max(1), kind="stable")]


def review(particle: Particle, edges: Ints) -> tuple[Ints, list[Seed]]:
    """Renew the plan of `edges`, leaving each out of the map in turn.

    Returns those whose choice is no longer the best, and the runners-up that matter.
    """
    ledger = particle.ledger
    edges = edges[~np.isin(edges, list(ledger.waiting)) & (particle.forest.outers[edges] < 0)]
    particle.catch_up()
    outdated, seeds = [], []
    for portion in portions(particle, edges):
        forecast = Forecast(particle, portion)
        sound, current = forecast.sound, forecast.rows == particle.terms.choices[portion, None]
        forecast.record(np.flatnonzero(sound))
        ledger.mark(Mark.UNTESTED, portion[sound & ~forecast.loose()], False)
        sampled = sound & (ledger.innovations[portion] > 0)
        ledger.innovations[portion[sampled]] = (forecast.chi2 * current).sum(1)[sampled]

        standing = np.where(current, forecast.log_plan, -math.inf).max(1)
        beaten = sound & (forecast.at_best(forecast.log_plan) > standing + _RELUCTANCE)
        overruled = beaten & ~ledger.has(Mark.TRIED, portion)
        outdated += portion[overruled].tolist()
        contenders = forecast.contenders()
        contenders[beaten, forecast.best[beaten]] = True
        for line, column in np.argwhere(contenders & ~current & (sound & ~overruled)[:, None]):
            log_weight = forecast.log_plan[line, column] - standing[line]
            seeds.append(Seed({int(portion[line]): int(forecast.rows[line, column])}, log_weight))
    return np.array(outdated, np.int64), seeds


def _misfits(particle: Particle, edges: Ints) -> Floats:
    return np.asarray(np.square(particle.misses(edges)).sum(1))
