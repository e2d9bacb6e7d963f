"""Which of two particles is likelier, under Laplace's approximation."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from measync_ros.arrays import Bools, Floats, Ints, distinct
from measync_ros.graph.terms import NONE, edges_at
from measync_ros.solver.posterior.forecast import PLAUSIBLE, WIDTH
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.places import news, places

_SLACK = 1e-9  # keeps a system regular where its edges alone hold part of the map
_BETRAYAL = 1e-12  # the prior charged for a trusted edge that is left waiting


@dataclass(frozen=True)
class Comparison:
    """A trial against the particle that it was forked from."""

    changed: Ints  # the edges whose choices differ
    log_odds: float  # for the trial
    separation: float  # the χ² between the two maps
    displaced: Ints  # the frames in which they differ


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
    shared, count = ~differs[base.model.owners[rows]], len(rows)
    chi2 = np.square(before).sum(1), np.square(after).sum(1)
    gains = base.gains[base.model.owners[rows[shared]]] ** 2
    strain = gains @ (chi2[1][:count] - chi2[0])[shared]  # on the edges that both hold

    log_odds = _log_evidence(trial, edges, own, chi2[1][count:], max(strain, 0.0))
    log_odds -= _log_evidence(base, edges, rows[~shared], chi2[0][~shared], max(-strain, 0.0))
    log_odds += _echoes(base, changed[trial.terms.choices[changed] == NONE])
    log_odds -= _unfelt(base, trial, changed[base.terms.choices[changed] == NONE])
    apart = np.square(after[:count] - before).sum(1) / base.noise.scale
    if apart[shared].sum() < base.model.same_mode:
        moved = _cut_off(base, differs, moved)
    return Comparison(changed, log_odds, float(apart.sum()), moved)


def log_odds_whole(base: Particle, other: Particle) -> float:
    """For a particle that shares the edges of `base`, but need share no choice or pose."""
    edges, log_odds = np.flatnonzero(base.ledger.has(Mark.JUDGED, slice(None))), 0.0
    for sign, own in (1, other), (-1, base):
        held = edges[own.terms.choices[edges] != NONE]
        rows = own.terms.choices[held]
        chi2 = np.square(own.residuals(rows)).sum(1)
        log_odds += sign * _log_evidence(own, edges, rows, chi2, 0.0)
    held, rival = base.terms.choices[edges] != NONE, other.terms.choices[edges] != NONE
    return (
        log_odds + _echoes(base, edges[held & ~rival]) - _unfelt(base, other, edges[rival & ~held])
    )


def _cut_off(base: Particle, differs: Bools, moved: Ints) -> Ints:
    """Those of `moved` that only changed edges tie to their anchor; if there are none, all.

    A flipped landmark bends the whole map a little. Leaving that out keeps its doubt its own.
    """
    rows, size = base.terms.choices, base.frame_count
    ends = base.terms.ends[rows[(rows != NONE) & ~differs]]
    parts = connected_components(coo_array((np.ones(len(ends)), tuple(ends.T)), (size, size)))[1]
    loose = moved[parts[moved] != parts[base.forest.anchors[moved]]]
    return loose if len(loose) else moved


def _log_evidence(particle: Particle, edges: Ints, own: Ints, chi2: Floats, strain: float) -> float:
    """log prior + log likelihood − ½ log det H, but for what the other particle shares.

    `own` are the rows that it alone holds, with their `chi2`. The `strain` that they put on shared
    edges counts with the worst of them, as it would in that edge's innovation.
    Densities are relative to the flat one of "false", which is also each frame's prior.
    """
    model, noise, rows = particle.model, particle.noise, particle.terms.choices[edges]
    settled = rows[(rows != NONE) & (particle.forest.outers[edges] < 0)]  # an open bridge sums to 1
    refused = model.none_masses[edges[rows == NONE]]
    priors = np.log(model.masses[settled]).sum() + np.log(refused.clip(_BETRAYAL)).sum()
    fit = 0.0
    if len(own):
        chi2 = chi2 + strain * (np.arange(len(own)) == chi2.argmax())
        fit = (_peaks(particle, own) - noise.cost(chi2, model.ranks[own])).sum()
    flat = np.count_nonzero(particle.terms.free) * np.log(model.flat / noise.scale).sum()
    return float(priors + fit - 0.5 * (particle.factor.tree.log_pivots.sum() + flat))


def _peaks(particle: Particle, rows: Ints) -> Floats:
    return np.asarray(0.5 * np.log1p(particle.model.spans[rows] / particle.noise.scale).sum(1))


def _unfelt(base: Particle, trial: Particle, edges: Ints) -> float:
    """The evidence that `edges`, which `trial` alone accepts, keep in `base`.

    Those that only wait there may yet do as well, or else any guess would beat patience.
    """
    waits = np.isin(edges, list(base.ledger.waiting))
    hope = 0.0
    if waits.any():
        bridges = np.flatnonzero(base.forest.outers >= 0)
        settled = trial.terms.choices[bridges[trial.forest.outers[bridges] < 0]]
        hope = np.log(base.model.masses[settled[settled != NONE]]).sum()
        hope += last_gains(trial, edges[waits]).sum()
    return _echoes(trial, edges[~waits]) + max(hope, 0.0)


def _echoes(holder: Particle, edges: Ints) -> float:
    """The evidence that `edges`, which `holder` accepts, keep when they are refused.

    Edges from one look-alike place agree with each other whether they are true or not. So past
    the first of each place, most of their fit says nothing.
    """
    if len(edges) < 2:
        return 0.0
    leaders = places(holder.model, holder.terms.choices[edges])
    order = np.argsort(leaders, kind="stable")
    gains = last_gains(holder, edges[order[leaders[order] != order]], unstrained=True)
    return float((gains.clip(0) - news(gains)).sum())


def last_gains(holder: Particle, edges: Ints, unstrained: bool = False) -> Floats:
    """The nats that `edges` would gain over "false" if they came last, the last of them first.

    `unstrained` spares them any unusual strain on the other edges, which `compare` charges once.
    """
    model, dim, gains = holder.model, holder.model.group.dim, np.zeros(len(edges))
    for start in range(0, len(edges), WIDTH):
        own = edges[start : start + WIDTH]
        rows, jacobians = holder.terms.choices[own], holder.terms.jacobians[own, :, dim:-1]
        joint = np.einsum("aij,ajbk->aibk", jacobians, holder.covariance(holder.terms.ends[rows]))
        leverage = np.einsum("aibk,blk->aibl", joint, jacobians).reshape(len(own) * dim, -1)
        # Their joint innovation covariance, without them in the map, is (I − leverage)⁻¹.
        lower, failed = dpotrf((1 + _SLACK) * np.eye(len(leverage)) - leverage, lower=True)
        if not failed:
            misses = holder.misses(own) * holder.gains[own, None]
            white = solve_triangular(lower, misses.ravel(), lower=True, check_finite=False)
            chi2 = np.square(white).reshape(-1, dim).sum(1)
            if unstrained:
                usual = model.ranks[rows] * holder.noise.scale * holder.noise.spread
                chi2 = np.minimum(chi2, np.square(misses).sum(1) + usual)
            costs = holder.noise.cost(chi2, model.ranks[rows])
            costs -= np.log(lower.diagonal()).reshape(-1, dim).sum(1)
            priors = model.prior_odds(rows).clip(None, -PLAUSIBLE)
            gains[start : start + WIDTH] = priors + _peaks(holder, rows) - costs
    return gains
