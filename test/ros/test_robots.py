"""The inputs of ordinary robots, over DDS."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from measync_msgs.msg import Keyframe

from measync_ros.ros import messages


def test_odometry_takes_the_type_of_a_publisher_that_comes_later(idle_robot):
    robot = idle_robot
    keyframes = robot.listen(Keyframe, "~/keyframes", latched=True)
    topic = robot.remote.name.removesuffix("measync") + "odom"
    with robot.running({"odometry_topic": "odom"}):
        odometry = robot.remote.node.create_publisher(PoseStamped, topic, 10)
        robot.wait(odometry.get_subscription_count)
        for second in range(1, 4):
            pose = messages.pose(np.array([second, 0, 0, 0, 0, 0, 1.0]))
            odometry.publish(PoseStamped(header=messages.header(second * 10**9, "odom"), pose=pose))
        robot.wait(lambda: len(keyframes) == 3 and keyframes[2].frame in robot.clouds())
    assert robot.clouds()[keyframes[2].frame].particles.poses[0].position.x == pytest.approx(2)
