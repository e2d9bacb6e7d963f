"""One joint particle: a hypothesis for each edge, and the poses that follow from them."""

from __future__ import annotations

from typing import Self

import numpy as np

from measync_ros.arrays import IndexSet, Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.model import Model
from measync_ros.solver.posterior.noise import Noise
from measync_ros.solver.posterior.residuals import linear_terms, retract
from measync_ros.solver.posterior.state import State
from measync_ros.solver.posterior.steps import hand_down, linearisation_errors
from measync_ros.solver.rpgd import Effort, rpgd

# Past this error of its linear model a frame is linearised anew, and with it all that come near.
_TOLERANCE, _NEAR = 1.0, 0.5
_PATIENCE = 16.0  # up to here that may wait for the next change, and share its refactoring
_THOROUGH_TOLERANCE = 0.01  # for all frames together
_MOST_TURN = 2.0  # rad in one step. More comes only from directions that nothing constrains.
_SAFE_TURN = 0.3  # rad: a step that turns less is taken unchecked
_SHARES = (1.0, 0.25, 0.05, 1e-3, 1e-6)  # of a step, tried in turn
_SLACK = 0.2  # standard deviations by which a step may lag behind the factor


class Particle(State):
    """Gauss-Newton on the chosen hypotheses, which linearises anew only where it must."""

    max_iterations = 50

    def __init__(self, model: Model, noise: Noise) -> None:
        super().__init__(model, noise)
        self.work = 0  # edges linearised so far, or the like
        self._overdue = IndexSet()  # frames whose new linearisation waits
        self._patience, self._loss = _PATIENCE, 0.0
        self._turns = sum(axis >= 3 for axis in model.group.axes)

    def fork(self) -> Self:
        fork = super().fork()
        fork._overdue, fork.work = IndexSet(), 0
        fork._overdue.add(self._overdue.peek())
        return fork

    def transport(self) -> float:
        """Linearise the edges that changed about their chosen hypotheses."""
        if not self._stale_edges:
            return self._loss
        if self._overdue:
            self._anticipate()
        edges = self._stale_edges.take()
        self._loss = max(self._loss - float(self._costs[edges].sum()), 0.0)
        self._costs[edges] = 0.0
        edges = edges[self.terms.choices[edges] != NONE]
        self.work += len(edges)
        if len(edges):
            rows = self.terms.choices[edges]
            ends = self.terms.ends[rows]
            batch = self.forest.poses.take(ends, 0), *self.model.claims(rows)
            stacked = self.compute(linear_terms, *batch).cpu().numpy()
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
            self._overdue.take()
        elif not len(frames):
            return True
        errors = linearisation_errors(self.factor.tree, frames, self._turns, self.noise.scale)
        tolerance = _THOROUGH_TOLERANCE if effort.thorough else _TOLERANCE
        worst = np.linalg.norm(errors) if effort.thorough else errors.max(initial=0.0)
        if not np.isfinite(worst):
            raise FloatingPointError("the step is not finite")
        if worst <= tolerance:
            return True
        near = _NEAR * tolerance / (len(frames) ** 0.5 if effort.thorough else 1)
        frames = frames[errors > near]
        if worst <= self._patience and not effort.thorough:
            self._overdue.add(frames)
            return True
        self._relinearise(frames)
        return False

    def descend(self, thorough: bool = False) -> None:
        """Bring poses and factor up to date with the choices."""
        if self.stale or self._overdue:
            self._anticipate()
        self._patience = 0.0
        self._descend(thorough)
        self._patience = _PATIENCE

    def follow(self) -> None:
        """As `descend`, but the poses may stay off by about one edge's standard deviation."""
        self._descend(thorough=False)

    def foresee(self) -> None:
        """As `follow`, for the poses alone. New frames that only hang on need no solve."""
        if self.stale and not self._anticipate():
            self.follow()

    def catch_up(self) -> None:
        """Let every step follow the factor exactly."""
        self.descend()
        self.moved.add(self.factor.solve_all())

    def _descend(self, thorough: bool) -> None:
        if self.stale or thorough:
            rpgd(self, Effort(thorough=thorough))
        if self.stale:  # out of iterations: leave a factor that can be asked all the same
            self.transport()
            self._solve()

    def _anticipate(self) -> bool:
        """Give new frames their steps, and move the linearisation point of the overdue.

        Return whether that brings all poses up to date.
        """
        edges = self._stale_edges.peek()
        leaves = hand_down(self.factor.tree, self.terms, self.forest.poses, edges)
        if self._overdue:
            self._overdue.add(leaves)
            frames = self._overdue.take()
            self._relinearise(frames[self.terms.free[frames]])
        return len(leaves) == len(edges)

    def _relinearise(self, frames: Ints) -> None:
        """Move the linearisation point along the step, less far if that would diverge."""
        steps, start = self.factor.tree.step, self.forest.poses[frames]
        angles = np.linalg.norm(steps[frames, -self._turns :], axis=1)
        direction = steps[frames] / (angles / _MOST_TURN).clip(1)[:, None]
        steps[frames] = 0.0
        # The loss may rise on the way, as it often does at first, but not above where it began.
        self._ceiling = self._ceiling or self._loss
        for share in _SHARES:
            moved = self.compute(retract, start, share * direction)
            self.forest.poses[frames] = moved.cpu().numpy()
            self.invalidate_frames(frames)
            if angles.max(initial=0.0) < _SAFE_TURN or self.transport() <= 2 * self._ceiling:
                return

    def _solve(self) -> Ints:
        if not self._stale_frames:
            return np.zeros(0, np.int64)
        touched, slack = self._stale_frames.take(), _SLACK**2 * self.noise.scale
        frames = self.factor.update(self.terms, touched, self._recent, slack)
        self.moved.add(frames)
        return frames
