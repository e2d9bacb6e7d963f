"""One joint particle: a hypothesis for each edge, and the poses that follow from them."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from measync_ros.arrays import Bools, Floats, IndexSet, Ints, distinct, with_room
from measync_ros.graph.forest import Forest
from measync_ros.graph.terms import NONE, Terms, edges_at
from measync_ros.solver.device import device_for
from measync_ros.solver.factor import Factor
from measync_ros.solver.posterior.ledger import Ledger
from measync_ros.solver.posterior.model import Model
from measync_ros.solver.posterior.noise import Noise
from measync_ros.solver.posterior.residuals import linearise, retract, whitened
from measync_ros.solver.rpgd import Effort, rpgd

# The linear model is off by about (|δ_rotation| + _LEAST_TURN) · |δ|, in standard deviations.
# Past the tolerance a frame is linearised anew, and with it all that come near the tolerance.
_TOLERANCE, _NEAR = 1.0, 0.25
_THOROUGH_TOLERANCE = 0.01  # for all frames together
_LEAST_TURN = 0.005  # rad: a pure shift still changes the levers by which edges turn frames
_MOST_TURN = 2.0  # rad in one step. More comes only from directions that nothing constrains.
_SAFE_TURN = 0.3  # rad: a step that turns less is taken unchecked
_SHARES = (1.0, 0.25, 0.05, 1e-3, 1e-6)  # of a step, tried in turn
_SLACK = 0.2  # standard deviations by which a step may lag behind the factor
_SHARING = 256  # rows from which it pays to retract a frame once for all its edges
_RECENT = 8  # frames kept at the factor's root


class Particle:
    """Poses are `forest.poses @ exp(step)`: a linearisation point and the factor's solution.

    Jacobians are in each frame's own axes, so moving frames rigidly leaves the factor valid.
    """

    max_iterations = 50

    def __init__(self, model: Model, noise: Noise) -> None:
        self.model, self.noise = model, noise
        self.frame_count = 0
        self.factor = Factor(model.group.dim)
        self.ledger = Ledger()
        self._recent: Ints = np.zeros(0, np.int64)
        self.moved = IndexSet()  # frames, for whoever follows the poses
        self._stale_edges, self._stale_frames = IndexSet(), IndexSet()
        self._loss = self._ceiling = 0.0
        self._turns = sum(axis >= 3 for axis in model.group.axes)
        dim, size = model.group.dim, model.group.size
        no_ints = np.zeros(0, np.int64)
        no_terms = np.zeros((0, dim, 2 * dim + 1))
        self.terms = Terms(no_ints, no_ints, no_ints, no_ints, no_ints, no_ints > 0, no_terms)
        self.forest = Forest(no_ints, no_ints, np.zeros((0, size, size)), no_ints, no_ints, no_ints)
        self.gains: Floats = np.zeros(0)  # (edges,): robust weights on the whiteners
        self._costs: Floats = np.zeros(0)  # (edges,): ½χ² at the linearisation point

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
            with_room(forest.gates, frames, -1),
            with_room(forest.poses, frames),
            with_room(forest.outers, edges, -1),
            with_room(forest.depths, edges),
            with_room(forest.marks, frames),
        )
        self.gains, self._costs = with_room(self.gains, edges, 1), with_room(self._costs, edges)
        self.factor.reserve(frames)
        self.ledger.reserve(edges, model.graph.row_count)
        new = np.arange(self.frame_count, frames)
        self.forest.anchors[new], self.forest.poses[new] = new, np.eye(model.group.size)
        self.frame_count = frames

    def fork(self) -> Particle:
        """A copy to try changes on. It is void once this particle changes."""
        fork, terms = copy.copy(self), self.terms
        fork.factor, fork.ledger = self.factor.fork(), self.ledger.fork()
        fork.terms = terms._replace(
            choices=terms.choices.copy(), free=terms.free.copy(), jacobians=terms.jacobians.copy()
        )
        fork.forest = copy.deepcopy(self.forest)
        fork.gains, fork._costs = self.gains.copy(), self._costs.copy()
        fork.moved, fork._stale_edges, fork._stale_frames = IndexSet(), IndexSet(), IndexSet()
        return fork

    def choose(self, edges: Ints, rows: Ints | int) -> None:
        """Change hypotheses without moving a frame."""
        self.invalidate(edges)
        self.terms.choices[edges], self.gains[edges] = rows, 1.0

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

    def transport(self) -> float:
        """Linearise the edges that changed about their chosen hypotheses."""
        if not self._stale_edges:
            return self._loss
        edges = self._stale_edges.take()
        self._loss = max(self._loss - float(self._costs[edges].sum()), 0.0)
        self._costs[edges] = 0.0
        edges = edges[self.terms.choices[edges] != NONE]
        if len(edges):
            model, rows = self.model, self.terms.choices[edges]
            ends = self.terms.ends[rows]
            batch = self.on_device(self.forest.poses.take(ends, 0), *model.claims(rows))
            stacked = linearise(model.group, *batch).stacked().cpu().numpy()
            stacked *= self.gains[edges, None, None]
            self.terms.jacobians[edges] = stacked
            self._costs[edges] = costs = 0.5 * np.square(stacked[:, :, -1]).sum(1)
            self._loss += float(costs.sum())
            self._stale_frames.add(ends.ravel())
        return self._loss

    def step(self, effort: Effort) -> bool:
        """Take the Gauss-Newton step, and move the linearisation point where it went far."""
        frames = self._solve()
        if effort.thorough:
            self.moved.add(self.factor.solve_all())
            frames = np.arange(self.frame_count)
        elif not len(frames):
            return True
        errors = self._linearisation_errors(frames)
        tolerance = _THOROUGH_TOLERANCE if effort.thorough else _TOLERANCE
        worst = np.linalg.norm(errors) if effort.thorough else errors.max(initial=0.0)
        if not np.isfinite(worst):
            raise FloatingPointError("the step is not finite")
        if worst <= tolerance:
            return True
        near = _NEAR * tolerance / (len(frames) ** 0.5 if effort.thorough else 1)
        self._relinearise(frames[errors > near])
        return False

    def descend(self, thorough: bool = False) -> None:
        """Bring poses and factor up to date with the choices."""
        if self.stale or thorough:
            rpgd(self, Effort(thorough=thorough))
        if self.stale:  # out of iterations: leave a factor that can be asked all the same
            self.transport()
            self._solve()

    def poses(self, frames: Ints) -> Floats:
        """anchor_T_frame, for an array of frames of any shape."""
        return np.asarray(self.pose_tensor(frames).cpu().numpy())

    def pose_tensor(self, frames: Ints) -> Tensor:
        """The same, on the device."""
        batch = self.on_device(
            self.forest.poses.take(frames, 0), self.factor.tree.step.take(frames, 0)
        )
        return retract(self.model.group, *batch)

    def residuals(self, rows: Ints) -> Floats:
        """(rows, dim): whitened by the stated information."""
        ends = self.terms.ends[rows]
        if len(rows) < _SHARING:
            poses = self.poses(ends)
        else:
            frames = distinct(ends.ravel())
            poses = self.poses(frames)[np.searchsorted(frames, ends)]
        batch = self.on_device(poses, *self.model.claims(rows))
        return np.asarray(whitened(self.model.group, *batch).cpu().numpy())

    def misses(self, edges: Ints) -> Floats:
        """(edges, dim): the residuals of chosen hypotheses, by the factor's linear model."""
        terms = self.terms.jacobians[edges]
        steps = self.factor.tree.step[self.terms.ends[self.terms.choices[edges]]]
        moves = np.einsum(
            "eij,ej->ei", terms[:, :, :-1], steps.reshape(len(edges), terms.shape[2] - 1)
        )
        return np.asarray((moves + terms[:, :, -1]) / self.gains[edges, None])

    def catch_up(self) -> None:
        """Let every step follow the factor exactly."""
        self.descend()
        self.moved.add(self.factor.solve_all())

    def turns(self, rows: Ints) -> Floats:
        """The angle by which each row disagrees with the linearisation point."""
        ends, measured = (
            self.forest.poses[self.terms.ends[rows], :-1, :-1],
            self.model.graph.poses[rows, :-1, :-1],
        )
        traces = np.einsum("eij,eij->e", ends[:, 0] @ measured, ends[:, 1])
        return np.asarray(np.arccos((0.5 * (traces - ends.shape[-1]) + 1).clip(-1, 1)))

    def covariance(self, pairs: Ints) -> Floats:
        """(pairs, dim, pairs, dim): of relative poses, in stated units, in their far ends' axes."""
        group, ends = self.model.group, torch.from_numpy(self.forest.poses[pairs])
        adjoints = group.adjoint(group.inverse(ends[:, 1]) @ ends[:, 0])
        return self.factor.covariance(pairs, adjoints.contiguous().numpy())

    def joined(self, rows: Ints) -> Bools:
        """Whether both ends of each row lie in one part."""
        anchors = self.forest.anchors[self.terms.ends[rows]]
        return np.asarray(anchors[:, 0] == anchors[:, 1])

    def on_device(self, *arrays: NDArray[Any]) -> list[Tensor]:
        """A batch as tensors on the device that suits its size."""
        device = device_for(self.model.device, len(arrays[0]))
        return [torch.from_numpy(array).to(device) for array in arrays]

    def _relinearise(self, frames: Ints) -> None:
        """Move the linearisation point along the step, less far if that would diverge."""
        steps, start = self.factor.tree.step, self.forest.poses[frames]
        angles = np.linalg.norm(steps[frames, -self._turns :], axis=1)
        direction = steps[frames] / (angles / _MOST_TURN).clip(1)[:, None]
        steps[frames] = 0.0
        # The loss may rise on the way, as it often does at first, but not above where it began.
        self._ceiling = self._ceiling or self._loss
        for share in _SHARES:
            batch = self.on_device(start, share * direction)
            self.forest.poses[frames] = retract(self.model.group, *batch).cpu().numpy()
            self.invalidate_frames(frames)
            if angles.max() < _SAFE_TURN or self.transport() <= 2 * self._ceiling:
                return

    def _solve(self) -> Ints:
        if not self._stale_frames:
            return np.zeros(0, np.int64)
        touched, slack = self._stale_frames.take(), _SLACK**2 * self.noise.scale
        frames = self.factor.update(self.terms, touched, self._recent, slack)
        self.moved.add(frames)
        return frames

    def _linearisation_errors(self, frames: Ints) -> Floats:
        tree, turns = self.factor.tree, self._turns
        squares = np.square(tree.step.take(frames, 0))
        lengths = np.einsum("ij,ij->i", squares, tree.stiffness.take(frames, 0)) / self.noise.scale
        angles = np.sqrt(np.einsum("ij->i", squares[:, -turns:]))
        return np.asarray((angles + _LEAST_TURN) * np.sqrt(lengths))
