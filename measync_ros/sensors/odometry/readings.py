"""The odometry's pose of the robot, from whichever kind of message carries it."""

from dataclasses import dataclass

from measync_ros.errors import InputError
from measync_ros.lie.matrices import inverse, matrix_of, pose_of
from measync_ros.sensors.common.fields import SECOND, Message, Pose, sound_pose, stamp_of
from measync_ros.sensors.common.mounts import Mounts, frame_name
from measync_ros.sensors.common.waiting import NotYet
from measync_ros.sensors.odometry.losses import LossDetector
from measync_ros.settings.inputs import InputSettings

_BASE = "base_link"  # REP 105's name, for where neither message nor settings give one
_TF_PATIENCE = 2 * SECOND  # for /tf_static to arrive


@dataclass(frozen=True)
class Reading:
    """Where the odometry has the robot at one moment."""

    stamp: int  # ns
    odom_T_body: Pose | None  # None while the odometry is lost
    odom_frame: str


class Readings:
    """Each method raises `NotYet` while a transform to the base frame is missing."""

    def __init__(self, settings: InputSettings, mounts: Mounts) -> None:
        self._mounts = mounts
        self._odom_frame = mounts.odom_frame
        self._losses = LossDetector()
        self.base_frame = settings.base_frame

    def of_pose(self, message: Message) -> Reading:
        """From an `Odometry`, a `PoseWithCovarianceStamped` or a `PoseStamped`."""
        stamp = _sound_stamp(message.header)
        child = getattr(message, "child_frame_id", self.base_frame or _BASE)
        if self._losses.is_lost(message.pose):
            return Reading(stamp, None, message.header.frame_id)
        bare = getattr(message.pose, "pose", message.pose)
        pose = sound_pose(bare.position, bare.orientation)
        self.base_frame = self.base_frame or child
        if child != self.base_frame:
            child_T_body = self._mounts.between(child, self.base_frame, stamp)
            pose = tuple(pose_of(matrix_of(pose) @ child_T_body).tolist())
        return Reading(stamp, pose, message.header.frame_id)

    def choose_base(self, lidar: str, stamp: int) -> None:
        """With no odometry to name it: `base_link` if tf soon has the lidar on it, or the lidar."""
        if not self.base_frame:
            soon = self._mounts.now <= stamp + _TF_PATIENCE
            try:
                self._mounts.between(_BASE, lidar, stamp)
            except NotYet:
                if soon:
                    raise
                self.base_frame = lidar
            else:
                self.base_frame = _BASE

    def of_transforms(self, message: Message) -> list[Reading]:
        """From a `TFMessage`: one for each stamp of the first joint that moves, seen from odom."""
        self.base_frame = self.base_frame or _BASE
        near, far = self._mounts.first_moving(self._odom_frame, self.base_frame)
        readings = []
        for stamped in message.transforms:
            joint = frame_name(stamped.header.frame_id), frame_name(stamped.child_frame_id)
            if joint not in ((near, far), (far, near)):
                continue
            stamp = _sound_stamp(stamped.header)
            step = matrix_of(sound_pose(stamped.transform.translation, stamped.transform.rotation))
            odom_T_body = (
                self._mounts.between(self._odom_frame, near, stamp)
                @ (step if joint == (near, far) else inverse(step))
                @ self._mounts.between(far, self.base_frame, stamp)
            )
            readings.append(Reading(stamp, tuple(pose_of(odom_T_body).tolist()), self._odom_frame))
        return readings


def _sound_stamp(header: Message) -> int:
    if (stamp := stamp_of(header)) < 0:
        raise InputError("a negative stamp")
    return stamp
