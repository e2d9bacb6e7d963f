"""Edges with no open bridge in their way, judged by the map a batch at a time."""

from dataclasses import dataclass, field

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.association.plan import Plan, portions
from measync_ros.solver.posterior.association.shortcut import take_obvious
from measync_ros.solver.posterior.model.proposal import Proposal
from measync_ros.solver.posterior.smoother import structure
from measync_ros.solver.posterior.smoother.decisions import Mark
from measync_ros.solver.posterior.smoother.particle import Particle

_SEASONED = 128  # samples from which the noise is known well enough for the shortcut
_SURPRISE = 5.0  # nats by which an edge may fit worse after the others of its batch than alone


@dataclass(frozen=True)
class Remainder:
    """What one batch leaves behind."""

    undecided: Ints
    proposals: list[Proposal] = field(default_factory=list)  # the runners-up


def judge_batch(particle: Particle, edges: Ints) -> Remainder:
    """Decide at least one of `edges`."""
    decisions = particle.decisions
    remainder = Remainder(
        take_obvious(particle, edges) if particle.noise.samples >= _SEASONED else edges
    )
    if len(remainder.undecided):
        particle.descend()
        first, *later = portions(particle, remainder.undecided)
        remainder = _decide(particle, Plan(particle, first))
        remainder = Remainder(np.concatenate((*later, remainder.undecided)), remainder.proposals)

    if decisions.waiting or decisions.cleared:
        for edge in set(edges.tolist()).difference(remainder.undecided.tolist()):
            decisions.waiting.pop(edge, None)
            decisions.cleared.discard(edge)
    rows = particle.terms.choices[edges]
    if structure.crosses(particle, rows[rows != NONE]):
        structure.reopen(particle)
    return remainder


def _decide(particle: Particle, plan: Plan) -> Remainder:
    """Decide the edges that the map decides, or else the least doubtful one."""
    edges, contenders = plan.edges, plan.contenders()
    lines, proposals = np.flatnonzero(~contenders.any(1)), []
    if not len(lines):
        line = int(plan.at_best(plan.log_plan).argmax())
        lines, odds = np.array([line]), plan.log_plan[line] - plan.log_plan[line].max()
        proposals = [
            Proposal({int(edges[line]): int(plan.rows[line, column])}, odds[column])
            for column in np.flatnonzero(contenders[line])
        ]
    rows = plan.at_best(plan.rows)
    refused, taken = lines[rows[lines] == NONE], lines[rows[lines] != NONE]

    if len(joining := taken[~particle.joined(rows[taken])][:1]):  # it outdates the plan
        structure.join(particle, rows[joining], np.zeros(1, np.bool_))
        refused, taken = refused[:0], joining
    elif len(taken):
        taken = _take(particle, plan, taken)
        if plan.loose()[taken].any():  # bending far may bring within reach what was missed
            refused = refused[:0]
    done = np.concatenate((taken, refused))
    plan.record(done)
    return Remainder(np.delete(edges, done), proposals)


def _take(particle: Particle, plan: Plan, lines: Ints) -> Ints:
    """Choose the best options of `lines`, as far as they agree with each other."""
    model, decisions = particle.model, particle.decisions
    alone = plan.at_best(plan.ratios)[lines]
    agrees = plan.in_sequence(lines) > alone - _SURPRISE - 0.5 * model.group.dim
    count = len(lines) if agrees[1:].all() else 1 + int(agrees[1:].argmin())
    lines = lines[:count]
    rows, loose = plan.at_best(plan.rows)[lines], plan.loose()[lines]
    particle.choose(plan.edges[lines], rows)
    particle.expect(rows)
    decisions.mark(Mark.UNTESTED, plan.edges[lines[loose]])
    odds = alone[:count] + model.prior_odds(rows)
    np.minimum.at(decisions.odds, model.clusters[rows[loose]], odds[loose])
    return lines
