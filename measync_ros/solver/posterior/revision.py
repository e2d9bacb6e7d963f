"""Second thoughts: refused edges that would fit if a few accepted ones were false."""

from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Bools, Ints
from measync_ros.graph.paths import shortest_path
from measync_ros.graph.terms import NONE, edges_at
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.places import ECHO, NEARBY, ages_of, near, worth
from measync_ros.solver.posterior.seeds import Seed
from measync_ros.solver.posterior.tours import Tour, close

_DETOURS = 3  # the most places that one revision may doubt at once
_PATIENCE = 1.5  # suspects are tried again only once their accusers have grown by this factor
_CHANCE = 0.6  # of the suspects' least worth, which the accusers need for a trial


@dataclass(frozen=True)
class Charge:
    """A refused hypothesis, and what stands between it and a path that agrees with it."""

    row: int
    suspects: Ints  # edges on the paths that contradict it, and the others of their places
    stake: float  # the least worth that must be given up to cut all those paths
    bridges: dict[int, int]  # shaky edges on the agreeing path: the row that they would need


class Revision:
    """Accusations add up on the edges that they blame, until a trial is worth its cost."""

    def __init__(self) -> None:
        self._accusers: dict[int, set[int]] = {}  # suspect edge: rows
        self._tried: dict[int, float] = {}  # suspect edge: the worth of its accusers at the time

    def seeds(self, particle: Particle, contested: list[int]) -> list[Seed]:
        """Proposals in which some of the `contested` edges are true after all."""
        model, choices = particle.model, particle.terms.choices
        charges = [
            charge
            for edge in dict.fromkeys(contested)
            if choices[edge] == NONE or not model.none_masses[edge]
            for rows in model.by_pair(edge).values()
            if (charge := _charge(particle, rows))
        ]
        for charge in charges:
            for suspect in charge.suspects.tolist():
                self._accusers.setdefault(suspect, set()).add(charge.row)

        seeds = []
        for charge in reversed(charges):
            suspects = charge.suspects.tolist()
            blaming = [self._accusers[suspect] for suspect in suspects]
            rows = np.array(sorted(max(blaming, key=len, default={charge.row})))
            rows = rows[(choices[model.owners[rows]] != rows) | (rows == charge.row)]
            support = worth(model, rows) if model.none_masses[model.owners[charge.row]] else np.inf
            tried = min((self._tried.get(suspect, 0.0) for suspect in suspects), default=0.0)
            if support >= max(_CHANCE * charge.stake, _PATIENCE * tried):
                self._tried.update(dict.fromkeys(suspects, min(support, len(rows))))
                changes = {**charge.bridges, int(model.owners[charge.row]): charge.row}
                seeds.append(Seed(changes, 0.0, [*model.owners[rows].tolist(), *suspects]))
        return seeds


def _charge(particle: Particle, rows: list[int]) -> Charge | None:
    """Strike out the fallible edges of each path that contradicts `rows`, until one agrees."""
    model, terms = particle.model, particle.terms
    edge, (start, goal) = model.owners[rows[0]], terms.ends[rows[0]]
    banned, stake = np.zeros(len(terms.choices), np.bool_), 0.0
    banned[edge] = True
    for _ in range(_DETOURS + 1):
        links = shortest_path(terms, model.lengths, banned, start, goal)
        row, bridges = rows[int(model.masses[rows].argmax())], {}
        if len(links):
            tour = _tour(particle, rows, links)
            (closings,) = close(particle, [tour])
            best = int((closings.log_priors + closings.log_ratios).argmax())
            if closings.log_ratios[best] + closings.log_priors[best] - tour.log_priors[0] < 0:
                path = model.owners[links >> 1]
                fallible = path[model.none_masses[path] > 0]
                if not len(fallible):
                    return None
                stake += _ban(particle, fallible, banned)
                continue
            picks = {int(model.owners[pick]): pick for pick in closings.rows[best].tolist()}
            row = picks.pop(int(edge), row)
            bridges = {e: pick for e, pick in picks.items() if terms.choices[e] != pick}
        banned[edge] = False
        return Charge(row, np.flatnonzero(banned), stake, bridges) if stake or bridges else None
    return None


def _tour(particle: Particle, own: list[int], links: Ints) -> Tour:
    """The cycle of a path and the edge. Shaky and open edges on it offer all their hypotheses."""
    model, ends = particle.model, particle.terms.ends
    path, sides = links >> 1, links & 1
    edges = model.owners[path]
    loose = particle.ledger.has(Mark.SHAKY, edges) | (particle.forest.outers[edges] >= 0)
    loose &= ~model.scattered[edges]
    offered = model.usable(edges)
    steps = np.searchsorted(model.firsts(offered), np.arange(len(offered)), "right") - 1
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
    """Ban `edges` and the fallible edges of their places. Return the lightest place's worth."""
    model, choices = particle.model, particle.terms.choices
    ages = ages_of(model, choices[edges])
    around = (ages[:, 1:] + np.arange(-NEARBY, NEARBY + 1)).clip(0, particle.frame_count - 1)
    others = np.unique(edges_at(particle.terms, model.schedule.by_age[np.unique(around)]))
    others = others[(model.none_masses[others] > 0) & ~banned[others]]
    together = near(ages[:, None], ages_of(model, choices[others]))
    banned[others[together.any(0)]] = True
    return float(1 + (1 - ECHO) * (together.sum(1).min() - 1))
