"""The turns after which an object looks the same, and orientations up to those."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.graph.checks import MAX_HYPOTHESES
from measync_ros.graph.gating import gate
from measync_ros.lie.matrices import displacement
from measync_ros.sensors.objects.settings import Symmetry

Orders = tuple[int, int, int]
"""About x, y and z. 0 is round."""

ASYMMETRIC: Orders = (1, 1, 1)
_SAME_TURN = 1e-6  # between matrix entries
_FREE = 1e4  # rad². With more, rounding would eat into the other axes.


@dataclass(frozen=True)
class SymmetryGroup:
    """Of one class, in the object's own axes. Orientations are 3×3 matrices."""

    orders: Orders
    turns: Floats  # those of the orders above 0, the identity first

    def nearest(self, orientation: Floats, reference: Floats) -> Floats:
        """The equivalent of `orientation` that is closest to `reference`."""
        if self.orders.count(0) > 1:
            return reference
        equivalents = orientation @ self.turns
        if 0 in self.orders:
            axis, gaps = self.orders.index(0), reference.T @ equivalents
            i, j = (axis + 1) % 3, (axis + 2) % 3
            twists = np.arctan2(gaps[:, i, j] - gaps[:, j, i], gaps[:, i, i] + gaps[:, j, j])
            equivalents = equivalents @ _turns_about(axis, twists)
        return np.asarray(equivalents[(equivalents * reference).sum((1, 2)).argmax()])

    def freed(self, orientation: Floats, covariance: Floats) -> Floats:
        """A ROS covariance that tells nothing of the turn about a round axis.

        An axis counts as round also if the noise cannot tell its equivalent turns apart.
        """
        covariance = covariance.copy()
        for axis, order in zip(orientation.T, self.orders, strict=True):
            variance = axis @ covariance[3:, 3:] @ axis
            if order == 0 or (order > 1 and gate(1) * variance > (np.pi / order) ** 2):
                covariance[3:, 3:] += _FREE * np.outer(axis, axis)
        return covariance

    def sample(self, most: int) -> Floats:
        """Up to that many turns, evenly spread, the identity first."""
        turns = self.turns
        axes = [axis for axis, order in enumerate(self.orders) if not order][:2]
        for axis in axes:
            count = max(int((most / len(self.turns)) ** (1 / len(axes))), 1)
            twists = _turns_about(axis, np.arange(count) * 2 * np.pi / count)
            turns = (turns[:, None] @ twists).reshape(-1, 3, 3)
        return turns[np.linspace(0, len(turns), min(most, len(turns)), endpoint=False, dtype=int)]


def orders_of(entries: Sequence[str]) -> dict[str, Orders]:
    """By class, from `object_symmetries`."""
    found: dict[str, Orders] = {}
    for symmetry in map(Symmetry.parse, entries):
        orders = list(found.get(symmetry.class_id, ASYMMETRIC))
        orders[symmetry.axis] = math.lcm(orders[symmetry.axis], symmetry.order)
        found[symmetry.class_id] = orders[0], orders[1], orders[2]
    for name, own in found.items():
        try:
            group_of(own)
        except InputError as error:
            raise InputError(f"object_symmetries: the turns of {name!r} {error}") from None
    return found


@cache
def group_of(orders: Orders) -> SymmetryGroup:
    """Every product of the turns."""
    if 0 in orders and sum(order not in (1, 2) for order in orders) > 1:
        return SymmetryGroup((0, 0, 0), np.eye(3)[None])  # only a flip keeps a round axis in place
    steps = [_turns_about(k, np.array([2 * np.pi / (n or 1)]))[0] for k, n in enumerate(orders)]
    turns, done = np.eye(3)[None], 0
    while done < len(turns):
        for turn in turns[done] @ np.array(steps):
            if np.abs(turns - turn).max((1, 2)).min() > _SAME_TURN:
                turns = np.concatenate((turns, turn[None]))
        done += 1
        if len(turns) > MAX_HYPOTHESES:
            raise InputError(f"combine into more than {MAX_HYPOTHESES} poses")
    return SymmetryGroup(orders, turns)


def _turns_about(axis: int, angles: Floats) -> Floats:
    return displacement(np.outer(angles, np.eye(6)[3 + axis]))[:, :3, :3]
