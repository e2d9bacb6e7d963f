"""Odometry in, map → odom out."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from measync_msgs.msg import Keyframe
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from measync_ros import Cloud
from measync_ros.ros import messages
from measync_ros.ros.correction import followed_mode


@pytest.mark.parametrize(("rival", "followed"), [(0.51, 1), (0.65, 1), (0.7, 0)])
def test_the_mode_in_use_is_kept_until_a_rival_clearly_outweighs_it(rival, followed):
    poses = np.array([[5, 0, 0, 0, 0, 0, 1], [0.1, 0, 0, 0, 0, 0, 1]])
    cloud = Cloud(1, 0, poses, np.array([rival, 1 - rival]))
    assert followed_mode(cloud, np.eye(4)) == followed
    assert followed_mode(cloud, None) == 0


def test_map_to_odom_follows_a_fix_in_simulated_time_and_survives_a_rewind(idle_robot):
    robot, node = idle_robot, idle_robot.remote.node
    namespace = robot.remote.name.removesuffix("/measync")
    odometry = node.create_publisher(Odometry, f"{namespace}/odom", qos_profile_sensor_data)
    fixes = node.create_publisher(PoseWithCovarianceStamped, f"{namespace}/fix", 10)
    clock = node.create_publisher(Clock, "/clock", 10)
    transforms = robot.listen(TFMessage, tf := f"{namespace}/tf")
    keyframes = robot.listen(Keyframe, "~/keyframes", latched=True)
    now = 0

    def drive(seconds):
        for second in seconds:
            message = Odometry(header=messages.header(second * 10**9, "odom"))
            message.child_frame_id, message.pose.pose.position.x = "base", float(second)
            count = len(keyframes)
            odometry.publish(message)
            robot.wait(lambda count=count: len(keyframes) > count)

    def shift_is(x, y):
        nonlocal now
        clock.publish(Clock(clock=messages.header(now := now + 10**8, "").stamp))
        shift = transforms and transforms[-1].transforms[0].transform.translation
        return shift and (shift.x, shift.y) == pytest.approx((x, y), abs=1e-3)

    parameters = {"use_sim_time": True, "odometry_topic": "odom", "pose_topics": ["fix"]}
    with robot.running(parameters | {"tf_topic": "tf"}):
        robot.wait(lambda: odometry.get_subscription_count() and fixes.get_subscription_count())
        drive(range(20, 24))
        robot.wait(lambda: shift_is(-20, 0))  # the map begins where the robot did
        assert [keyframe.header.stamp.sec for keyframe in keyframes] == [20, 21, 22, 23]
        assert robot.clouds().keys() <= {keyframe.frame for keyframe in keyframes}

        fix = PoseWithCovarianceStamped(header=messages.header(22 * 10**9, "map"))
        fix.pose.pose = messages.pose(np.array([122.0, 7, 0, 0, 0, 0, 1]))
        fixes.publish(fix)
        robot.wait(lambda: shift_is(100, 7))
        transforms.clear()
        robot.wait(lambda: shift_is(100, 7))
        (transform,) = transforms[-1].transforms
        assert (transform.header.frame_id, transform.child_frame_id) == ("map", "odom")
        assert (transform.header.stamp.sec, transform.header.stamp.nanosec) == (23, 2 * 10**8)

        assert "also publishes" not in robot.log()
        rival = node.create_publisher(TFMessage, tf, 10)
        theirs = TransformStamped(header=messages.header(now, "map"), child_frame_id="odom")

        def warned():
            rival.publish(TFMessage(transforms=[theirs]))
            shift_is(100, 7)
            return f"also publishes map → odom on {tf}" in robot.remote.status["message"]

        robot.wait(warned)
        assert node.get_name() in robot.log() and robot.log().count("also publishes") == 1
        transforms.clear()
        robot.wait(lambda: shift_is(100, 7))

        off = Parameter("publish_tf", value=False).to_parameter_msg()
        robot.remote.call(SetParameters, "~/set_parameters", parameters=[off])
        for second in range(1, 15):
            message = Odometry(
                header=messages.header(second * 10**9, "odom"), child_frame_id="base"
            )
            odometry.publish(message)
            robot.wait(lambda: shift_is(100, 7))
        robot.wait(lambda: "a new run begins" in robot.log())
    assert robot.process.returncode == 0  # after SIGTERM
