"""Takes `PoseWithCovarianceStamped`s."""

import numpy as np

from measync_ros.graph.edges import WORLD, Kind
from measync_ros.lie.matrices import matrix_of, pose_of
from measync_ros.sensors.common.covariance import turned, with_defaults
from measync_ros.sensors.common.drafts import Candidate, Draft
from measync_ros.sensors.common.fields import Message, sound_covariance, sound_pose
from measync_ros.sensors.odometry.keyframes import Motion
from measync_ros.sensors.poses.world import World
from measync_ros.sensors.robot import Robot
from measync_ros.sensors.sensor import Sensor


class PoseSensor(Sensor):
    """A pose between keyframes gets a frame of its own.

    Moving it to the keyframe instead would need its orientation, which it may not have.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._world = World(robot.settings, robot.mounts, robot.warnings.append)

    def handle(self, topic: str, message: Message) -> None:
        self._robot.observe(topic, message, self._edges)

    def _edges(self, topic: str, message: Message, motion: Motion) -> list[Draft]:
        robot, base = self._robot, self._robot.readings.base_frame
        stated = matrix_of(sound_pose(message.pose.pose.position, message.pose.pose.orientation))
        covariance = with_defaults(sound_covariance(message.pose.covariance), robot.settings)
        world_T_frame = self._world.world_T_frame(message.header.frame_id, base, motion.keyframe)
        pose, covariance = world_T_frame @ stated, turned(covariance, world_T_frame[:3, :3])
        robot.locate(topic, motion, np.zeros(3), pose[:3, 3], covariance)
        frame, drafts = motion.keyframe.frame, []
        if motion.stamp != motion.keyframe.stamp:
            frame = next(robot.fix_ids)
            drafts.append(motion.draft(topic, frame))
        fix = Candidate(WORLD, frame, pose_of(pose), covariance)
        return [*drafts, Draft(topic, motion.stamp, Kind.LOOP_CLOSURE, [fix])]
