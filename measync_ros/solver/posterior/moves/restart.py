"""The map grown anew, with the learnt noise and the longest clusters first.

False loops that come before any true one can bend the map so far, or settle so many bridges
wrongly, that no linear prediction leads back.
"""

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.association.data_association import CHUNK, DataAssociation
from measync_ros.solver.posterior.hypotheses.particle_set import VAST
from measync_ros.solver.posterior.model.clusters import LOOK_ALIKE
from measync_ros.solver.posterior.model.proposal import Proposal
from measync_ros.solver.posterior.moves.move import MoveContext
from measync_ros.solver.posterior.smoother.decisions import Mark
from measync_ros.solver.posterior.smoother.particle import Particle
from measync_ros.solver.posterior.smoother.weights import reweigh

_TURN = 2  # chunks, after which a live update goes back to new edges
_CHECK, _REPEAT = 1.2, 4.0  # growth in closed cycles: to look for trouble, to try again on the same
_WORSE = 2.0  # growth of the trouble, per closed cycle, that earns a restart at once
_WIDESPREAD = 0.1  # of the closed cycles. Less trouble that lasts is the front-end's own.
_RATION = 3.0  # times the map: the most that earlier restarts may have cost
_STRAIN = 10.0  # times the χ² that the noise explains
_FEW = 4  # loops may be in trouble, and call for no restart


class Restart:
    """The new particle catches up over as many updates as that takes."""

    def __init__(self) -> None:
        self._cycles = self._checked_at = self._started_at = 0  # closed so far, and at those times
        self._work = 0  # edges, in all restarts together
        self._trouble = 0  # that the last restart left
        self.particle: Particle | None = None  # while it is under way
        self._queue: Ints = np.zeros(0, np.int64)

    def propose(self, particle: Particle, context: MoveContext) -> list[Particle]:
        if context.hurried:
            return []
        if not self.particle and self._due(particle, context):
            self.particle, self._started_at = Particle(particle.model, particle.noise), self._cycles
        if not ((fresh := self.particle) and self._catch_up(fresh, particle, context)):
            return []
        fresh.descend()
        reweigh(fresh, thorough=False)
        self._work += len(_judged(particle))
        self.particle, self._trouble = None, min(_trouble(particle), _trouble(fresh))
        return [fresh]

    def _due(self, base: Particle, context: MoveContext) -> bool:
        self._cycles = context.cycles
        growth: float = 0 if context.disturbed else 1 if context.effort.thorough else _CHECK
        if self._cycles <= growth * self._checked_at:
            return False
        self._checked_at = self._cycles
        if self._work > _RATION * len(_judged(base)) or base.model.edge_count > VAST:
            return False
        if base.decisions.has(Mark.IN_BLOCK, slice(None)).any():  # a new particle would lack them
            return False
        base.descend()
        trouble, growth = _trouble(base), self._cycles / max(self._started_at, 1)
        lasting = growth > _REPEAT and trouble > _WIDESPREAD * self._cycles
        return trouble > _FEW and (lasting or trouble > _WORSE * self._trouble * growth)

    def _catch_up(self, fresh: Particle, base: Particle, context: MoveContext) -> bool:
        """Take in the edges that `base` has judged. Return whether all are in."""
        fresh.noise, association, turns = base.noise, DataAssociation(fresh, bold=True), 0
        fresh.reserve()
        while len(queue := self._queue if len(self._queue) else _missing(fresh, base)):
            association.associate(queue[:CHUNK])
            self._queue, turns = queue[CHUNK:], turns + context.live
            if (context.effort.spent() or turns >= _TURN) and len(self._queue):
                return False
        if context.effort.thorough and fresh.decisions.waiting:
            association.rework(Proposal({}, 0.0, list(fresh.decisions.waiting)))
        return True


def _trouble(particle: Particle) -> int:
    """How many loops in company the map refuses; all edges, if it is strained."""
    held, noise = np.flatnonzero(particle.terms.choices != NONE), particle.noise
    cycles = len(held) - np.count_nonzero(particle.terms.free)
    chi2 = np.square(particle.linear_residuals(held) * particle.gains[held]).sum()
    if chi2 > _STRAIN * noise.variance * particle.model.group.dim * (cycles + _FEW):
        return len(held)
    return int(np.count_nonzero(_company(particle, particle.refused()) > 2))


def _missing(fresh: Particle, base: Particle) -> Ints:
    """Trusted edges and long clusters, then short ones, then lone loops, held ones first."""
    model, edges = base.model, _judged(base)
    edges = edges[~fresh.judged(edges)]
    sizes, refused = _company(base, edges), base.terms.choices[edges] == NONE
    long = sizes > LOOK_ALIKE
    long |= ~refused & (sizes >= sizes[refused].max(initial=0))  # no refused cluster outranks it
    tiers = (1 + 2 * (sizes <= 2) + refused) * ~long * (model.none_masses[edges] > 0)
    ages = np.sort(model.schedule.ages[model.graph.ends[model.heaviest[edges]]])
    return edges[np.lexsort((ages[:, 0], model.graph.kinds[edges], ages[:, 1], tiers))]


def _judged(particle: Particle) -> Ints:
    return np.flatnonzero(particle.judged())


def _company(particle: Particle, edges: Ints) -> Ints:
    """How many of `edges` are of each one's cluster."""
    clusters = particle.model.clusters[particle.model.heaviest[edges]]
    return np.bincount(clusters)[clusters]
