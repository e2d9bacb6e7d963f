"""Which of two particles is likelier, under Laplace's approximation."""

from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats, Ints, distinct
from measync_ros.graph.terms import NONE, edges_at
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.places import ECHO, places


@dataclass(frozen=True)
class Comparison:
    """A trial against the particle that it was forked from."""

    changed: Ints  # the edges whose choices differ
    log_odds: float  # for the trial
    separation: float  # the χ² between the two maps


def compare(base: Particle, trial: Particle, moved: Ints) -> Comparison:
    """Weigh a trial that has moved those frames and no others."""
    differs = base.terms.choices != trial.terms.choices
    changed = np.flatnonzero(differs)
    reopened = np.flatnonzero((base.forest.outers >= 0) != (trial.forest.outers >= 0))
    edges = distinct(np.concatenate((changed, reopened, edges_at(base.terms, moved))))
    rows = base.terms.choices[edges]
    rows, own = rows[rows != NONE], trial.terms.choices[changed]
    own = own[own != NONE]
    before, after = base.residuals(rows), trial.residuals(np.concatenate((rows, own)))
    kept = np.concatenate((~differs[base.model.owners[rows]], np.ones(len(own), np.bool_)))

    log_odds = _log_evidence(trial, edges, np.concatenate((rows, own))[kept], after[kept])
    log_odds -= _log_evidence(base, edges, rows, before)
    log_odds += _echoes(base, changed[trial.terms.choices[changed] == NONE])
    log_odds -= _echoes(trial, changed[base.terms.choices[changed] == NONE])
    separation = np.square(after[: len(rows)] - before).sum() / base.noise.scale
    return Comparison(changed, log_odds, float(separation))


def _log_evidence(particle: Particle, edges: Ints, rows: Ints, residuals: Floats) -> float:
    """log prior + log likelihood − ½ log det H, over `edges`, whose chosen rows are `rows`.

    Densities are relative to the flat one of "false", which is also each frame's prior.
    """
    model, noise = particle.model, particle.noise
    settled = rows[particle.forest.outers[model.owners[rows]] < 0]  # an open bridge sums to 1
    refused = model.none_masses[edges[particle.terms.choices[edges] == NONE]]
    priors = np.log(model.masses[settled]).sum() + np.log(refused[refused > 0]).sum()
    fit = (
        _peaks(particle, rows).sum()
        - noise.cost(np.square(residuals).sum(1), model.ranks[rows]).sum()
    )
    flat = np.count_nonzero(particle.terms.free) * np.log(model.flat / noise.scale).sum()
    return float(priors + fit - 0.5 * (particle.factor.tree.log_pivots.sum() + flat))


def _peaks(particle: Particle, rows: Ints) -> Floats:
    return np.asarray(0.5 * np.log1p(particle.model.spans[rows] / particle.noise.scale).sum(1))


def _echoes(holder: Particle, edges: Ints) -> float:
    """The evidence that `edges`, which `holder` accepts, keep when they are refused.

    Edges from one look-alike place agree with each other whether they are true or not. So past
    the first of each place, most of their fit says nothing.
    """
    if len(edges) < 2:
        return 0.0
    model, rows = holder.model, holder.terms.choices[edges]
    gains = _peaks(holder, rows) - model.ranks[rows]
    gains += np.log(model.masses[rows] / model.none_masses[edges].clip(1e-12))
    repeats = places(model, rows) != np.arange(len(rows))
    return float(ECHO * gains[repeats].clip(0).sum())
