"""Second thoughts: refused edges that would fit if a few accepted ones were false."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.edges import Kind
from measync_ros.graph.paths import shortest_path
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.places import ages_of, near, news
from measync_ros.solver.posterior.seeds import Seed
from measync_ros.solver.posterior.testimony import Charge, agreement, ban, charge_of

_DETOURS, _MOST_DETOURS = 3, 16  # places that one revision may doubt at once
_DETOUR_PRICE = 10.0  # nats of a suit's own backing for each further one
_REACH = 60.0  # nats: more than an edge and its allies elsewhere can add to that backing
_NEIGHBOURS, _PARTNERS = 2, 6  # suits asked whether they agree: of the same place, and of others
_ALLIANCE = -10.0  # nats: with less support of its own, a suit seeks no allies
_MEMORY = 48  # suits
_PATIENCE, _STRIDE = 1.5, 5.0  # a suit is heard again once grown by this factor and so many nats
_SHORTFALL = 2.0  # nats by which support may fall short of the stake and still earn a trial


@dataclass(eq=False)
class Suit:
    """Refused edges of one place, or of a run of places, each agreeing with the one before it."""

    rows: list[int]  # that the newest edge offers
    ages: Ints  # of its ends
    place: Ints  # those of the first edge of its place
    members: list[int] = field(default_factory=list)  # the earlier edges, newest first
    backing: float = 0.0  # nats that they add
    due: float = 0.0  # the backing at which it is heard next
    charge: Charge | None = None  # from its last hearing, with the support of all its allies
    allies: list[int] = field(default_factory=list)  # edges of other suits
    tried_at: float = 0.0  # its support at its last trial


class Revision:
    """Refused edges that agree with each other add up, until a trial is worth its cost."""

    def __init__(self) -> None:
        self._suits: deque[Suit] = deque(maxlen=_MEMORY)

    def seeds(self, particle: Particle, contested: list[int]) -> list[Seed]:
        """Proposals in which some of the `contested` edges are true after all."""
        if not contested:
            return []
        model, choices = particle.model, particle.terms.choices
        if any(model.owners[suit.rows[0]] == contested[-1] for suit in self._suits):
            self._suits.clear()  # an appeal: the same edges are heard afresh
        grown = [
            self._file(particle, rows)
            for edge in dict.fromkeys(contested)
            if choices[edge] == NONE or not model.none_masses[edge]
            for rows in model.by_pair(edge).values()
        ]
        due = [suit for suit in dict.fromkeys(grown) if suit.backing >= suit.due]
        heard = [(self._hear(particle, suit), suit) for suit in due]

        seeds, spoken_for = [], set[int]()
        for charge, suit in sorted(heard, key=lambda pair: -pair[0].support):
            friends = suit.members + suit.allies
            if int(model.owners[charge.row]) in spoken_for:
                suit.tried_at = charge.support
            elif charge.support >= max(charge.stake - _SHORTFALL, _PATIENCE * suit.tried_at) and (
                charge.suspects or charge.bridges or friends
            ):
                suit.tried_at = charge.support
                spoken_for.update(friends)
                refused = [edge for edge in friends if choices[edge] == NONE]
                seeds.append(_proposal(particle, charge, refused))
        return seeds

    def _file(self, particle: Particle, rows: list[int]) -> Suit:
        """Add an edge to a suit of its place that agrees with it, or open a new one."""
        ages = ages_of(particle.model, np.array(rows[:1]))[0]
        suits = list(self._suits)
        close = np.flatnonzero(near(np.array([suit.ages for suit in suits]).reshape(-1, 2), ages))
        nearby = [suits[k] for k in close[::-1] if _stands(particle, suits[k], rows)]
        for suit in sorted(nearby, key=lambda suit: -suit.backing)[:_NEIGHBOURS]:
            odds, picked = agreement(particle, rows, suit.rows, [])
            if odds > 0:
                suit.members.insert(0, int(particle.model.owners[suit.rows[0]]))
                suit.rows, suit.ages = picked, ages
                if near(ages, suit.place):
                    suit.backing += float(news(np.array(odds)))
                else:
                    suit.backing, suit.place = suit.backing + odds, ages
                self._suits.remove(suit)
                break
        else:
            suit = Suit(rows, ages, ages)
            if any(other.due - other.backing >= _STRIDE for other in nearby):  # a hopeless place
                suit.due = _STRIDE
        self._suits.append(suit)
        return suit

    def _hear(self, particle: Particle, suit: Suit) -> Charge:
        """Find what contradicts the suit's newest edge, and who else would have it struck out."""
        detours = min(_DETOURS + int(suit.backing / _DETOUR_PRICE), _MOST_DETOURS)
        charge = suit.charge = charge_of(particle, suit.rows, detours, suit.backing + _REACH)
        if charge.support > _ALLIANCE:
            self._enlist(particle, suit, charge)
        charge.support += suit.backing
        lacking = charge.stake - _SHORTFALL - charge.support
        suit.due = _PATIENCE * suit.backing + _STRIDE
        if lacking > 0:
            suit.due = min(suit.due, suit.backing + lacking)
        return charge

    def _enlist(self, particle: Particle, suit: Suit, charge: Charge) -> None:
        """Ally `suit` with the strongest other one that closes a cycle with it."""
        partners = [
            (other, other.charge)
            for other in self._suits
            if other.charge
            and _overlap(charge, other.charge)
            and _stands(particle, other, suit.rows)
        ]
        for other, theirs in partners[-_PARTNERS:]:
            odds, _ = agreement(particle, [charge.row], other.rows, charge.suspects)
            gain = float(news(np.array(odds))) if near(suit.ages, other.ages) else odds
            if odds > 0 and theirs.support + gain > charge.support:
                charge.support = theirs.support + gain
                edge = int(particle.model.owners[other.rows[0]])
                suit.allies = [edge, *other.members, *other.allies]
                suit.tried_at = max(suit.tried_at, other.tried_at)


def _stands(particle: Particle, suit: Suit, rows: list[int]) -> bool:
    """Whether the suit's newest edge is still refused, and is another than that of `rows`."""
    theirs, own = particle.model.owners[[suit.rows[0], rows[0]]]
    return bool(theirs != own and particle.terms.choices[theirs] == NONE)


def _overlap(charge: Charge, other: Charge) -> bool:
    """Whether one mistake in the map could account for both."""
    if charge.suspects and other.suspects:
        return not set(charge.suspects).isdisjoint(other.suspects)
    return not charge.path.isdisjoint(other.path)


def _proposal(particle: Particle, charge: Charge, friends: list[int]) -> Seed:
    """Force the charge in or, if it needs shaky edges changed, open those and their cycles."""
    model, terms = particle.model, particle.terms
    edge, odds = int(model.owners[charge.row]), max(charge.support - charge.stake, 0.0)
    if not charge.bridges:
        return Seed({edge: charge.row}, odds, friends + charge.suspects)
    banned = np.zeros(len(terms.choices), np.bool_)
    banned[[*charge.suspects, *charge.bridges]] = True
    for row in charge.bridges.values():
        for _ in range(_DETOURS):
            path = model.owners[shortest_path(terms, model.lengths, banned, *terms.ends[row]) >> 1]
            if len(loops := path[model.graph.kinds[path] != Kind.ODOMETRY.value]):
                ban(particle, loops, banned)
    return Seed({}, odds, [edge, *friends, *np.flatnonzero(banned).tolist()])
