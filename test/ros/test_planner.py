"""What a planner gets from the node: joint modes, warnings, and a copy that stays whole."""

import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from measync_msgs.msg import CloudUpdate, MapEpoch
from measync_msgs.srv import GetJoint, UseFile
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from std_srvs.srv import Trigger

from measync_ros.ros.client import CloudClient
from measync_ros.ros.streams import LATCHED


class Planner:
    """A node that runs only when it is told to."""

    def __init__(self, robot):
        context = robot.remote.node.context
        self.node, self.robot = Node("planner", context=context), robot
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)

    def listen(self, kind, topic, qos):
        heard = []
        self.node.create_subscription(kind, self.robot.remote.resolve(topic), heard.append, qos)
        return heard

    def spin_until(self, condition):
        self.robot.wait(lambda: [self.executor.spin_once(0) for _ in range(20)] and condition())


@pytest.fixture
def planner(robot):
    planner = Planner(robot)
    yield planner
    planner.executor.shutdown()
    planner.node.destroy_node()


def test_get_joint_pairs_the_robot_with_the_object_that_it_saw(robot):
    sides = ((1, 9, 2, 0, yaw, weight) for yaw, weight in ((0, 0.6), (3, 0.4)))
    robot.send(robot.edge((0, 1, 1, 0, 0, 0.3), (0, 1, 3, 0, 0, 0.7)), robot.edge(*sides, kind=2))
    robot.wait(lambda: 9 in robot.clouds())
    answer = robot.remote.call(GetJoint, "~/get_joint", frames=[1, 9], count=3)
    assert answer.success and not answer.independent and list(answer.anchors) == [0, 0]
    assert np.multiply(answer.weights, 0.88) == pytest.approx([0.42, 0.28, 0.18])
    assert answer.pruned_weight == pytest.approx(0.12)
    assert np.reshape(answer.poses, (3, 2, 7))[..., 0].round(6).tolist() == [[3, 5], [3, 5], [1, 3]]
    sideways = np.reshape(answer.covariances, (3, 2, 6, 6))[0, :, 1, 1]
    assert sideways == pytest.approx([1e-4, 1e-4 * (2 + 2**2)], rel=1e-3)
    for frames, count, cause in (([1, 5], 1, "frame 5 is not"), ([1], 2000, "limit of 1024")):
        answer = robot.remote.call(GetJoint, "~/get_joint", frames=frames, count=count)
        assert not answer.success and cause in answer.message


def test_a_slow_client_notices_the_gap_and_catches_up_and_follows_a_new_map(robot, planner):
    client = CloudClient(planner.node, robot.remote.name, depth=2)
    heard = planner.listen(CloudUpdate, "~/cloud_updates", 2)
    planner.spin_until(lambda: client.current and heard)
    heard.clear()
    for frame in range(8):
        robot.drive(frame, frame + 1)
    robot.wait_for(settled=True, frames=9)
    planner.spin_until(lambda: client.current and len(client.clouds) == 9)
    assert len({cloud.frame for update in heard for cloud in update.clouds}) < 9
    xs = [client.clouds[frame].particles.poses[0].position.x for frame in range(9)]
    assert xs == pytest.approx(range(9)) and set(client.pruned_weights.values()) == {0}

    robot.drive(8, 9)
    planner.spin_until(lambda: 9 in client.clouds)
    old = client.epoch
    assert robot.remote.call(Trigger, "~/reset").success
    planner.spin_until(lambda: client.current and client.epoch != old)
    assert not client.clouds


def test_a_new_map_is_announced_and_the_old_pose_is_no_longer_latched(robot, planner):
    epochs = planner.listen(MapEpoch, "~/epoch", LATCHED)
    unlatched = planner.listen(PoseWithCovarianceStamped, "~/pose", QoSProfile(depth=10))
    robot.drive(0, 3)
    planner.spin_until(lambda: epochs)
    assert robot.remote.call(UseFile, "~/save", name="three").success
    assert robot.remote.call(Trigger, "~/reset").success
    late = planner.listen(PoseWithCovarianceStamped, "~/pose", LATCHED)
    until = time.monotonic() + 0.5
    planner.spin_until(lambda: len(epochs) == 2 and time.monotonic() > until)
    assert not late

    robot.send(robot.edge((0, 1, 7)))
    planner.spin_until(lambda: late and unlatched and unlatched[-1].pose.pose.position.x == 7)
    assert late[0].pose.pose.position.x == 7
    assert robot.remote.call(UseFile, "~/load", name="three").success
    planner.spin_until(lambda: len(epochs) == 3 and unlatched[-1].pose.pose.position.x == 3)
    assert epochs[0].epoch < epochs[1].epoch < epochs[2].epoch


def test_the_node_warns_while_the_robots_cloud_leaves_out_most_of_its_belief(robot):
    def allow(particles):
        setting = Parameter("particles", value=particles).to_parameter_msg()
        robot.remote.call(SetParameters, "~/set_parameters", parameters=[setting])

    updates = robot.listen(CloudUpdate, "~/cloud_updates")
    robot.wait(lambda: updates)
    allow(1)
    try:
        robot.send(robot.edge(*((0, 1, 1, y) for y in (0, 5, 10))))
        robot.wait(lambda: "leaves out 67% of its belief" in robot.remote.status["message"])
        assert robot.remote.status["level"] == "1"
        assert max(max(each.pruned_weights, default=0) for each in updates) == pytest.approx(2 / 3)
    finally:
        allow(16)
    robot.wait_for(pruned_weight=0, level=0)


def test_the_node_says_when_the_coupling_cannot_hold_a_chain(idle_robot):
    with idle_robot.running({"objective": "mmd"}) as robot:
        robot.send(robot.edge((0, 1, 1, 0, 0, 0.3), (0, 1, 2, 0, 0, 0.7)), robot.edge((1, 2, 1)))
        robot.wait(lambda: "set coupling to low_entropy" in robot.remote.status["message"])
        assert robot.remote.status["level"] == "1" and "does not explain" in robot.log()
        assert robot.remote.call(Trigger, "~/reset").success
        robot.wait_for(edges=0, level=0)
