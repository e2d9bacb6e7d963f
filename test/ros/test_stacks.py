"""The node beside RTAB-Map, Kimera and slam_toolbox."""

import os

import numpy as np
import pytest
from measync_msgs.msg import EdgeVerdictArray
from measync_msgs.srv import GetClouds
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger

from measync_ros.ros.inbox import Inbox, RawMessage
from measync_ros.ros.installation import message_class

FIRST_FRAMES = {"rtabmap": 1, "slam_toolbox": 1 << 32, "kimera": ord("a") << 56}
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def publisher_of(robot, message, topic, qos=100):
    return robot.remote.node.create_publisher(message_class(message.type), topic, qos)


def rejected(verdicts, first):
    last = {verdict.edge: verdict for array in list(verdicts) for verdict in array.verdicts}
    false = (verdict for verdict in last.values() if verdict.chosen < 0)
    return {(one.from_frames[0] - first, one.to_frames[0] - first) for one in false}


def test_each_stack_is_told_by_its_type_and_gets_verdicts_and_clouds(idle_robot, stacks):
    topics = {stack: idle_robot.remote.resolve(f"~/{stack}") for stack in FIRST_FRAMES}
    verdicts = idle_robot.listen(EdgeVerdictArray, "~/verdicts")
    with idle_robot.running({"graph_topics": list(topics.values()), "settle_time": 0.1}) as robot:
        for stack, first in FIRST_FRAMES.items():
            run, snapshots = stacks.run(stack), stack != "kimera"
            publisher = publisher_of(robot, run[0], topics[stack])
            robot.wait(publisher.get_subscription_count)
            for part, frames in ((run[:28], 29), (run[28:], 40)):  # so that a solved link vanishes
                for message in part:
                    publisher.publish(message.data)
                robot.wait_for(frames=frames, settled=True)
            assert robot.remote.status["edges"] == str(len(stacks.links()) + snapshots)
            false = {stacks.FALSE, *[stacks.VANISHING] * snapshots}
            robot.wait(lambda: rejected(verdicts, first) == false)  # noqa: B023
            frames = [first + k for k in range(40)]
            clouds = robot.remote.call(GetClouds, "~/get_clouds", frames=frames).clouds
            places = [cloud.particles.poses[0].position for cloud in clouds]
            assert stacks.error(np.array([(p.x, p.y, p.z) for p in places])) < 0.05
            assert robot.remote.call(Trigger, "~/reset").success
            robot.wait_for(edges=0, refusals=0)
            verdicts.clear()


def test_a_latched_snapshot_is_heard_late_and_a_volatile_publisher_too(idle_robot, stacks):
    topic, run = idle_robot.remote.resolve("~/graph"), stacks.run("rtabmap")
    latching = publisher_of(idle_robot, run[0], topic, LATCHED)
    latching.publish(run[28].data)
    with idle_robot.running({"graph_topics": [topic]}) as robot:
        robot.wait_for(frames=30)
        volatile = publisher_of(robot, run[0], topic)  # such as a bag's player
        robot.wait(volatile.get_subscription_count)
        volatile.publish(run[-1].data)
        robot.wait_for(frames=40, edges=len(stacks.links()) + 1)


def hide(folder, monkeypatch, *packages):
    for package in packages:
        (folder / f"{package}.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)


def test_a_missing_package_is_one_line(idle_robot, stacks, tmp_path, monkeypatch):
    topic = idle_robot.remote.resolve("~/graph")
    publisher_of(idle_robot, stacks.run("rtabmap")[0], topic)
    hide(tmp_path, monkeypatch, "rtabmap_msgs", "pose_graph_tools_msgs")
    with idle_robot.running({"graph_topics": [topic]}) as robot:
        robot.wait(lambda: "will not be read" in robot.log())
        robot.drive(0, 1)
    assert robot.log().count("ros-$ROS_DISTRO-rtabmap-msgs") == 1

    hide(tmp_path, monkeypatch, "slam_toolbox")
    with idle_robot.running({"graph_topics": [topic]}, state=None) as robot:
        assert robot.process.wait(60) == 2
    assert "slam_toolbox/msg/PoseGraph is installed" in robot.log().splitlines()[-1]
    assert "Traceback" not in robot.log()


@pytest.mark.parametrize(("size", "kept"), [(1000, 4), (600_000, 1)])
def test_a_large_snapshot_stands_in_for_those_that_still_wait(size, kept):
    inbox, edge = Inbox(10), RawMessage("edges", None, b"edge", False)
    snapshots = [
        RawMessage("graph", None, bytes([k]) * size, False, snapshot=True) for k in range(4)
    ]
    for raw in (edge, *snapshots):
        inbox.put(raw)
    assert inbox.take(10) == [edge, *snapshots[-kept:]]
