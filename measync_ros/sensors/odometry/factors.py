"""Undoing a wrong wheel radius or wheel base."""

from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import displacement, inverse, vector_of


@dataclass(frozen=True)
class Factors:
    """What the odometry reads, over what the robot does."""

    distance: float = 1.0
    turn: float = 1.0  # about the z axis of the odometry's frame

    def step(self, odom_T_start: Floats, odom_T_end: Floats) -> Floats:
        """start_T_end, corrected. The way between them is taken to be an arc."""
        if self == Factors():
            return inverse(odom_T_start) @ odom_T_end
        yaw = vector_of(odom_T_end @ inverse(odom_T_start))[..., 5:]
        excess = yaw * (1 / self.turn - 1) * np.eye(6)[5]
        chord = (odom_T_end - odom_T_start)[..., :3, 3:] / self.distance
        end = displacement(excess) @ odom_T_end
        end[..., :3, 3:] = odom_T_start[..., :3, 3:] + displacement(excess / 2)[..., :3, :3] @ chord
        return inverse(odom_T_start) @ end
