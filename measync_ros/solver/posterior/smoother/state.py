"""What a particle holds, and what can be read off it. `particle` adds the descent."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Bools, Floats, IndexSet, Ints, with_room
from measync_ros.graph.forest import Forest
from measync_ros.graph.terms import NONE, Terms, edges_at
from measync_ros.solver.factor import Factor
from measync_ros.solver.geometry import compute, retract, whitened
from measync_ros.solver.posterior.model import Model
from measync_ros.solver.posterior.model.noise import Noise
from measync_ros.solver.posterior.smoother.decisions import Decisions, Mark
from measync_ros.solver.posterior.smoother.steps import linear_residuals

_RECENT = 8  # frames kept at the factor's root
Own = TypeVar("Own", bound="ParticleState")


class ParticleState:
    """Poses are `forest.poses @ exp(step)`: a linearisation point and the factor's solution.

    Jacobians are in each frame's own axes, so moving frames rigidly leaves the factor valid.
    """

    def __init__(self, model: Model, noise: Noise) -> None:
        self.model, self.noise = model, noise
        self.frame_count = 0
        self.factor = Factor(model.group.dim)
        self.decisions = Decisions()
        self._recent: Ints = np.zeros(0, np.int64)
        self.moved = IndexSet()  # frames, for whoever follows the poses
        self._stale_edges, self._stale_frames = IndexSet(), IndexSet()
        self._ceiling = 0.0  # the loss at which the descent under way began, or 0
        dim, size = model.group.dim, model.group.size
        no_ints = np.zeros(0, np.int64)
        no_terms = np.zeros((0, dim, 2 * dim + 1))
        self.terms = Terms(no_ints, no_ints, no_ints, no_ints, no_ints, no_ints > 0, no_terms)
        self.forest = Forest(no_ints, no_ints, np.zeros((0, size, size)), no_ints, no_ints, no_ints)
        self.gains: Floats = np.zeros((0, dim))  # (edges,): robust weights on whitened residuals
        self.costs: Floats = np.zeros(0)  # (edges,): ½χ² at the linearisation point

    def reserve(self) -> None:
        """Catch up with the model. A new frame is a part of its own, and its anchor."""
        model, terms, forest = self.model, self.terms, self.forest
        frames, edges = model.graph.frame_count, model.edge_count
        self.terms = Terms(
            model.heads,
            model.links,
            model.graph.ends,
            model.owners,
            with_room(terms.choices, edges, NONE),
            with_room(terms.free, frames),
            with_room(terms.jacobians, edges),
        )
        self.forest = Forest(
            with_room(forest.anchors, frames),
            with_room(forest.uplinks, frames, -1),
            with_room(forest.poses, frames),
            with_room(forest.outers, edges, -1),
            with_room(forest.depths, edges),
            with_room(forest.marks, frames),
        )
        self.gains, self.costs = with_room(self.gains, edges, 1), with_room(self.costs, edges)
        self.factor.reserve(frames)
        self.decisions.reserve(edges, model.graph.row_count)
        new = np.arange(self.frame_count, frames)
        self.forest.anchors[new], self.forest.poses[new] = new, np.eye(model.group.size)
        self.frame_count = frames

    def fork(self: Own, shares: bool = True) -> Own:
        """A copy to try changes on. See `Factor.fork` for one that `shares`."""
        fork, terms = copy.copy(self), self.terms
        fork.factor, fork.decisions = self.factor.fork(shares), self.decisions.fork()
        fork.terms = terms._replace(
            choices=terms.choices.copy(), free=terms.free.copy(), jacobians=terms.jacobians.copy()
        )
        fork.forest = copy.deepcopy(self.forest)
        fork.gains, fork.costs = self.gains.copy(), self.costs.copy()
        fork.moved, fork._stale_edges, fork._stale_frames = IndexSet(), IndexSet(), IndexSet()
        return fork

    def choose(self, edges: Ints, rows: Ints | int) -> None:
        """Change hypotheses without moving a frame."""
        self.invalidate(edges)
        self.terms.choices[edges] = rows
        self.unweigh(edges)

    def unweigh(self, edges: Ints) -> None:
        """For a new choice. A lone hypothesis keeps its weight, or trials would not compare."""
        self.gains[edges[self.model.ambiguous[edges]]] = 1.0

    def expect(self, rows: Ints) -> None:
        """Keep the ends of the last of `rows` at the factor's root: new edges will come there."""
        ends = self.terms.ends[rows[-_RECENT // 4 :]].ravel()
        self._recent = np.concatenate((self._recent, ends))[-_RECENT:]

    def invalidate(self, edges: Ints) -> None:
        """Note that the terms of `edges` are about to change, or are new."""
        rows, self._ceiling = self.terms.choices[edges], 0.0
        self._stale_frames.add(self.terms.ends[rows[rows != NONE]].ravel())
        self._stale_edges.add(edges)

    def invalidate_frames(self, frames: Ints) -> None:
        """Note that `frames` moved against their neighbours, or became or ceased to be anchors."""
        self._stale_frames.add(frames)
        self._stale_edges.add(edges_at(self.terms, frames))

    @property
    def stale(self) -> bool:
        """Whether the factor lags behind the choices."""
        return bool(self._stale_edges or self._stale_frames)

    def poses(self, frames: Ints) -> Floats:
        """anchor_T_frame, for an array of frames of any shape."""
        each = frames.ravel()
        start, steps = self.forest.poses.take(each, 0), self.factor.tree.step.take(each, 0)
        return self.compute(retract, start, steps).reshape(frames.shape + start.shape[1:])

    def residuals(self, rows: Ints) -> Floats:
        """(rows, dim): whitened by the stated information."""
        return self.compute(
            whitened, self.poses(self.terms.ends[rows]), *self.model.measurements(rows)
        )

    def linear_residuals(self, edges: Ints) -> Floats:
        """(edges, dim): the residuals of chosen hypotheses, by the factor's linear model."""
        return linear_residuals(self.terms, self.factor.tree.step, self.gains, edges)

    def turns(self, rows: Ints) -> Floats:
        """The angle by which each row disagrees with the linearisation point."""
        ends, measured = (
            self.forest.poses[self.terms.ends[rows], :-1, :-1],
            self.model.graph.poses[rows, :-1, :-1],
        )
        traces = np.einsum("eij,eij->e", ends[:, 0] @ measured, ends[:, 1])
        return np.asarray(np.arccos((0.5 * (traces - ends.shape[-1]) + 1).clip(-1, 1)))

    def adjoints(self, pairs: Ints) -> Floats:
        """What takes a step of each pair's first frame to the step that moves its second along."""
        group, ends = self.model.group, torch.from_numpy(self.forest.poses[pairs])
        return np.asarray(group.adjoint(group.inverse(ends[:, 1]) @ ends[:, 0]).numpy())

    def covariance(self, pairs: Ints, jacobians: Floats, sums: Ints) -> Floats:
        """(sums, dim, sums, dim): of terms in the relative poses of `pairs`, in whitened units."""
        both = np.concatenate((-jacobians @ self.adjoints(pairs), jacobians), -1)
        return self.factor.covariance(pairs, both, sums)

    def spreads(self, pairs: Ints) -> Floats:
        """(pairs, dim, dim): the covariance of each relative pose, in its far end's axes."""
        eyes = np.tile(np.eye(self.model.group.dim), (len(pairs), 1, 1))
        return np.einsum("pipj->pij", self.covariance(pairs, eyes, np.arange(len(pairs))))

    def judged(self, edges: Ints | slice = slice(None)) -> Bools:
        """Which edges have had their turn."""
        return self.decisions.has(Mark.JUDGED, edges)

    def decided(self, edges: Ints | slice = slice(None)) -> Bools:
        """Which edges have had their turn, or belong to the population search."""
        return self.decisions.has(Mark.JUDGED | Mark.IN_BLOCK, edges)

    def refused(self) -> Ints:
        """The edges judged false, and those that wait because their cycles failed to close."""
        edges = np.flatnonzero(self.judged())
        edges = edges[self.terms.choices[edges] == NONE]
        rows = self.model.heaviest[edges]
        return edges[self.decisions.plan[rows] < self.model.masses[rows] / 2]

    def joined(self, rows: Ints) -> Bools:
        """Whether both ends of each row lie in one part."""
        anchors = self.forest.anchors[self.terms.ends[rows]]
        return np.asarray(anchors[:, 0] == anchors[:, 1])

    def compute(self, function: Callable[..., Tensor], *batch: Floats) -> Floats:
        """One of the functions in `geometry`, on a batch."""
        return compute(function, self.model.group, self.model.device, *batch)
