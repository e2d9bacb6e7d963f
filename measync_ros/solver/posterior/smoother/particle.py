"""One joint particle: a hypothesis for each edge, and the poses that follow from them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from measync_ros.arrays import Floats, IndexSet, Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.device import device_for
from measync_ros.solver.geometry import linearise, retract
from measync_ros.solver.posterior.model import Model
from measync_ros.solver.posterior.model.noise import Noise
from measync_ros.solver.posterior.smoother.state import ParticleState
from measync_ros.solver.posterior.smoother.steps import hand_down, linearisation_errors
from measync_ros.solver.rpgd import Effort, rpgd

# Past this error of its linear model a frame is linearised anew, and with it all that come near.
_TOLERANCE, _NEAR = 1.0, 0.5
_PATIENCE = 16.0  # up to here that may wait for the next change, and share its refactoring
_THOROUGH_TOLERANCE = 0.01  # for all frames together
_MOST_TURN = 2.0  # rad in one step. More comes only from directions that nothing constrains.
_SAFE_TURN = 0.3  # rad: a step that turns less is taken unchecked
_SHARES = (1.0, 0.25, 0.05, 1e-3, 1e-6)  # of a step, tried in turn
_PIECE = 8192  # rows linearised at once on the CPU, where more would only take memory
_SLACK = 0.2  # standard deviations by which a step may lag behind the factor


class Particle(ParticleState):
    """Gauss-Newton on the chosen hypotheses, which linearises anew only where it must."""

    max_iterations = 50

    def __init__(self, model: Model, noise: Noise) -> None:
        super().__init__(model, noise)
        self.work = 0  # edges linearised so far, or the like
        self.allowance = math.inf  # of work, past which it is given up
        self._overdue = IndexSet()  # frames whose new linearisation waits
        self._patience, self._loss, self._lags = _PATIENCE, 0.0, False
        self._turns = sum(axis >= 3 for axis in model.group.axes)

    def fork(self, shares: bool = True) -> Particle:
        fork = super().fork(shares)
        fork._overdue, fork.work = IndexSet(), 0
        fork._overdue.add(self._overdue.peek())
        return fork

    def transport(self) -> float:
        """Linearise the edges that changed about their chosen hypotheses."""
        return _Batch([self]).transport() if self._stale_edges else self._loss

    def step(self, effort: Effort) -> bool:
        """Take the Gauss-Newton step, and move the linearisation point where it went far."""
        return _Batch([self]).step(effort)

    def descend(self, thorough: bool = False) -> None:
        """Bring poses and factor up to date with the choices."""
        descend([self], thorough)

    def follow(self) -> None:
        """As `descend`, but the poses may stay off by about one edge's standard deviation."""
        _Batch([self]).descend(thorough=False)

    def foresee(self) -> None:
        """As `follow`, for the poses alone. New frames that only hang on need no solve."""
        if self.stale and not self._anticipate():
            self.follow()

    def catch_up(self) -> None:
        """Let every step follow the factor exactly."""
        self.descend()
        if not self._lags:
            return
        steps, self._lags = self.factor.tree.step, False
        before = steps.copy()
        self.factor.solve_all()
        self.moved.add(np.flatnonzero((steps != before).any(1)))

    def _outdated(self) -> tuple[Ints, Ints]:
        """Drop the terms that changed. Return those of their edges that are held, and the rows."""
        if self._overdue:
            self._anticipate()
        edges = self._stale_edges.take()
        self._loss = max(self._loss - float(self.costs[edges].sum()), 0.0)
        self.costs[edges] = 0.0
        edges = edges[self.terms.choices[edges] != NONE]
        return edges, self.terms.choices[edges]

    def _renew(self, edges: Ints, terms: Floats) -> None:
        terms *= self.gains[edges, :, None]
        self.terms.jacobians[edges] = terms
        self.costs[edges] = costs = 0.5 * np.square(terms[:, :, -1]).sum(1)
        self._loss += float(costs.sum())
        self._stale_frames.add(self.terms.ends[self.terms.choices[edges]].ravel())
        self.work += len(edges)

    def _anticipate(self) -> bool:
        """Give new frames their steps, and move the linearisation point of the overdue.

        Return whether that brings all poses up to date.
        """
        edges = self._stale_edges.peek()
        leaves = hand_down(self.factor.tree, self.terms, self.forest.poses, edges)
        if self._overdue:
            self._overdue.add(leaves)
            frames = self._overdue.take()
            _relinearise([(self, frames[self.terms.free[frames]])])
        return len(leaves) == len(edges)

    def _strained(self, thorough: bool) -> Ints:
        """Solve for the step. Return the frames whose linearisation point must follow it now."""
        frames = self._solve()
        if thorough:
            self.moved.add(self.factor.solve_all())
            frames = np.arange(self.frame_count)
            self._overdue.take()
        if not len(frames):
            return frames
        errors = linearisation_errors(self.factor.tree, frames, self._turns, self.noise.scale)
        tolerance = _THOROUGH_TOLERANCE if thorough else _TOLERANCE
        worst = np.linalg.norm(errors) if thorough else errors.max()
        if not np.isfinite(worst):
            raise FloatingPointError("the step is not finite")
        if worst <= tolerance or self.work > self.allowance:
            return frames[:0]
        frames = frames[errors > _NEAR * tolerance / (len(frames) ** 0.5 if thorough else 1)]
        if worst <= self._patience and not thorough:
            self._overdue.add(frames)
            return frames[:0]
        return frames

    def _solve(self) -> Ints:
        if not self._stale_frames:
            return np.zeros(0, np.int64)
        touched, slack = self._stale_frames.take(), _SLACK**2 * self.noise.scale
        frames = self.factor.update(self.terms, touched, self._recent, slack)
        self._lags = True
        self.moved.add(frames)
        return frames


def descend(particles: list[Particle], thorough: bool) -> None:
    """Bring the poses and factors of some particles up to date with their choices, together."""
    for particle in particles:
        if particle.stale or particle._overdue:
            particle._anticipate()
        particle._patience = 0.0
    _Batch(particles).descend(thorough)
    for particle in particles:
        particle._patience = _PATIENCE


class _Batch:
    """Particles that descend in step, so that the device gets all their edges at once."""

    max_iterations = Particle.max_iterations

    def __init__(self, particles: list[Particle]) -> None:
        self._moving = particles

    def descend(self, thorough: bool) -> None:
        self._moving = [particle for particle in self._moving if particle.stale or thorough]
        if self._moving:
            rpgd(self, Effort(thorough=thorough))
        for particle in self._moving:  # out of iterations: leave a factor that can be asked
            particle.transport()
            particle._solve()

    def transport(self) -> float:
        due = [(one, *one._outdated()) for one in self._moving if one._stale_edges]
        count = sum(len(rows) for _, _, rows in due)
        if count > _PIECE and device_for(due[0][0].model.device, count).type == "cpu":
            for one, edges, rows in due:
                for k in range(0, len(rows), _PIECE):
                    _linearise([(one, edges[k : k + _PIECE], rows[k : k + _PIECE])])
        elif count:
            _linearise(due)
        return sum(particle._loss for particle in self._moving)

    def step(self, effort: Effort) -> bool:
        due = [(one, own) for one in self._moving if len(own := one._strained(effort.thorough))]
        self._moving = [one for one, _ in due]
        _relinearise(due)
        return not due


class _Retraction(NamedTuple):
    """Where some frames of a particle start, and their full step."""

    particle: Particle
    frames: Ints
    start: Floats
    direction: Floats
    safe: bool  # it turns so little that it is taken unchecked


def _relinearise(due: list[tuple[Particle, Ints]]) -> None:
    """Move the linearisation point of those frames along the step, less far if that diverges."""
    moves = []
    for one, frames in due:
        steps, start = one.factor.tree.step[frames], one.forest.poses[frames]
        angles = np.linalg.norm(steps[:, -one._turns :], axis=1)
        direction = steps / (angles / _MOST_TURN).clip(1)[:, None]
        moves.append(_Retraction(one, frames, start, direction, bool((angles < _SAFE_TURN).all())))
        one.factor.tree.step[frames] = 0.0
        # The loss may rise on the way, as it often does at first, but not above where it began.
        one._ceiling = one._ceiling or one._loss
    for share in _SHARES:
        if not moves:
            return
        starts = np.concatenate([move.start for move in moves])
        directions = np.concatenate([move.direction for move in moves])
        moved = moves[0].particle.compute(retract, starts, share * directions)
        for one, frames, *_ in moves:
            one.forest.poses[frames], moved = moved[: len(frames)], moved[len(frames) :]
            one.invalidate_frames(frames)
        moves = [move for move in moves if not move.safe]
        _Batch([move.particle for move in moves]).transport()
        moves = [move for move in moves if not move.particle._loss <= 2 * move.particle._ceiling]


def _linearise(due: list[tuple[Particle, Ints, Ints]]) -> None:
    """Some edges of each particle, about those rows."""
    first, rows = due[0][0], np.concatenate([rows for _, _, rows in due])
    ends = np.concatenate([one.forest.poses.take(one.terms.ends[r], 0) for one, _, r in due])
    terms = first.compute(linearise, ends, *first.model.measurements(rows))
    for one, edges, _ in due:
        one._renew(edges, terms[: len(edges)])
        terms = terms[len(edges) :]
