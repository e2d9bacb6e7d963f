"""map → odom, as REP 105 has it: what turns the odometry's pose into the map's."""

import time

import numpy as np
from geometry_msgs.msg import Transform, TransformStamped, Vector3
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from measync_ros.arrays import Floats
from measync_ros.errors import MeasyncError
from measync_ros.estimates import Cloud
from measync_ros.lie.matrices import inverse, matrix_of, pose_of
from measync_ros.ros import messages
from measync_ros.ros.diagnostics import Diagnostics
from measync_ros.ros.installation import message_class
from measync_ros.ros.parameters import Parameters
from measync_ros.ros.portable import stopped_timer
from measync_ros.ros.subscriptions import Listener
from measync_ros.ros.tf_conflict import TfConflict
from measync_ros.sensors.odometry.keyframes import Keyframe
from measync_ros.sensors.robot import Robot

# A rival mode takes over once it is this many times as heavy. A jump of the map upsets every
# planner on the robot, so modes that merely trade places must not cause one.
SWITCH_ODDS = 2.0
_LOOK_PERIOD = 1.0  # s between looks for another publisher of the same transform


def followed_mode(cloud: Cloud, expected: Floats | None) -> int:
    """The particle nearest the `expected` 4×4 pose, unless the heaviest clearly outweighs it."""
    if expected is None:
        return 0
    distances = [np.linalg.norm(matrix_of(pose) - expected) for pose in cloud.poses]
    nearest = int(np.argmin(distances))
    return 0 if cloud.weights[0] > SWITCH_ODDS * cloud.weights[nearest] else nearest


def _transform(parent: str, child: str, xyz_xyzw: Floats, stamp: int) -> TransformStamped:
    pose = messages.pose(xyz_xyzw)
    translation = Vector3(x=pose.position.x, y=pose.position.y, z=pose.position.z)
    return TransformStamped(
        header=messages.header(stamp, parent),
        child_frame_id=child,
        transform=Transform(translation=translation, rotation=pose.orientation),
    )


class Correction:
    """The worker sets it, and a timer repeats it, so that it stays fresh during a long update."""

    def __init__(self, node: Node, parameters: Parameters, diagnostics: Diagnostics) -> None:
        self._node, self._diagnostics, self._next_look = node, diagnostics, 0.0
        self._parameters = parameters
        self._latest: tuple[Floats, str] | None = None  # map_T_odom and the name of odom
        self._tracked: list[TransformStamped] = []  # odom → base, if the scans are the odometry
        self.clock: Listener | None = None  # the odometry's, which no long update holds up
        self._publisher = None
        settings = parameters.settings
        if settings.motion_topic:
            try:
                kind = message_class("tf2_msgs/msg/TFMessage")
                self._publisher = node.create_publisher(kind, settings.tf_topic, 100)
                self._conflict = TfConflict(node, kind, settings.tf_topic)
            except MeasyncError as error:
                node.get_logger().warning(f"There will be no map → odom: {error}")
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = stopped_timer(node, settings.tf_period, self._publish, steady)

    def set_active(self, active: bool) -> None:
        if active and self._publisher:
            self._timer.reset()
        else:
            self._timer.cancel()

    def forget(self) -> None:
        self._latest = None

    def follow(self, keyframe: Keyframe, cloud: Cloud) -> None:
        """Take the correction from a keyframe's cloud."""
        odom_T_body = matrix_of(keyframe.odom_T_body)
        expected = self._latest[0] @ odom_T_body if self._latest else None
        map_T_body = matrix_of(cloud.poses[followed_mode(cloud, expected)])
        self._latest = map_T_body @ inverse(odom_T_body), keyframe.odom_frame

    def stand_in(self, robot: Robot) -> None:
        """With no odometry, nobody else joins odom to the robot."""
        if (chain := robot.runs.chain) and not robot.settings.odometry_topic:
            stamp, pose = chain.track.stamps[-1], np.array(chain.track.poses[-1])
            self._tracked = [_transform(chain.odom_frame, robot.readings.base_frame, pose, stamp)]

    def _publish(self) -> None:
        settings, latest = self._parameters.settings, self._latest
        if not (self._publisher and latest and self.clock and settings.publish_tf):
            return
        map_T_odom, odom_frame = latest
        child = settings.odom_frame or odom_frame
        ahead = max(self.clock.last_stamp, 0) + round(settings.tf_lead * 1e9)
        transform = _transform(settings.map_frame, child, pose_of(map_T_odom), ahead)
        self._publisher.publish(self._publisher.msg_type(transforms=[transform, *self._tracked]))
        self._conflict.note_sent(transform)
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _LOOK_PERIOD
            self._warn_of_rivals(transform.child_frame_id)

    def _warn_of_rivals(self, odom_frame: str) -> None:
        if topic := self._conflict.look(odom_frame):
            suspects = ", ".join(self._conflict.suspects(topic))
            self._diagnostics.caution(
                f"Another node also publishes {self._parameters.settings.map_frame} → {odom_frame} "
                f"on {topic}, so the robot will jump between the two. Turn that off there, or set "
                f"publish_tf to false here. The other publishers on {topic}: {suspects or 'gone'}"
            )
