import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy.spatial.transform import Rotation

from measync_ros.io.bags import BagMessage
from measync_ros.io.bags.definitions import typestore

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
