"""Multipath shifts many fixes alike. Judged one by one, they would outvote the odometry.

So the fixes after a jump form a segment, and are given in a frame of their own. One edge places
that frame in the world, with two hypotheses: where it should be, or shifted. The solver decides.
"""

from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.frontends.drafts import Candidate
from measync_ros.frontends.fields import SECOND
from measync_ros.frontends.odometry import Reckoning
from measync_ros.graph.edges import WORLD
from measync_ros.lie.matrices import displacement, hat

# A shift that lasts longer is believed: then it was the odometry that jumped, as wheels do on ice.
LONGEST = 60 * SECOND
_OUTAGE = 5.0  # m of travel without a fix, over which a jump could hide in the odometry's drift
_GATE = 16.27  # χ² with 3 degrees of freedom, at 0.999. A false alarm costs only an edge.
_HEADING_SIGMA = 0.15  # rad, of the heading that recent fixes give
_SHIFT_SIGMA, _NO_SHIFT_SIGMA, _NO_TURN_SIGMA = 10.0, 1e-3, 1e-4  # m, m, rad
# The prior of a shift. One side of a jump is shifted, while a run's first fixes are as any others.
_AFTER_JUMP, _OTHERWISE = 0.5, 0.02


@dataclass(frozen=True)
class Point:
    """An antenna at one moment."""

    position: Floats  # (3,), in the world
    covariance: Floats  # (3, 3)
    reckoned: Floats  # (3,), by the odometry alone
    reckoning: Reckoning


@dataclass(frozen=True)
class Segment:
    """Its frame has the world's axes."""

    frame: int
    origin: Floats  # (3,), unless it is shifted
    start: int  # ns

    def hypotheses(self, shifted: float) -> list[Candidate]:
        """Of its edge from the world, given the prior of a shift."""
        pose, turns = [*self.origin, 0, 0, 0, 1], [_NO_TURN_SIGMA] * 3
        return [
            Candidate(WORLD, self.frame, pose, np.diag([sigma] * 3 + turns) ** 2, prior)
            for sigma, prior in ((_NO_SHIFT_SIGMA, 1 - shifted), (_SHIFT_SIGMA, shifted))
        ]


def shift_prior(before: Point | None, now: Point, heading: float | None) -> float:
    """That a new segment begins at `now` and is shifted; 0 if the last one goes on."""
    if before is None:
        return _OTHERWISE
    moved, reckoned = now.position - before.position, now.reckoned - before.reckoned
    if heading is None:
        heading = np.arctan2(moved[1], moved[0]) - np.arctan2(reckoned[1], reckoned[0])
    turn = displacement([0, 0, 0, 0, 0, heading])[:3, :3]
    lever = np.hstack((np.eye(3), -hat(now.reckoned)))
    drift = lever @ (now.reckoning.drift - before.reckoning.drift) @ lever.T
    swing = _HEADING_SIGMA * np.cross([0, 0, 1], reckoned)
    drift += np.outer(swing, swing)
    covariance = before.covariance + now.covariance + turn @ drift @ turn.T
    innovation = moved - turn @ reckoned
    if innovation @ np.linalg.lstsq(covariance, innovation, rcond=None)[0] > _GATE:
        return _AFTER_JUMP
    return _OTHERWISE * (np.linalg.norm(reckoned) > _OUTAGE)
