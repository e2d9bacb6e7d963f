"""Slow and failing updates. The node runs in this process, so that its solver can be made so."""

import threading
from contextlib import contextmanager

import pytest
from measync_msgs.srv import GetClouds
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from tf2_msgs.msg import TFMessage

from measync_ros import SolverError, Synchronizer
from measync_ros.ros import messages
from measync_ros.ros.node import SyncNode


@contextmanager
def node_beside(robot, **parameters):
    host = robot.remote.node
    node = SyncNode(
        host.context,
        namespace=robot.remote.name.removesuffix("/measync"),
        parameter_overrides=[Parameter(name, value=value) for name, value in parameters.items()],
    )
    node.start()
    executor = SingleThreadedExecutor(context=host.context)
    executor.add_node(node)
    spinner = threading.Thread(target=executor.spin, daemon=True)
    spinner.start()
    try:
        yield
    finally:
        executor.shutdown()
        spinner.join()
        node.destroy_node()


@pytest.mark.parametrize("error", [SolverError("out of memory"), ZeroDivisionError("a bug")])
def test_a_failed_update_keeps_the_solution_and_the_next_recovers(idle_robot, monkeypatch, error):
    def fail(*_):
        raise error

    robot = idle_robot
    with node_beside(robot):
        robot.drive(0, 2)
        with monkeypatch.context() as patch:
            patch.setattr(Synchronizer, "update", fail)
            robot.send(robot.edge((2, 3, 1)))
            robot.wait_for(level=2)
            assert str(error) in robot.remote.status["message"]
            assert len(robot.remote.call(GetClouds, "~/get_clouds").clouds) == 3
        robot.wait(lambda: 3 in robot.clouds())
        robot.wait_for(level=0, edges=3)


def test_intake_and_tf_go_on_during_a_long_update(idle_robot, monkeypatch):
    entered, release, update = threading.Event(), threading.Event(), Synchronizer.update

    def slow(*arguments):
        entered.set()
        release.wait(60)
        return update(*arguments)

    robot = idle_robot
    transforms = robot.listen(TFMessage, "/tf")
    odometry = robot.remote.node.create_publisher(Odometry, f"{robot.remote.name}/odom", 10)
    with node_beside(robot, odometry_topic=odometry.topic_name):
        robot.wait(odometry.get_subscription_count)
        odometry.publish(Odometry(header=messages.header(10**9, "odom"), child_frame_id="base"))
        robot.wait(lambda: transforms)
        monkeypatch.setattr(Synchronizer, "update", slow)
        robot.send(robot.edge((0, 1, 1)))
        robot.wait(entered.is_set)
        transforms.clear()
        robot.send(*(robot.edge((i, i + 1, 1)) for i in range(1, 50)))
        robot.wait_for(backlog=50)  # one edge in the solver's queue, the others in the inbox
        robot.wait(lambda: len(transforms) >= 3)
        release.set()
        robot.wait(lambda: 50 in robot.clouds())


def test_an_update_that_runs_out_of_time_publishes_and_goes_on(idle_robot):
    robot = idle_robot
    with node_beside(robot, update_budget=1e-4, update_period=0.0, settle_time=0.0):
        robot.send(*(robot.edge((i, i + 1, 1.01)) for i in range(40)), robot.edge((0, 40, 40)))
        robot.wait_for(edges=41, settled=True)
        # Equal variances share the 0.4 m out equally among the 41 edges.
        expected = pytest.approx(40 + 0.4 / 41, abs=0.01)
        robot.wait(
            lambda: 40 in (c := robot.clouds()) and c[40].particles.poses[0].position.x == expected
        )
