"""The map grown anew, with the learnt noise and the loops that vouch for each other first.

False loops that come before any true one bend the map, so that true ones are refused or wind it
wrongly. No change of a few choices undoes that.
"""

import math

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior import review
from measync_ros.solver.posterior.admission import Admission
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.places import ALONE, RUN, ages_of, company
from measync_ros.solver.posterior.population import VAST, Population
from measync_ros.solver.posterior.seeds import Seed
from measync_ros.solver.rpgd import Effort

_CHUNK = 128  # edges taken in between two looks at the clock
_TURN = 2  # such chunks, after which a live update goes back to new edges
_CHECK, _REPEAT = 1.2, 4.0  # growth in closed cycles: to look for trouble, to try again on the same
_WORSE = 2.0  # growth of the trouble, per closed cycle, that earns a restart at once
_RATION = 3.0  # times the map: the most that earlier restarts may have cost
_WASTE = 3  # times that a restart counts if it loses
_STRAIN = 10.0  # times the χ² that the noise explains
_FEW, _SHARE = 4, 0.005  # of the loops may be in trouble, and call for no restart


class Restarts:
    """The new particle catches up over as many updates as that takes. Then evidence decides."""

    def __init__(self, robust: bool) -> None:
        self._robust = robust
        self._checked_at = self._started_at = 0  # in closed cycles
        self._work = 0  # edges, in all restarts together
        self._trouble = 0  # that the last restart left
        self._particle: Particle | None = None
        self._queue: Ints = np.zeros(0, np.int64)
        self._seeds: list[Seed] = []

    def note_upset(self, rescaled: bool) -> None:
        """Look for trouble again. With other noise, the last restart says nothing of the next."""
        self._checked_at = 0
        if rescaled:
            self._started_at = 0

    def go_on(self, population: Population, cycles: int, live: bool, effort: Effort) -> bool:
        """Work on a restart, if one is due or under way. Return whether it was."""
        base = population.likeliest
        if not self._particle and self._due(base, cycles, effort):
            self._particle, self._started_at = Particle(base.model, base.noise), cycles
        if not (particle := self._particle):
            return False
        if self._catch_up(particle, base, _TURN if live else math.inf, effort):
            particle.descend()
            if self._robust:
                review.reweigh(particle, thorough=False)
            known = slice(base.model.edge_count)
            differs = (particle.terms.choices[known] != base.terms.choices[known]).any()
            if (differs or _strained(base)) and population.challenge(particle):
                population.sow(self._seeds)
            self._work += _size(base) * (_WASTE if population.likeliest is base else 1)
            self._particle, self._seeds, self._trouble = None, [], _trouble(population.likeliest)
        return True

    def _due(self, base: Particle, cycles: int, effort: Effort) -> bool:
        if cycles <= (1 if effort.thorough else _CHECK) * self._checked_at:
            return False
        self._checked_at = cycles
        if self._work > _RATION * _size(base) or base.model.edge_count > VAST:
            return False
        base.descend()
        if cycles > _REPEAT * self._started_at:
            return _trouble(base) > 0
        return _trouble(base) > _WORSE * self._trouble * cycles / self._started_at

    def _catch_up(self, particle: Particle, base: Particle, turn: float, effort: Effort) -> bool:
        """Take in the edges that `base` has judged, `turn` chunks at most. Return whether all."""
        particle.noise, admission = base.noise, Admission(particle, bold=True)
        admission.seeds = self._seeds
        particle.reserve()
        while len(queue := self._queue if len(self._queue) else _missing(particle, base)):
            admission.admit(queue[:_CHUNK])
            self._queue, turn = queue[_CHUNK:], turn - 1
            if (effort.spent() or not turn) and len(self._queue):
                return False
        if effort.thorough and particle.ledger.waiting:
            admission.rework(Seed({}, 0.0, list(particle.ledger.waiting)))
        return True


def _trouble(particle: Particle) -> int:
    """How many loops in runs the map refuses; 0 if that is few, and all if it is strained.

    Groups count too once the refused outnumber all loops that it takes, or a bridge is shaky.
    """
    edges = _loops(particle, np.flatnonzero(particle.ledger.has(Mark.JUDGED, slice(None))))
    edges = edges[~np.isin(edges, list(particle.ledger.waiting))]
    kinds, refused = _company(particle, edges), particle.terms.choices[edges] == NONE
    if _strained(particle):
        return len(edges)
    outvoted = refused[kinds != ALONE].sum() > (~refused).sum()
    wary = outvoted or particle.ledger.has(Mark.SHAKY, slice(None)).any()
    refused = refused[kinds != ALONE if wary else kinds == RUN]
    return int(refused.sum()) if refused.sum() > max(_FEW, _SHARE * len(refused)) else 0


def _strained(particle: Particle) -> bool:
    held, noise = np.flatnonzero(particle.terms.choices != NONE), particle.noise
    cycles = len(held) - np.count_nonzero(particle.terms.free)
    chi2 = np.square(particle.misses(held)).sum(1) @ particle.gains[held] ** 2
    expected = noise.scale * noise.spread * particle.model.group.dim * (cycles + _FEW)
    return bool(chi2 > _STRAIN * expected)


def _missing(particle: Particle, base: Particle) -> Ints:
    """Trusted edges and runs, then groups, then lone loops: of those, first what `base` takes."""
    model, known = base.model, slice(base.model.edge_count)
    new = base.ledger.has(Mark.JUDGED, known) & ~particle.ledger.has(Mark.JUDGED, known)
    edges, tiers = np.flatnonzero(new), np.zeros(model.edge_count, np.int64)
    kinds = _company(base, loops := _loops(base, edges))
    tiers[loops] = (2 * kinds + (base.terms.choices[loops] == NONE)) * (kinds != RUN)
    ages = ages_of(model, model.heaviest[edges])
    return edges[np.lexsort((ages[:, 0], model.graph.kinds[edges], ages[:, 1], tiers[edges]))]


def _size(particle: Particle) -> int:
    return int(particle.ledger.has(Mark.JUDGED, slice(None)).sum())


def _loops(particle: Particle, edges: Ints) -> Ints:
    return edges[particle.model.none_masses[edges] > 0]


def _company(particle: Particle, edges: Ints) -> Ints:
    return company(ages_of(particle.model, particle.model.heaviest[edges]))
