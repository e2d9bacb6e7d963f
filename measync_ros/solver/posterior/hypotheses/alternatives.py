"""The particles that trail the likeliest one, each kept as its difference from it."""

from __future__ import annotations

import sys
from dataclasses import dataclass, field

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints, put
from measync_ros.lie.kernels import relative
from measync_ros.solver.posterior.model.proposal import Proposal
from measync_ros.solver.posterior.smoother.particle import Particle

_STILL = 1e-5  # m or rad: a frame that an alternative moves less is stored as not moved
_MANY = 4096  # frames
_FELT = 0.1  # χ² by which an alternative must change a new edge's residual for the edge to test it


@dataclass(eq=False)
class Alternative:
    """A frame's pose in the alternative is its likeliest pose times its offset, if it has one."""

    proposal: Proposal
    scope: set[int]  # the edges that bear on it. Alternatives that share one exclude each other.
    tried: bool = False  # whether its weight and offsets are up to date
    mismatch: float = 0.0  # χ² by which the edges since then tell it from the likeliest particle
    count: int = 0
    frames: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    offsets: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    last: int = -1  # the highest of `frames`, which are in order

    def displace(self, frames: Ints, likeliest: Floats, own: Floats) -> None:
        """Store how its poses of `frames` differ from the likeliest ones."""
        offsets = relative(likeliest, own)
        self.count, self.last = 0, -1
        self.offsets = np.zeros((0, *offsets.shape[1:]))
        self._store(frames, offsets)

    def slots_of(self, frames: Ints) -> Ints:
        """Where each frame's offset is, or -1."""
        if not self.count:
            return np.full(frames.shape, -1)
        slots = np.searchsorted(self.frames[: self.count], frames).clip(max=self.count - 1)
        return np.where(self.frames[slots] == frames, slots, -1)

    def offsets_of(self, frames: Ints, size: int) -> Floats:
        """Each frame's offset, or the identity."""
        slots, offsets = self.slots_of(frames), np.zeros((*frames.shape, size, size)) + np.eye(size)
        if self.count:
            offsets[slots >= 0] = self.offsets[slots[slots >= 0]]
        return offsets

    def carry(self, base: Particle, frames: Ints, carriers: Ints) -> None:
        """Let new frames move as the older ones from which they hang."""
        moving = self.slots_of(carriers) >= 0
        if moving.any():
            frames, carriers = frames[moving], carriers[moving]
            levers = relative(base.forest.poses[carriers], base.forest.poses[frames])
            self._store(frames, relative(levers, self.offsets[self.slots_of(carriers)] @ levers))

    def meet(self, base: Particle, rows: Ints) -> None:
        """Note the edges of `rows` that fit the alternative otherwise. Enough call for a trial."""
        model, group = base.model, base.model.group
        rows = rows[(self.slots_of(base.terms.ends[rows]) >= 0).any(1)]
        if not len(rows):
            return
        ends = base.terms.ends[rows]
        poses = np.stack([base.forest.poses[ends]] * 2)
        poses[1] = poses[1] @ self.offsets_of(ends, group.size)
        own, other = np.linalg.solve(poses[:, :, 0], poses[:, :, 1])
        shifts = group.error(torch.from_numpy(np.linalg.solve(own, other))).numpy()
        mismatches = np.square(model.roots[rows] @ shifts[..., None]).sum((1, 2)) / base.noise.scale
        edges = list(dict.fromkeys(model.owners[rows[mismatches > _FELT]].tolist()))
        self.proposal.pending += edges
        self.mismatch += mismatches.sum()
        self.tried &= self.mismatch < model.same_mode / 4

    def _store(self, frames: Ints, offsets: Floats) -> None:
        moved = np.abs(offsets - np.eye(offsets.shape[1])).max((1, 2), initial=0.0) > _STILL
        start, self.count = self.count, self.count + int(moved.sum())
        self.frames = put(self.frames, start, frames[moved])
        self.offsets = put(self.offsets, start, offsets[moved])
        if self.count > start:
            start *= frames[moved].min() > self.last
            order = start + np.argsort(self.frames[start : self.count])
            self.frames[start : self.count] = self.frames[order]
            self.offsets[start : self.count] = self.offsets[order]
            self.last = int(self.frames[self.count - 1])


def moving(alternatives: list[Alternative], frames: Ints) -> list[Alternative]:
    """The alternatives that move any of `frames`."""
    if frames.size > _MANY:  # each alternative then looks its own few up among them
        asked = np.bincount(
            frames.ravel(), minlength=1 + max((r.last for r in alternatives), default=0)
        )
        return [
            alternative
            for alternative in alternatives
            if asked[alternative.frames[: alternative.count]].any()
        ]
    first = int(frames.min()) if frames.size else sys.maxsize
    return [r for r in alternatives if r.last >= first and (r.slots_of(frames) >= 0).any()]


def ambiguities_of(alternatives: list[Alternative]) -> list[list[Alternative]]:
    """The alternatives in groups. Within a group one at most is true; groups are independent."""
    holders: dict[int, list[Alternative]] = {}
    for alternative in alternatives:
        for edge in alternative.scope:
            holders.setdefault(edge, []).append(alternative)
    groups, seen = [], set[Alternative]()
    for first in alternatives:
        if first not in seen:
            seen.add(first)
            groups.append(group := [first])
            for alternative in group:
                for other in (
                    other for edge in alternative.scope for other in holders.pop(edge, ())
                ):
                    if other not in seen:
                        seen.add(other)
                        group.append(other)
    return groups


def weights(ambiguity: list[Alternative]) -> Floats:
    """The posterior of the likeliest particle, then of each alternative of one ambiguity."""
    odds = np.exp([0.0, *(alternative.proposal.log_weight for alternative in ambiguity)])
    return np.asarray(odds / odds.sum())


def carriers_of(joining: list[list[int]], placed: set[int]) -> tuple[Ints, Ints]:
    """The new frames among pairs of frames, and the placed frame from which each hangs."""
    neighbours: dict[int, list[int]] = {}
    for a, b in joining:
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    reached, seen = [(frame, frame) for frame in placed], set(placed)
    for frame, carrier in reached:
        reached += [(other, carrier) for other in neighbours.get(frame, ()) if other not in seen]
        seen.update(neighbours.get(frame, ()))
    frames, carriers = np.array(reached[len(placed) :], np.int64).reshape(-1, 2).T
    return frames, carriers
