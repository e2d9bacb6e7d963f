"""Earlier decisions, looked at again with all that has come since."""

import math

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.gating import gate
from measync_ros.graph.paths import find_bridges
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.association.plan import Plan, portions
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.smoother.decisions import Mark
from measync_ros.solver.posterior.smoother.particle import Particle
from measync_ros.solver.posterior.smoother.weights import reweigh

_CERTAIN = 1 - 1e-5  # a posterior that only a surprise puts in doubt again
_RELUCTANCE = 1e-3  # nats by which an option must beat the chosen one


def uncertain(particle: Particle, rescaled: bool) -> Ints:
    """The edges whose choice or plan could have changed, in order of time.

    The cluster of an edge that is off by much comes into doubt as well.
    """
    model, decisions, choices = particle.model, particle.decisions, particle.terms.choices
    edges = np.flatnonzero(particle.judged())
    edges = edges[model.ambiguous[edges] | (model.none_masses[edges] > 0)]
    held = choices[edges] != NONE
    due = ~held | decisions.has(Mark.UNTESTED, edges) | rescaled
    due |= model.ambiguous[edges] & (decisions.plan[choices[edges]] < _CERTAIN)
    surprise = gate(model.group.dim) * particle.noise.variance
    strained = np.square(particle.linear_residuals(edges[held])).sum(1) > surprise
    np.minimum.at(decisions.odds, model.clusters[choices[edges[held][strained]]], -PLAUSIBLE)
    due[held] |= strained
    edges = edges[due & ~find_bridges(particle.terms, particle.frame_count)[edges]]
    ages = model.schedule.ages[model.graph.ends[model.heaviest[edges]]]
    return edges[np.argsort(ages.max(1), kind="stable")]


def review(particle: Particle, edges: Ints) -> tuple[Ints, list[Proposal]]:
    """Renew the plan of `edges`, leaving each out of the map in turn.

    Returns those whose choice is no longer the best, and the runners-up that matter.
    """
    model, decisions = particle.model, particle.decisions
    edges = edges[particle.judged(edges)]
    edges = edges[~np.isin(edges, list(decisions.waiting)) & (particle.forest.outers[edges] < 0)]
    particle.descend()
    outdated, proposals = [], []
    for portion in portions(particle, edges):
        plan = Plan(particle, portion)
        sound, current = plan.sound, plan.rows == particle.terms.choices[portion, None]
        plan.record(np.flatnonzero(sound))
        decisions.mark(Mark.UNTESTED, portion[sound & ~plan.loose()], False)

        standing = np.where(current, plan.log_plan, -math.inf).max(1)
        beaten = sound & (plan.at_best(plan.log_plan) > standing + _RELUCTANCE)
        overruled = beaten & ~decisions.has(Mark.TRIED, portion)
        outdated += portion[overruled].tolist()
        contenders, clusters = plan.contenders(), model.clusters[model.heaviest[portion]]
        contenders[beaten, plan.best[beaten]] = True
        for line, column in np.argwhere(contenders & ~current & (sound & ~overruled)[:, None]):
            log_weight = plan.log_plan[line, column] - standing[line]
            changes = {int(portion[line]): int(plan.rows[line, column])}
            mates = beaten & (clusters == clusters[line]) & beaten[line]
            proposals.append(Proposal(changes, log_weight, portion[mates].tolist()))
    return np.array(outdated, np.int64), proposals


def conclude(particle: Particle) -> None:
    """Edges that a trial chose since the last review still count in full, and as certain."""
    reweigh(particle, thorough=True)
    edges = uncertain(particle, rescaled=False)
    rows = particle.terms.choices[edges]
    review(particle, edges[(rows != NONE) & (particle.decisions.plan[rows] == 1)])
