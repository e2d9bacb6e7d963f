"""Multipath shifts many fixes alike. Judged one by one, they would outvote the odometry.

So the fixes after a jump form a segment, and are given in a frame of their own. An edge places
that frame in the world, with two hypotheses: where it should be, or shifted. The solver decides.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.graph.edges import WORLD
from measync_ros.graph.gating import robust_threshold
from measync_ros.lie.matrices import displacement, hat
from measync_ros.sensors.common.drafts import Candidate
from measync_ros.sensors.common.fields import SECOND
from measync_ros.sensors.common.ids import antenna_frame
from measync_ros.sensors.odometry.keyframes import Motion

# A shift that lasts longer is believed: then it was the odometry that jumped, as wheels do on ice.
_LONGEST = 60 * SECOND
_REPEAT = 15 * SECOND  # until then the edge is repeated, since the longer a shift, the rarer it is
_OUTAGE = 5.0  # m of travel without a fix, over which a jump could hide in the odometry's drift
_MEDIAN = 2.37  # of χ² with 3 degrees of freedom
_MISFITS = 15  # the latest, whose median shows a receiver that understates its noise
_HEADING_SIGMA = 0.15  # rad, of the heading that recent fixes give
_SHIFT_SIGMA, _NO_SHIFT_SIGMA, _NO_TURN_SIGMA = 10.0, 1e-3, 1e-4  # m, m, rad
# The prior of a shift. One side of a jump is shifted, while a run's first fixes are as any others.
_EVEN, _RARE = 0.5, 0.02


@dataclass(frozen=True)
class Fix:
    """The antenna at one moment."""

    topic: str
    motion: Motion
    lever: Floats  # (3,), in the body
    position: Floats  # (3,), in the world
    covariance: Floats  # (3, 3)
    reckoned: Floats  # (4, 4): the antenna by the odometry alone


@dataclass(frozen=True)
class Reference:
    """The frame that a fix is given in. It has the world's axes."""

    frame: int
    origin: Floats  # (3,), unless it is shifted
    hypotheses: list[Candidate]  # of its edge from the world, if one is due with this fix
    jumped: bool = False


class Segments:
    """Of one antenna, while the odometry is unbroken."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._ids = ids
        self._misfits: deque[float] = deque(maxlen=_MISFITS)
        self._latest: Fix | None = None
        self._frame, self._origin, self._start = WORLD, np.zeros(3), 0

    def place(self, fix: Fix, heading: float | None) -> Reference:
        """Take the next fix. `heading` is that of the odometry's x axis, if it is known."""
        before, self._latest, stamp = self._latest, fix, fix.motion.stamp
        jumped = before is not None and self._is_jump(_misfit(before, fix, heading))
        if not before or jumped or np.linalg.norm(_reckoned_step(before, fix)) > _OUTAGE:
            self._frame, self._origin = antenna_frame(next(self._ids)), fix.position
            self._start, prior = stamp, _EVEN if jumped else _RARE
            return Reference(self._frame, self._origin, self._hypotheses(prior), jumped)
        if stamp - self._start >= _LONGEST:
            return Reference(WORLD, np.zeros(3), [])
        due = (before.motion.stamp - self._start) // _REPEAT < (stamp - self._start) // _REPEAT
        return Reference(self._frame, self._origin, self._hypotheses(_EVEN) if due else [])

    def _is_jump(self, misfit: float) -> bool:
        usual = float(np.median(self._misfits)) / _MEDIAN if self._misfits else 1.0
        self._misfits.append(misfit)
        return misfit > robust_threshold(3, usual)

    def _hypotheses(self, shifted: float) -> list[Candidate]:
        pose, turns = [*self._origin, 0, 0, 0, 1], [_NO_TURN_SIGMA] * 3
        return [
            Candidate(WORLD, self._frame, pose, np.diag([sigma] * 3 + turns) ** 2, prior)
            for sigma, prior in ((_NO_SHIFT_SIGMA, 1 - shifted), (_SHIFT_SIGMA, shifted))
        ]


def _reckoned_step(before: Fix, now: Fix) -> Floats:
    return (now.reckoned - before.reckoned)[:3, 3]


def _misfit(before: Fix, now: Fix, heading: float | None) -> float:
    """χ² of the step between two fixes against the odometry's; without a heading, of its length."""
    moved, reckoned = now.position - before.position, _reckoned_step(before, now)
    if heading is None:
        heading = np.arctan2(moved[1], moved[0]) - np.arctan2(reckoned[1], reckoned[0])
    turn = displacement([0, 0, 0, 0, 0, heading])[:3, :3]
    lever = np.hstack((np.eye(3), -hat(now.reckoned[:3, 3])))
    drift = lever @ (now.motion.reckoning.drift - before.motion.reckoning.drift) @ lever.T
    swing = _HEADING_SIGMA * np.cross([0, 0, 1], reckoned)
    drift += np.outer(swing, swing)
    covariance = before.covariance + now.covariance + turn @ drift @ turn.T
    innovation = moved - turn @ reckoned
    return float(innovation @ np.linalg.lstsq(covariance, innovation, rcond=None)[0])
