"""One block on its way to the population search, and the result on its way back."""

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.edges import Kind
from measync_ros.graph.paths import components
from measync_ros.graph.terms import NONE
from measync_ros.lie.kernels import from_xyz_xyzw
from measync_ros.solver.population.block import Block
from measync_ros.solver.population.differences import LayoutDifference
from measync_ros.solver.population.mixture import TAIL
from measync_ros.solver.population.search import Layouts, SearchResult
from measync_ros.solver.posterior.hypotheses.alternatives import Alternative
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet
from measync_ros.solver.posterior.model.noise import Noise
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.smoother import structure
from measync_ros.solver.posterior.smoother.decisions import Mark
from measync_ros.solver.posterior.smoother.weights import set_gains

# Odometry that many edges refute gives way, since files mark any pair of consecutive ids as such.
# An edge that a user has pinned does not.
_ODOMETRY_STAKE, _PINNED_STAKE = 3.0, 1e4


class Transfer:
    """Translates between the graph's numbers and the block's."""

    def __init__(self, particles: ParticleSet, edges: Ints) -> None:
        self._particles, self.edges = particles, edges
        self._particle = particles.likeliest
        self._model = model = self._particle.model
        self._rows, graph = model.usable(edges), model.graph
        rows, named = self._rows, np.unique(graph.ends[self._rows])
        self._frames = named[np.argsort(graph.ids[named])]
        numbers = np.zeros(graph.frame_count, np.int64)
        numbers[self._frames] = np.arange(len(named))
        roots = np.zeros((len(rows), model.group.dim, 6))
        roots[..., model.group.axes] = model.roots[rows]
        none = model.none_masses[model.owners[rows]]
        stakes = np.where(graph.kinds[edges] == Kind.ODOMETRY.value, _ODOMETRY_STAKE, 1.0)
        self.block = Block(
            len(named),
            model.lines(rows),
            numbers[graph.ends[rows]],
            self._vectors(graph.poses[rows]),
            roots,
            np.log(model.masses[rows] / np.where(none > 0, none, np.exp(PLAUSIBLE))),
            np.where(np.isin(edges, graph.pinned), _PINNED_STAKE, stakes),
        )

    def layouts(self) -> Layouts:
        """The likeliest particle and its alternatives, as far as they concern the block."""
        particle, size = self._particle, self._model.group.size
        poses, choices = [particle.poses(self._frames)], [particle.terms.choices[self.edges]]
        for alternative in self._particles.alternatives:
            if alternative.count and self._particles.in_block(alternative.proposal):
                changed = particle.terms.choices.copy()
                changed[list(alternative.proposal.changes)] = [
                    *alternative.proposal.changes.values()
                ]
                poses.append(poses[0] @ alternative.offsets_of(self._frames, size))
                choices.append(changed[self.edges])
        centred = np.linalg.solve(poses[0][0], np.array(poses))  # for the sake of float32
        rows = np.array(choices)
        local = np.where(rows == NONE, NONE, np.searchsorted(self._rows, rows))
        return Layouts(self._vectors(np.asarray(centred, np.float64)), local)

    def adopt(self, result: SearchResult) -> None:
        """Give the likeliest particle the result's choices, and let the factor polish its poses."""
        particle, model, edges = self._particle, self._model, self.edges
        decisions, fitted = particle.decisions, self._global(result.layouts.choices[0])
        changed = (particle.terms.choices[edges] != fitted) | ~decisions.has(Mark.IN_BLOCK, edges)
        structure.retract(particle, edges[changed])
        decisions.marks[edges] = Mark.IN_BLOCK
        by_fit = self._rows[np.argsort(result.chi2)]
        rows = by_fit[np.isin(by_fit, fitted[changed])]
        # Odometry cannot be false. Where it does not fit, it is held with next to no weight.
        broken = edges[(fitted == NONE) & (model.none_masses[edges] == 0)]
        spare = by_fit[np.isin(model.owners[by_fit], broken)]
        spare = spare[np.unique(model.owners[spare], return_index=True)[1]]
        rows = np.concatenate((rows, spare))
        closing = rows[~structure.join(particle, rows, np.zeros(len(rows), np.bool_))]
        particle.choose(model.owners[closing], closing)
        structure.believe(particle, edges, spare)
        decisions.plan[self._rows] = np.maximum(decisions.plan[self._rows], result.posteriors)
        decisions.odds[model.clusters[self._rows]] = np.inf
        self._weigh(result)
        particle.descend()

    def alternatives(self, result: SearchResult) -> list[Alternative]:
        """All that hangs from a frame of the block moves with it, and the anchor stays.

        An alternative excludes the likeliest one before it that breaks one of the same edges.
        """
        particle, own = self._particle, self._particle.poses(self._frames)
        frames, carriers = self._carried()
        poses, found, leaders = particle.poses(frames), [], dict[int, set[int]]()
        anchor = carriers[np.searchsorted(frames, particle.forest.anchors[self._frames[0]])]
        for difference in result.alternatives:
            motions = self._motions(own, result.layouts.poses[difference.particle], difference)
            motions = np.linalg.solve(motions[anchor], motions)
            edges, rows = self.edges[difference.edges], self._global(difference.rows)
            broken = {*edges[particle.terms.choices[edges] != NONE].tolist()}
            scope = next((edge for edge in leaders if leaders[edge] & broken), min(broken))
            leaders.setdefault(scope, broken)
            changes = dict(zip(edges.tolist(), rows.tolist(), strict=True))
            found.append(Alternative(Proposal(changes, difference.log_odds), {scope}, True))
            found[-1].displace(frames, poses, motions[carriers] @ poses)
        return [alternative for alternative in found if alternative.count]

    def _carried(self) -> tuple[Ints, Ints]:
        """All frames that are joined to the block, and the block's frame that each hangs from."""
        others = np.delete(self._particle.terms.choices, self.edges)
        parts = components(
            self._model.graph.ends[others[others != NONE]], self._particle.frame_count
        )
        carriers = np.full(len(parts), -1)
        carriers[parts[self._frames]] = np.arange(len(self._frames))
        anchors = self._particle.forest.anchors[: len(parts)]
        frames = np.flatnonzero(anchors == anchors[self._frames[0]])
        return frames, carriers[parts[frames]]

    def _motions(self, poses: Floats, layout: Floats, difference: LayoutDifference) -> Floats:
        """What takes each frame of the block from `poses` to where the difference has it."""
        theirs = from_xyz_xyzw(layout, self._model.group.size, self._model.group.dim)
        gauge = poses[difference.pivot] @ np.linalg.inv(theirs[difference.pivot])
        motions, moved = np.zeros_like(poses) + np.eye(poses.shape[1]), difference.frames
        motions[moved] = gauge @ theirs[moved] @ np.linalg.inv(poses[moved])
        return motions

    def _weigh(self, result: SearchResult) -> None:
        """Take over the noise, unless more cycles outside the block have told of it."""
        particle, mixture = self._particle, result.mixture
        if not self._model.robust:
            return
        held = self.edges[particle.terms.choices[self.edges] != NONE]
        if (cycles := len(held) - len(self._frames)) >= particle.noise.samples:
            particle.noise = Noise(mixture.scale, TAIL, particle.noise.widest, cycles)
        rows = np.searchsorted(self._rows, particle.terms.choices[held])
        chi2, ranks = result.chi2[rows] / mixture.scale, mixture.ranks[rows]
        weights = (TAIL + ranks) / (TAIL + chi2)
        weights[self.block.stakes[self.block.edges[rows]] == _PINNED_STAKE] = 1.0
        set_gains(particle, held, np.sqrt(weights * particle.noise.scale / mixture.scale)[:, None])

    def _global(self, rows: Ints) -> Ints:
        return np.where(rows == NONE, NONE, self._rows[rows])

    def _vectors(self, poses: Floats) -> Floats:
        return np.asarray(self._model.group.to_xyz_xyzw(torch.from_numpy(poses)).numpy())
