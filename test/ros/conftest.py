"""Real nodes in child processes, reached over DDS."""

import itertools
import math
import os
from collections import defaultdict
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from measync_msgs.msg import ParticleCloudArray, RelativePoseHypothesis, RelativePoseMeasure
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger

from measync_ros.ros import messages
from measync_ros.ros.process import node_process
from measync_ros.ros.remote import connect

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
NUMBERS = itertools.count()
TIMEOUT = 60


class Robot:
    """The rest of a robot: it sends edges to one node and keeps what that publishes."""

    def __init__(self, remote, log_path):
        self.remote, self.log_path = remote, log_path
        self.process = None
        self.heard = defaultdict(list)
        self.edges = remote.node.create_publisher(
            RelativePoseMeasure, remote.resolve("~/relative_poses"), 20_000
        )

    @staticmethod
    def edge(*hypotheses, kind=0, stamp=None):
        """Each hypothesis is (from, to, x, y, yaw, weight); y, yaw and weight may be left out."""
        message = RelativePoseMeasure(kind=kind)
        for a, b, *given in hypotheses:
            x, y, yaw, weight = [*given, *(0, 0, 0, 1)[len(given) :]]
            hypothesis = RelativePoseHypothesis(from_frame=a, to_frame=b, weight=float(weight))
            quaternion = 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)
            hypothesis.pose.pose = messages.pose(np.array([x, y, 0, *quaternion], float))
            hypothesis.pose.covariance = 1e-4 * np.eye(6).ravel()
            message.hypotheses.append(hypothesis)
        seconds = 100 + max((h[1] for h in hypotheses), default=0) if stamp is None else stamp
        message.header = messages.header(seconds * 10**9, "")
        return message

    def send(self, *edges):
        self.wait(self.edges.get_subscription_count)
        for edge in edges:
            self.edges.publish(edge)

    def drive(self, first, last):
        """A metre along x from each frame to the next, until the node has published the last."""
        self.send(*(self.edge((i, i + 1, 1)) for i in range(first, last)))
        self.wait(lambda: last in self.clouds())

    def listen(self, kind, topic, latched=False):
        """The list that the topic's messages are appended to."""
        if topic not in self.heard:
            qos = QoSProfile(depth=1000)
            if latched:
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
            self.remote.node.create_subscription(
                kind, self.remote.resolve(topic), self.heard[topic].append, qos
            )
        return self.heard[topic]

    def clouds(self):
        """The last cloud of each frame."""
        arrays = list(self.listen(ParticleCloudArray, "~/particle_clouds"))
        return {cloud.frame: cloud for array in arrays for cloud in array.clouds}

    def wait(self, condition):
        self.remote.wait(condition, "the test's condition", TIMEOUT)

    def wait_for(self, **values):
        """Until the diagnostics have these values."""
        self.wait(lambda: all(self.remote.status.get(k) == str(v) for k, v in values.items()))

    def log(self):
        return self.log_path.read_text()

    @contextmanager
    def running(self, parameters, arguments=(), state="active"):
        with (
            self.log_path.open("a") as log,
            node_process(self.remote, parameters, arguments, log) as self.process,
        ):
            try:
                if state:
                    self.remote.wait(lambda: self.remote.status.get("state") == state, state)
                yield self
            finally:
                print(self.log()[-5000:])


@contextmanager
def new_robot(folder):
    with connect(f"/test_{os.getpid()}_{next(NUMBERS)}/measync") as remote:
        yield Robot(remote, folder / "node.log")


@pytest.fixture
def idle_robot(tmp_path):
    """One whose node the test starts itself."""
    with new_robot(tmp_path) as robot:
        yield robot


@pytest.fixture(scope="session")
def shared_robot(tmp_path_factory):
    folder = tmp_path_factory.mktemp("node")
    with ExitStack() as stack:
        robot = stack.enter_context(new_robot(folder))
        robot.state_folder = folder / "state"
        parameters = {"state_folder": str(robot.state_folder), "settle_time": 0.1}
        stack.enter_context(robot.running(parameters | {"map_period": 0.1}))
        robot.clouds()
        yield robot


@pytest.fixture
def robot(shared_robot):
    """A running node with an empty map. It is shared, since a start takes seconds."""
    assert shared_robot.remote.call(Trigger, "~/reset").success
    shared_robot.wait_for(edges=0)
    for heard in shared_robot.heard.values():
        heard.clear()
    yield shared_robot
    print(shared_robot.log()[-5000:])
