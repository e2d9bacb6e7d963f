"""Second thoughts: refused edges that would fit if a few accepted ones were false."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from measync_ros.arrays import Bools, Ints
from measync_ros.graph.edges import Kind
from measync_ros.graph.paths import shortest_path
from measync_ros.graph.terms import NONE, edges_at
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.places import NEARBY, ages_of, near, news
from measync_ros.solver.posterior.seeds import Seed
from measync_ros.solver.posterior.tours import Tour, close

_DETOURS = 3  # the most places that one revision may doubt at once
_PARTNERS = 6  # of the latest charges are asked whether they agree with a new one
_PATIENCE = 1.5  # allies are tried again only once their support has grown by this factor
_AGREEING = math.log(0.1)  # a path that gives an edge lower odds contradicts it
_REMOTE = -100.0  # nats: no allies make up for a path that contradicts it by more
_OUT_OF_REACH = 25.0  # nats: more than the other edges of one place can add
_SHORTFALL = 2.0  # nats by which support may fall short of the stake and still earn a trial


@dataclass
class Charge:
    """A refused hypothesis, and what stands between it and a path that agrees with it."""

    row: int
    suspects: list[int]  # edges on the paths that contradict it, and the others of their places
    bridges: dict[int, int]  # shaky edges on the agreeing path: the row that they would need
    stake: float  # nats: the least evidence that must be given up to cut all those paths
    support: float  # nats: its own evidence on the agreeing path, and that of its allies
    allies: list[int] = field(default_factory=list)  # refused edges that agree with it
    tried_at: float = 0.0  # their support at their last trial


class Revision:
    """Refused edges that agree with each other add up, until a trial is worth its cost."""

    def __init__(self) -> None:
        self._charges: deque[Charge] = deque(maxlen=8 * _PARTNERS)
        self._hopeless = np.full(2, -2 * NEARBY)  # a place whose other edges need not be heard

    def seeds(self, particle: Particle, contested: list[int]) -> list[Seed]:
        """Proposals in which some of the `contested` edges are true after all."""
        if not contested:
            return []
        model, choices = particle.model, particle.terms.choices
        charges = []
        if {int(model.owners[charge.row]) for charge in self._charges}.intersection(contested[-1:]):
            self._charges.clear()  # an appeal: the same edges are heard afresh
        for edge in dict.fromkeys(contested):
            if choices[edge] != NONE and model.none_masses[edge]:
                continue
            for rows in model.by_pair(edge).values():
                ages = ages_of(model, np.array(rows[:1]))[0]
                if near(ages, self._hopeless):
                    continue
                if charge := _charge(particle, rows):
                    self._enlist(particle, charge)
                    charges.append(charge)
                if not charge or charge.stake - charge.support > _OUT_OF_REACH:
                    self._hopeless = ages

        seeds, spoken_for = [], set[int]()
        for charge in sorted(charges, key=lambda charge: -charge.support):
            edge = int(model.owners[charge.row])
            if edge in spoken_for:
                charge.tried_at = charge.support
            elif charge.support >= max(charge.stake - _SHORTFALL, _PATIENCE * charge.tried_at) and (
                charge.suspects or charge.bridges or charge.allies
            ):
                charge.tried_at = charge.support
                spoken_for.update(charge.allies)
                seeds.append(_proposal(particle, charge))
        return seeds

    def _enlist(self, particle: Particle, charge: Charge) -> None:
        """Ally `charge` with the strongest earlier one that closes a cycle with it."""
        model, anchors, ends = particle.model, particle.forest.anchors, particle.terms.ends
        suspects, edge = set(charge.suspects), model.owners[charge.row]
        partners = [
            other
            for other in self._charges
            if (not suspects.isdisjoint(other.suspects) or not (suspects and other.suspects))
            and model.owners[other.row] != edge
            and particle.terms.choices[model.owners[other.row]] == NONE
            and (anchors[ends[other.row]] == anchors[ends[charge.row, 0]]).all()
        ][-_PARTNERS:]
        self._charges.append(charge)
        if not partners:
            return
        closings = close(
            particle, [_pairing(particle, charge.row, other.row) for other in partners]
        )
        ages = ages_of(model, np.array([charge.row, *(other.row for other in partners)]))
        gains = np.array([closing.log_ratios[0] for closing in closings])
        agreeing = gains > 0
        if (near(ages[1:], ages[0]) & agreeing).any():
            gains = news(gains)
        supports = np.where(agreeing, gains + [other.support for other in partners], -np.inf)
        if agreeing.any():
            ally = partners[int(supports.argmax())]
            charge.support, charge.tried_at = max(charge.support, supports.max()), ally.tried_at
            charge.allies = [int(model.owners[ally.row]), *ally.allies]


def _charge(particle: Particle, rows: list[int]) -> Charge | None:
    """Strike out the fallible edges of each path that contradicts `rows`, until one agrees."""
    model, terms = particle.model, particle.terms
    edge, (start, goal) = int(model.owners[rows[0]]), terms.ends[rows[0]]
    banned, stake, best = np.zeros(len(terms.choices), np.bool_), 0.0, None
    banned[edge] = True
    for detour in range(_DETOURS + 1):
        links = shortest_path(terms, model.lengths, banned, start, goal)
        odds, picks = _testimony(particle, rows, links)
        suspects = [suspect for suspect in np.flatnonzero(banned).tolist() if suspect != edge]
        row = picks.pop(edge, rows[int(model.masses[rows].argmax())])
        bridges = {e: pick for e, pick in picks.items() if terms.choices[e] != pick}
        support = odds - math.log(max(model.none_masses[edge], 1e-100))
        if odds > _REMOTE and (best is None or support - stake > best.support - best.stake):
            best = Charge(row, suspects, bridges, stake, support)
        path = model.owners[links >> 1]
        fallible = path[model.none_masses[path] > 0]
        if odds > _AGREEING or not len(fallible) or detour == _DETOURS:
            break
        stake += _ban(particle, fallible, banned)
    return best


def _testimony(particle: Particle, rows: list[int], links: Ints) -> tuple[float, dict[int, int]]:
    """The log odds that a path gives the best of `rows`, and the hypotheses that this takes."""
    if not len(links):
        return 0.0, {}
    (closings,) = close(particle, [_tour(particle, rows, links)])
    odds = closings.log_priors + closings.log_ratios
    picks = closings.rows[odds.argmax()]
    return odds.max(), dict(zip(particle.model.owners[picks].tolist(), picks.tolist(), strict=True))


def _proposal(particle: Particle, charge: Charge) -> Seed:
    """Force the charge in or, if it needs shaky edges changed, open those and their cycles."""
    model, terms = particle.model, particle.terms
    edge = int(model.owners[charge.row])
    if not charge.bridges:
        return Seed({edge: charge.row}, 0.0, charge.allies + charge.suspects)
    banned = np.zeros(len(terms.choices), np.bool_)
    banned[[*charge.suspects, *charge.bridges]] = True
    for row in charge.bridges.values():
        for _ in range(_DETOURS):
            path = model.owners[shortest_path(terms, model.lengths, banned, *terms.ends[row]) >> 1]
            if len(loops := path[model.graph.kinds[path] != Kind.ODOMETRY.value]):
                _ban(particle, loops, banned)
    return Seed({}, 0.0, [edge, *charge.allies, *np.flatnonzero(banned).tolist()])


def _pairing(particle: Particle, row: int, other: int) -> Tour:
    """The cycle of two edges, which follows the map between their like ends."""
    model, rows = particle.model, np.array([row, other])
    (start, goal), far = particle.terms.ends[rows]
    ages = model.schedule.ages
    entry, exit_ = far if (ages[far[0]] < ages[far[1]]) == (ages[start] < ages[goal]) else far[::-1]
    crossings = np.column_stack((model.owners[rows], [goal, entry], [start, exit_]))
    return Tour(crossings, rows, np.zeros(2))


def _tour(particle: Particle, own: list[int], links: Ints) -> Tour:
    """The cycle of a path and the edge. Shaky and open edges on it offer all their hypotheses."""
    model, ends = particle.model, particle.terms.ends
    path, sides = links >> 1, links & 1
    edges = model.owners[path]
    loose = particle.ledger.has(Mark.SHAKY, edges) | (particle.forest.outers[edges] >= 0)
    loose &= ~model.scattered[edges]
    offered = model.usable(edges)
    steps = model.lines(offered)
    keep = loose[steps] | (offered == path[steps])
    rows = np.concatenate((own, offered[keep]))
    log_priors = np.log(model.masses[rows]) * np.concatenate(
        (np.ones(len(own)), loose[steps[keep]])
    )
    crossings = np.column_stack((edges, ends[path, sides], ends[path, 1 - sides]))
    return Tour(
        np.vstack(([model.owners[own[0]], *ends[own[0], ::-1]], crossings)), rows, log_priors
    )


def _ban(particle: Particle, edges: Ints, banned: Bools) -> float:
    """Ban `edges` and the loops of their places. Return the lightest place's evidence."""
    model, choices = particle.model, particle.terms.choices
    ages = ages_of(model, choices[edges])
    around = (ages[:, 1:] + np.arange(-NEARBY, NEARBY + 1)).clip(0, particle.frame_count - 1)
    others = np.unique(edges_at(particle.terms, model.schedule.by_age[np.unique(around)]))
    others = others[(model.graph.kinds[others] != Kind.ODOMETRY.value) & ~banned[others]]
    together = near(ages[:, None], ages_of(model, choices[others]))
    banned[others[together.any(0)]] = banned[edges] = True
    margins = particle.ledger.margins[others].clip(0)
    leaders = np.where(together, margins - news(margins), np.inf).min(1, initial=np.inf)
    return float((leaders + together @ news(margins)).min())
