"""Edges with no open bridge in their way, judged by the map a wave at a time."""

from dataclasses import dataclass, field

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior import structure
from measync_ros.solver.posterior.forecast import Forecast, portions
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.seeds import Seed
from measync_ros.solver.posterior.shortcut import take_obvious

_SEASONED = 128  # samples from which the noise is known well enough for the shortcut
_SURPRISE = 5.0  # nats by which an edge may fit worse after the others of its wave than alone


@dataclass(frozen=True)
class Wave:
    """What one wave leaves behind."""

    undecided: Ints
    contested: list[int] = field(default_factory=list)  # edges that the map contradicts
    seeds: list[Seed] = field(default_factory=list)  # the runners-up


def judge_wave(particle: Particle, edges: Ints) -> Wave:
    """Decide at least one of `edges`."""
    ledger = particle.ledger
    wave = Wave(take_obvious(particle, edges) if particle.noise.samples >= _SEASONED else edges)
    if len(wave.undecided):
        particle.descend()
        first, *later = portions(particle, wave.undecided)
        wave = _decide(particle, Forecast(particle, first))
        wave = Wave(np.concatenate((*later, wave.undecided)), wave.contested, wave.seeds)

    if ledger.waiting or ledger.cleared:
        for edge in set(edges.tolist()).difference(wave.undecided.tolist()):
            ledger.waiting.pop(edge, None)
            ledger.cleared.discard(edge)
    rows = particle.terms.choices[edges]
    if structure.crosses(particle, rows[rows != NONE]):
        structure.reopen(particle)
    return wave


def _decide(particle: Particle, forecast: Forecast) -> Wave:
    """Decide the edges that the map decides, or else the least doubtful one."""
    edges, contenders = forecast.edges, forecast.contenders()
    lines, seeds = np.flatnonzero(~contenders.any(1)), []
    if not len(lines):
        line = int(forecast.at_best(forecast.log_plan).argmax())
        lines, odds = np.array([line]), forecast.log_plan[line] - forecast.log_plan[line].max()
        seeds = [
            Seed({int(edges[line]): int(forecast.rows[line, column])}, odds[column])
            for column in np.flatnonzero(contenders[line])
        ]
    rows = forecast.at_best(forecast.rows)
    refused, taken = lines[rows[lines] == NONE], lines[rows[lines] != NONE]

    if len(joining := taken[~particle.joined(rows[taken])][:1]):  # it outdates the forecast
        structure.join(particle, rows[joining], np.zeros(1, np.bool_))
        refused, taken = refused[:0], joining
    elif len(taken):
        taken = _take(particle, forecast, taken)
        if forecast.loose()[taken].any():  # bending far may bring within reach what was missed
            refused = refused[:0]
    done = np.concatenate((taken, refused))
    forecast.record(done)
    misfits = taken[forecast.at_best(forecast.costs)[taken] > 0]
    return Wave(np.delete(edges, done), [*edges[refused].tolist(), *edges[misfits].tolist()], seeds)


def _take(particle: Particle, forecast: Forecast, lines: Ints) -> Ints:
    """Choose the best options of `lines`, as far as they agree with each other."""
    model, ledger, cost = particle.model, particle.ledger, particle.noise.cost
    rows, chi2 = forecast.at_best(forecast.rows)[lines], forecast.in_sequence(lines)
    alone, ranks = forecast.at_best(forecast.chi2)[lines], model.ranks[rows]
    agrees = cost(chi2, ranks) - cost(alone, ranks) < _SURPRISE + 0.5 * model.group.dim
    count = len(lines) if agrees[1:].all() else 1 + int(agrees[1:].argmin())
    lines, rows = lines[:count], rows[:count]
    edges = forecast.edges[lines]

    particle.choose(edges, rows)
    particle.expect(rows)
    ledger.margins[edges] = model.prior_odds(rows) - forecast.at_best(forecast.costs)[lines]
    ledger.mark(Mark.UNTESTED | Mark.PIONEER, edges[forecast.loose()[lines]])
    ledger.innovations[edges] = chi2[:count]
    return lines
