"""Small messages, built as objects. `cdr` writes the large ones."""

from collections.abc import Iterable

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseArray, Quaternion
from measync_msgs import msg
from std_msgs.msg import Header

from measync_ros.arrays import Floats
from measync_ros.estimates import Ambiguity, Verdict
from measync_ros.sensors.objects.landmarks import Landmark


def header(stamp: int, frame_id: str) -> Header:
    """From a stamp in ns."""
    seconds, nanoseconds = divmod(stamp, 10**9)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame_id)


def pose(xyz_xyzw: Floats) -> Pose:
    x, y, z, qx, qy, qz, qw = xyz_xyzw.tolist()
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


def pose_array(poses: Floats, heading: Header) -> PoseArray:
    return PoseArray(header=heading, poses=[pose(row) for row in poses])


def landmarks(found: Iterable[Landmark]) -> list[msg.Landmark]:
    return [
        msg.Landmark(
            frame=each.frame,
            class_id=each.class_id,
            existence=each.existence,
            sightings=each.sightings,
            pose=pose(each.pose),
        )
        for each in found
    ]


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


def reason(verdict: Verdict) -> msg.EdgeReason:
    figures = verdict.miss_distances, verdict.miss_angles, verdict.chi2, verdict.gates
    names = "miss_distance", "miss_angle", "chi2", "gate", "supports", "conflicts"
    columns = *(each.tolist() for each in figures), verdict.supports, verdict.conflicts
    hypotheses = [
        msg.HypothesisReason(**dict(zip(names, values, strict=True)))
        for values in zip(*columns, strict=True)
    ]
    return msg.EdgeReason(
        edge=verdict.edge, state=verdict.state, text=verdict.text, hypotheses=hypotheses
    )
