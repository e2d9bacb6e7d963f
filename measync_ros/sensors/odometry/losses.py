"""Odometry that says it is lost, and what can be said of the robot's step meanwhile."""

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import vector_of
from measync_ros.sensors.common.fields import SECOND, Message

_LOST_VARIANCE = 9999.0  # m², as RTAB-Map has it
_SUDDEN = 100.0  # a variance that rises by this factor at once has not merely grown
_SPEED, _TURN_RATE = 2.0, 2.0  # m/s, rad/s: standard deviations for a robot that nothing tracks
_PLAUSIBLE = 3.0  # standard deviations


class LossDetector:
    """Some drivers always state a huge variance, and a filter's grows huge. Neither is lost."""

    def __init__(self) -> None:
        self._usual = np.inf  # m²: the variance of the last pose that was not lost

    def is_lost(self, pose: Message) -> bool:
        """From a `Pose` or a `PoseWithCovariance`."""
        turn = (pose.pose if hasattr(pose, "pose") else pose).orientation
        if not (turn.x or turn.y or turn.z or turn.w):
            return True
        variance = min(pose.covariance[0], pose.covariance[7]) if hasattr(pose, "covariance") else 0
        if variance >= max(_LOST_VARIANCE, _SUDDEN * self._usual):
            return True
        self._usual = variance
        return False


def blind_step(reported: Floats, duration: int, speed: float) -> tuple[Floats, Floats]:
    """The 4×4 step over a loss, and its covariance, given the `speed` before it in m/s.

    Odometry may go on from where it was lost, from where it is, or from zero. So its own step
    is only the middle of a wide spread, and not even that if the robot cannot have made it.
    """
    sigmas = np.repeat([_SPEED + speed, _TURN_RATE], 3) * duration / SECOND
    plausible = (np.abs(vector_of(reported)) <= _PLAUSIBLE * sigmas).all()
    sigmas[3:] = sigmas[3:].clip(max=np.pi)
    return reported if plausible else np.eye(4), np.diag(sigmas**2)
