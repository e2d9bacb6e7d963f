"""What single paths of the map say of a refused edge, however strained the map as a whole is."""

import math
from dataclasses import dataclass, field

import numpy as np

from measync_ros.arrays import Bools, Ints
from measync_ros.graph.cycles import Cycle, fits
from measync_ros.graph.paths import shortest_path
from measync_ros.graph.table import offsets_of
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.places import neighbours, stake_of
from measync_ros.solver.posterior.tours import covariances_of

_REMOTE = -100.0  # nats: no allies make up for a path that contradicts an edge by more
# Past so many suspects each adds these nats to the stake, since they can hardly all be false.
_CROWD, _CROWD_PRICE = 32, 0.25
_AGREEING = math.log(0.1)  # a path that gives an edge lower odds contradicts it


@dataclass
class Charge:
    """A refused hypothesis, and what stands between it and a path that agrees with it."""

    row: int
    support: float = -math.inf  # nats: its evidence on that path
    stake: float = 0.0  # nats: the least evidence that must be given up to cut the other paths
    suspects: list[int] = field(default_factory=list)  # on those paths, and of their places
    bridges: dict[int, int] = field(default_factory=dict)  # shaky edges: the row that it needs
    path: set[int] = field(default_factory=set)


def charge_of(particle: Particle, rows: list[int], detours: int, reach: float) -> Charge:
    """Strike out the loops of each path that contradicts `rows`, until one agrees.

    It gives up after so many `detours`, or once more than `reach` nats are at stake.
    """
    model, terms = particle.model, particle.terms
    edge, (start, goal) = int(model.owners[rows[0]]), terms.ends[rows[0]].tolist()
    banned, stake = np.zeros(len(terms.choices), np.bool_), 0.0
    best = Charge(rows[int(model.masses[rows].argmax())])
    banned[edge] = True
    for detour in range(detours + 1):
        links = shortest_path(terms, model.lengths, banned, start, goal)
        path = model.owners[links >> 1]
        odds, picks = _testimony(particle, rows, links, [])
        support = odds - math.log(max(model.none_masses[edge], 1e-100))
        price = stake + _CROWD_PRICE * max(int(banned.sum()) - _CROWD, 0)
        if odds > _REMOTE and support - price > best.support - best.stake:
            row = picks.pop(edge, best.row)
            suspects = [suspect for suspect in np.flatnonzero(banned).tolist() if suspect != edge]
            bridges = {e: pick for e, pick in picks.items() if terms.choices[e] != pick}
            best = Charge(row, support, price, suspects, bridges, set(path.tolist()))
        fallible = path[model.none_masses[path] > 0]
        if odds > _AGREEING or not len(fallible) or detour == detours:
            break
        if (stake := stake + ban(particle, fallible, banned)) > reach:
            break
    return best


def agreement(
    particle: Particle, rows: list[int], others: list[int], suspects: list[int]
) -> tuple[float, list[int]]:
    """The log odds that two refused edges close a cycle, and the one of `rows` that does so."""
    model, terms = particle.model, particle.terms
    (start, goal), far, ages = terms.ends[rows[0]], terms.ends[others[0]], model.schedule.ages
    side = int((ages[far[0]] < ages[far[1]]) != (ages[start] < ages[goal]))
    edges, banned = model.owners[[rows[0], others[0]]], np.zeros(len(terms.choices), np.bool_)
    banned[edges] = banned[suspects] = True
    rails = []
    for a, b in (start, far[side]), (far[1 - side], goal):
        rails.append(shortest_path(terms, model.lengths, banned, a, b)[: None if a != b else 0])
        if a != b and not len(rails[-1]):
            return -math.inf, rows
    links = np.concatenate((rails[0], [2 * others[0] + side], rails[1]))
    odds, picks = _testimony(particle, rows, links, others)
    return odds, [picks.get(int(edges[0]), rows[0])]


def ban(particle: Particle, edges: Ints, banned: Bools) -> float:
    """Ban `edges` and the loops of their places. Return the lightest place's evidence."""
    others, together = neighbours(particle, edges)
    together &= ~banned[others]
    banned[others[together.any(0)]] = banned[edges] = True
    return float(stake_of(particle.ledger.margins[others], together).min())


def _testimony(
    particle: Particle, own: list[int], links: Ints, others: list[int]
) -> tuple[float, dict[int, int]]:
    """The log odds that a path gives the best of `own`, and the hypotheses that this takes.

    Shaky and open edges on it offer all their hypotheses, and so do those of `others`.
    """
    if not len(links):
        return 0.0, {}
    model, noise, edges = particle.model, particle.noise, particle.model.owners[links >> 1]
    loose = particle.ledger.has(Mark.SHAKY, edges) | (particle.forest.outers[edges] >= 0)
    loose &= ~model.scattered[edges]
    rows, steps = links >> 1, np.arange(len(links))
    if loose.any() or len(others) > 1:
        offered = model.usable(edges)
        steps = model.lines(offered)
        keep = loose[steps] | (offered == rows[steps]) | (offered[:, None] == others).any(1)
        rows, steps = offered[keep], steps[keep]
    first = np.ones(len(own), np.bool_)
    rows, legs = np.concatenate((own, rows)), np.concatenate((~first, steps + 1))
    cycle = Cycle(
        offsets_of(np.bincount(legs)),
        model.graph.poses[rows],
        covariances_of(particle, rows) * noise.scale,
        np.concatenate((first, links[steps] & 1 == 1)),
        np.log(model.masses[rows]) * np.concatenate((first, loose[steps])),
    )
    picks, log_priors, chi2, peaks, _ = fits(cycle, model.flat, bool(model.complete[own[0], 0]))
    odds = log_priors + peaks - noise.cost(chi2 * noise.scale, int(model.ranks[own[0]]))
    best = rows[picks[odds.argmax()]]
    return odds.max(), dict(zip(model.owners[best].tolist(), best.tolist(), strict=True))
