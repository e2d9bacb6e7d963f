"""Small messages, built as objects. `cdr` writes the large ones."""

from collections.abc import Iterable

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseArray, Quaternion
from measync_msgs import msg
from std_msgs.msg import Header

from measync_ros.arrays import Floats
from measync_ros.estimates import Ambiguity


def header(stamp: int, frame_id: str) -> Header:
    """From a stamp in ns."""
    seconds, nanoseconds = divmod(stamp, 10**9)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame_id)


def pose(xyz_xyzw: Floats) -> Pose:
    x, y, z, qx, qy, qz, qw = xyz_xyzw.tolist()
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


def pose_array(poses: Floats, heading: Header) -> PoseArray:
    return PoseArray(header=heading, poses=[pose(row) for row in poses])


def ambiguities(ranked: Iterable[Ambiguity]) -> list[msg.Ambiguity]:
    return [
        msg.Ambiguity(
            edges=ambiguity.edges,
            frames=ambiguity.frames,
            weights=ambiguity.weights,
            distance=float(ambiguity.distance),
            angle=float(ambiguity.angle),
        )
        for ambiguity in ranked
    ]
