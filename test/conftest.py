import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy.spatial.transform import Rotation

from measync_ros.io.bags import BagMessage
from measync_ros.io.bags.definitions import typestore
from measync_ros.sensors.common.fields import first_stamp
from measync_ros.sensors.common.topics import MEASURES

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

# Parallel workers each get a domain, or their nodes would meet on /tf and /diagnostics.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    domain = int(os.environ.get("ROS_DOMAIN_ID", 0)) + 50 * int(worker.removeprefix("gw"))
    os.environ["ROS_DOMAIN_ID"] = str(domain % 101)


@pytest.fixture(scope="session")
def data():
    """The public data sets, which lie beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not path.is_dir():
        pytest.skip("the data sets are not in ../shared/data")
    return path


class Messages:
    """Builds `(topic, message)` pairs as a bag would give them. Times are in seconds."""

    def new(self, name, *fields):
        return typestore().types[name.replace("/", "/msg/")](*fields)

    def recorded(self, topic, message):
        data = bytes(typestore().serialize_cdr(message, message.__msgtype__))
        return BagMessage(topic, message.__msgtype__, first_stamp(message), data)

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

    def objects(self, time, *results, frame="base_link", box=None, covariance=0.0, id=""):
        """One detection, from `(class, score, pose)` results. With an id it is an edge at once."""
        results = [
            self.new(
                "vision_msgs/ObjectHypothesisWithPose",
                self.new("vision_msgs/ObjectHypothesis", name, score),
                self.uncertain(pose, covariance),
            )
            for name, score, pose in results
        ]
        header = self.header(time, frame)
        centre = self.pose(self.at() if box is None else box)
        box = self.new(
            "vision_msgs/BoundingBox3D", centre, self.new("geometry_msgs/Vector3", 0, 0, 0)
        )
        detection = self.new("vision_msgs/Detection3D", header, results, box, id)
        return "/objects", self.new("vision_msgs/Detection3DArray", header, [detection])


@pytest.fixture(scope="session")
def ros():
    return Messages()


class Stacks:
    """Messages of other SLAM stacks, and a run of two laps as each of them would publish it.

    A link is `(from, to, type, 4×4 pose)`, maybe with the message's matrix. Times are in seconds.
    """

    LAP = 20
    FALSE, VANISHING = (3, 33), (5, 28)  # by place in `truth`; only snapshots have the second

    def __init__(self):
        turns = np.arange(2 * self.LAP) * 2 * np.pi / self.LAP
        self.truth = [self.at(4 * np.sin(t), 4 - 4 * np.cos(t), yaw=t) for t in turns]

    def at(self, x=0.0, y=0.0, z=0.0, yaw=0.0, roll=0.0):
        matrix = np.eye(4)
        matrix[:3, :3] = Rotation.from_euler("ZX", [yaw, roll]).as_matrix()
        matrix[:3, 3] = x, y, z
        return matrix

    def rtabmap(self, time, links, nodes=()):
        made = [
            self._new(
                "rtabmap_msgs/Link", a, b, kind, self._transform(pose), self._matrix(more, 1e4)
            )
            for a, b, kind, pose, *more in links
        ]
        ids = np.array(sorted({*nodes, *(end for link in links for end in link[:2])}), np.int32)
        poses, correction = [self._pose(self.at())] * len(ids), self._transform(self.at())
        return self._new("rtabmap_msgs/MapGraph", self._header(time), correction, ids, poses, made)

    def kimera(self, time, links, nodes=()):
        """An end is a key or `(robot, key)`, and a node `(robot, key, time)`."""
        package, edges = "pose_graph_tools_msgs", []
        for *ends, kind, pose, more in ((*link[:4], link[4:]) for link in links):
            robots, keys = zip(*(e if isinstance(e, tuple) else (0, e) for e in ends), strict=True)
            fields = *keys, *robots, kind, self._pose(pose), self._matrix(more, 0)
            edges.append(self._new(f"{package}/PoseGraphEdge", self._header(0), *fields))
        made = [
            self._new(
                f"{package}/PoseGraphNode", self._header(t), robot, key, self._pose(self.at())
            )
            for robot, key, t in nodes
        ]
        return self._new(f"{package}/PoseGraph", self._header(time), made, edges)

    def slam_toolbox(self, time, links):
        edges = [
            self._new("slam_toolbox/GraphEdge", a, b, self._pose(pose), self._matrix(more, 1e-4, 3))
            for a, b, _, pose, *more in links
        ]
        ids = sorted({end for link in links for end in link[:2]})
        nodes = [self._new("slam_toolbox/GraphNode", n, self._pose(self.at())) for n in ids]
        return self._new("slam_toolbox/PoseGraph", self._header(time), nodes, edges)

    def links(self):
        """Odometry that ends 0.3 m off, a true loop from every other frame, and a false one."""
        links = []
        for k in range(1, len(self.truth)):
            step = np.linalg.inv(self.truth[k - 1]) @ self.truth[k]
            links.append((k - 1, k, 0, step @ self.at(yaw=0.002)))
            if k >= self.LAP and k % 2:
                links.append((k - self.LAP, k, 1, self.at()))
        return [*links, (*self.FALSE, 1, self.at())]

    def run(self, stack):
        """A message for each new frame k, at 100 + k s."""
        messages, all_links = [], self.links()
        for k in range(1, len(self.truth)):
            links = [link for link in all_links if link[1] <= k]
            if stack == "kimera":
                news = [link for link in links if link[1] == k]
                news += [link for link in news if link[2]]  # it sends each loop twice
                message = self.kimera(100 + k, news, [(0, k - 1, 99 + k), (0, k, 100 + k)])
            else:
                links += [(*self.VANISHING, 1, self.at())] * (self.VANISHING[1] <= k < 31)
                if stack == "rtabmap":  # its ids begin at 1
                    links = [(a + 1, b + 1, *rest) for a, b, *rest in links]
                message = getattr(self, stack)(100 + k, links)
            messages.append(self.recorded(message))
        return messages

    def recorded(self, message):
        data = bytes(typestore().serialize_cdr(message, message.__msgtype__))
        return BagMessage("/graph", message.__msgtype__, message.header.stamp.sec * 10**9, data)

    def error(self, positions):
        """The largest distance from the truth."""
        return np.linalg.norm(positions - np.array(self.truth)[:, :3, 3], axis=1).max()

    def _new(self, name, *fields):
        return typestore().types[name.replace("/", "/msg/")](*fields)

    def _header(self, time):
        stamp = self._new("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9))
        return self._new("std_msgs/Header", stamp, "map")

    def _pose(self, pose, kind="Pose", place="Point"):
        turn = Rotation.from_matrix(pose[:3, :3]).as_quat() if pose.any() else [0.0] * 4
        parts = (place, *pose[:3, 3]), ("Quaternion", *turn)
        fields = (self._new(f"geometry_msgs/{name}", *values) for name, *values in parts)
        return self._new(f"geometry_msgs/{kind}", *fields)

    def _transform(self, pose):
        return self._pose(pose, "Transform", "Vector3")

    def _matrix(self, given, default, size=6):
        return np.array(given[0] if given else default * np.eye(size), float).ravel()


@pytest.fixture(scope="session")
def stacks():
    return Stacks()
