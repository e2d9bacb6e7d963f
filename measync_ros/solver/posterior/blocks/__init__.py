"""Blocks with no backbone. The population search decides their edges."""

from functools import partial

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.edges import Kind
from measync_ros.settings import Settings
from measync_ros.solver.device import device_named
from measync_ros.solver.population.generations import generation_size
from measync_ros.solver.population.search import search
from measync_ros.solver.posterior.blocks.selection import may_have_blocks, without_backbone
from measync_ros.solver.posterior.blocks.transfer import Transfer
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE
from measync_ros.solver.posterior.smoother import structure
from measync_ros.solver.posterior.smoother.decisions import Mark
from measync_ros.solver.rpgd import Effort


class Blocks:
    """The particles are all the state, so a search goes on from a saved map as from a live one."""

    def __init__(self, particles: ParticleSet) -> None:
        self._particles = particles
        self._final = False  # the last search was thorough
        self._edges: Ints | None = None  # of all blocks; read off the marks once, for a saved map

    def advance(self, queue: Ints, new: bool, settings: Settings, effort: Effort) -> Ints:
        """Search the blocks if that is due. Return the edges left to the incremental solver.

        Those are the others of `queue`, and all of a block that has since got a backbone.
        """
        if not new and (self._final or not effort.thorough):
            return queue
        particle, self._final = self._particles.likeliest, effort.thorough
        model, decisions = particle.model, particle.decisions
        if self._edges is None:
            self._edges = np.flatnonzero(decisions.has(Mark.IN_BLOCK, slice(model.edge_count)))
        former = self._edges
        loops = (model.graph.kinds[queue] == Kind.LOOP_CLOSURE.value).any()
        if not (len(former) or ((loops or effort.thorough) and may_have_blocks(model))):
            return queue
        blocks = without_backbone(model)
        self._edges = taken = np.concatenate([former[:0], *blocks])
        if len(released := np.setdiff1d(former, taken)):
            self._particles.replace(released, [])
            structure.retract(particle, released)
            decisions.marks[released], particle.gains[released] = 0, 1.0
        transfers = [Transfer(self._particles, edges) for edges in blocks]
        results = []
        for transfer in transfers:
            seed, rows = settings.seed + len(transfer.edges), len(transfer.block.edges)
            arguments = transfer.block, transfer.layouts(), settings.estimate_noise_scale
            work = partial(search, *arguments, PLAUSIBLE, seed, effort)
            results.append(device_named(settings.device).run(work, rows * generation_size(rows)))
        for transfer, result in zip(transfers, results, strict=True):
            transfer.adopt(result)
        for transfer, result in zip(transfers, results, strict=True):
            self._particles.replace(transfer.edges, transfer.alternatives(result))
        return np.concatenate((model.schedule.order(released), queue[~np.isin(queue, taken)]))
