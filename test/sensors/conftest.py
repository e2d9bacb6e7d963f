import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from measync_ros import Settings
from measync_ros.io.bags.definitions import typestore
from measync_ros.sensors.common.topics import MEASURES
from measync_ros.sensors.frontend import Frontend


class Messages:
    """Builds `(topic, message)` pairs as a bag would give them. Times are in seconds."""

    def new(self, name, *fields):
        return typestore().types[name.replace("/", "/msg/")](*fields)

    def at(self, x=0.0, y=0.0, z=0.0, yaw=0.0, turn=None):
        """A 4×4 pose."""
        matrix = np.eye(4)
        matrix[:3, :3] = Rotation.from_rotvec([0, 0, yaw] if turn is None else turn).as_matrix()
        matrix[:3, 3] = x, y, z
        return matrix

    def header(self, time, frame=""):
        stamp = self.new("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9))
        return self.new("std_msgs/Header", stamp, frame)

    def pose(self, pose):
        if np.shape(pose) == (4, 4):
            pose = [*pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat()]
        point = self.new("geometry_msgs/Point", *pose[:3])
        turn = self.new("geometry_msgs/Quaternion", *pose[3:])
        return self.new("geometry_msgs/Pose", point, turn)

    def uncertain(self, pose, covariance=0.0):
        numbers = (np.zeros((6, 6)) + covariance).ravel()
        return self.new("geometry_msgs/PoseWithCovariance", self.pose(pose), numbers)

    def hypothesis(self, a, b, pose=(1, 0, 0, 0, 0, 0, 1), covariance=0.0, weight=1.0):
        pose = self.uncertain(pose, covariance)
        return self.new("measync_msgs/RelativePoseHypothesis", a, b, weight, pose)

    def measure(self, time, *hypotheses, kind=0):
        header = self.header(time)
        return MEASURES, self.new("measync_msgs/RelativePoseMeasure", header, kind, hypotheses)

    def odometry(self, time, pose, child="base_link"):
        header = self.header(time, "odom")
        still = self.new("geometry_msgs/Twist", *[self.new("geometry_msgs/Vector3", 0, 0, 0)] * 2)
        twist = self.new("geometry_msgs/TwistWithCovariance", still, np.zeros(36))
        return "/odom", self.new("nav_msgs/Odometry", header, child, self.uncertain(pose), twist)

    def stamped(self, time, pose, covariance=None):
        """Odometry as a `PoseStamped` or, with a covariance, as a `PoseWithCovarianceStamped`."""
        header = self.header(time, "odom")
        if covariance is None:
            return "/odom", self.new("geometry_msgs/PoseStamped", header, self.pose(pose))
        pose = self.uncertain(pose, covariance)
        return "/odom", self.new("geometry_msgs/PoseWithCovarianceStamped", header, pose)

    def straight(self, start, stop, origin=0.0):
        """Odometry at 10 Hz and 1 m/s along x, from 0 at the time `origin`."""
        times = np.arange(round(start * 10), round(stop * 10) + 1) / 10
        return [self.odometry(time, self.at(time - origin)) for time in times]

    def transform(self, parent, child, pose, time=0.0, topic="/tf_static"):
        pose = self.pose(pose)
        transform = self.new("geometry_msgs/Transform", pose.position, pose.orientation)
        header = self.header(time, parent)
        stamped = self.new("geometry_msgs/TransformStamped", header, child, transform)
        return topic, self.new("tf2_msgs/TFMessage", [stamped])

    def camera_info(self, k, p, model="plumb_bob", d=(), binning=0):
        roi = self.new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        lens = model, np.array(d, float), k.ravel(), np.eye(3).ravel(), p.ravel()
        return self.new(
            "sensor_msgs/CameraInfo", self.header(0), 0, 0, *lens, binning, binning, roi
        )

    def tag(self, pixels, number=6):
        corners = [self.new("apriltag_msgs/Point", *pixel) for pixel in pixels]
        fields = "tag36h11", number, 0, 0, 0, corners[0], corners, np.zeros(9)
        return self.new("apriltag_msgs/AprilTagDetection", *fields)

    def tags(self, topic, time, frame, *detections):
        header = self.header(time, frame)
        return topic, self.new("apriltag_msgs/AprilTagDetectionArray", header, detections)

    def absolute(self, time, pose, covariance=0.0):
        header, pose = self.header(time, "map"), self.uncertain(pose, covariance)
        return "/fix", self.new("geometry_msgs/PoseWithCovarianceStamped", header, pose)

    def objects(self, time, *results, frame="base_link", box=None, covariance=0.0):
        """One detection, from `(class, score, pose)` results."""
        results = [
            self.new(
                "vision_msgs/ObjectHypothesisWithPose",
                self.new("vision_msgs/ObjectHypothesis", name, score),
                self.uncertain(pose, covariance),
            )
            for name, score, pose in results
        ]
        header = self.header(time, frame)
        box = self.new("vision_msgs/BoundingBox3D", self.pose(self.at() if box is None else box), 0)
        detection = self.new("vision_msgs/Detection3D", header, results, box, "")
        return "/objects", self.new("vision_msgs/Detection3DArray", header, [detection])


@pytest.fixture(scope="session")
def ros():
    return Messages()


@pytest.fixture(scope="session")
def robot():
    """Makes a front-end that listens to the topics of `ros`, with a keyframe every metre."""

    def make(saved=None, state=None, **settings):
        topics = {"odometry_topic": "/odom", "object_topics": ["/objects"], "pose_topics": ["/fix"]}
        return Frontend(Settings(**{**topics, "keyframe_distance": 0.99, **settings}), saved, state)

    return make
