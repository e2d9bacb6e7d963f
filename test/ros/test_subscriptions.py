"""What the node takes in, and what it refuses."""

import math
import time

import numpy as np
import pytest
from measync_msgs.msg import RelativePoseMeasure
from measync_msgs.srv import GetClouds
from rclpy.duration import Duration
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from std_srvs.srv import SetBool

from measync_ros import Edge, Hypothesis, InputError
from measync_ros.graph.checks import tabulate
from measync_ros.io.bags import measures_of
from measync_ros.ros.inbox import MAX_MESSAGE_SIZE, Inbox, RawMessage


def best_effort_publisher(robot):
    topic = robot.remote.resolve("~/relative_poses")
    return robot.remote.node.create_publisher(RelativePoseMeasure, topic, qos_profile_sensor_data)


def test_a_burst_of_20000_messages_loses_none(idle_robot):
    step = [1, 0, 0, 0, 0, 0, 1]
    chain = [Edge([Hypothesis(i, i + 1, step, np.eye(6))]) for i in range(20_000)]
    burst = [message.data for message in measures_of(tabulate(chain).table)]
    with idle_robot.running({"settle_time": 0.1}) as robot:
        robot.send(*burst)
        robot.wait_for(edges=20_000, refusals=0, settled=True)
        (last,) = robot.remote.call(GetClouds, "~/get_clouds", frames=[20_000]).clouds
    assert (last.anchor, last.particles.poses[0].position.x) == (0, pytest.approx(20_000))


def test_bad_messages_are_refused_whole_logged_and_counted(robot):
    before = int(robot.remote.status["refusals"])
    no_turn, negative_variance = robot.edge((1, 12, 1)), robot.edge((1, 13, 1))
    no_turn.hypotheses[0].pose.pose.orientation.w = 0.0
    negative_variance.hypotheses[0].pose.covariance[0] = -1
    bad = {
        "NaN": robot.edge((1, 11, 1), (1, 11, math.nan)),
        "quaternion": no_turn,
        "negative variance": negative_variance,
        "negative weight": robot.edge((1, 14, 1, 0, 0, -1)),
        "itself": robot.edge((15, 15, 1)),
        "no hypotheses": robot.edge(),
        "kind": robot.edge((1, 16, 1), kind=9),
        "damaged": serialize_message(robot.edge((1, 17, 1)))[:60],
    }
    robot.send(robot.edge((0, 1, 1)), *bad.values())
    robot.drive(1, 2)

    robot.wait_for(edges=2, refusals=before + len(bad), level=1)
    assert sorted(robot.clouds()) == [0, 1, 2]
    refusals = [line for line in robot.log().splitlines() if "Refused" in line][-len(bad) :]
    assert [cause for cause in bad if not any(cause in line for line in refusals)] == []
    assert any("111" in line and "NaN" in line for line in refusals)  # its stamp


def test_a_best_effort_publisher_is_named(robot):
    publisher = best_effort_publisher(robot)
    robot.wait(lambda: "accept_best_effort" in robot.log())
    robot.wait(lambda: "incompatible QoS" in robot.remote.status["message"])
    robot.remote.node.destroy_publisher(publisher)
    assert f"/{robot.remote.node.get_name()} publishes {robot.remote.name}/rel" in robot.log()


def test_best_effort_can_be_accepted_and_a_full_backlog_refuses(idle_robot):
    with idle_robot.running({"accept_best_effort": True, "backlog_limit": 3}) as robot:
        publisher = best_effort_publisher(robot)
        robot.wait(publisher.get_subscription_count)
        robot.remote.call(SetBool, "~/pause", data=True)
        for frame in range(4):
            publisher.publish(robot.edge((frame, frame + 1, 1)))
            robot.wait_for(backlog=min(frame + 1, 3), refusals=frame // 3)
        assert "backlog_limit is 3" in robot.remote.status["message"]
        robot.remote.call(SetBool, "~/pause", data=False)
        robot.wait_for(edges=3, backlog=0)


def test_no_edge_is_lost_to_the_start_or_to_a_best_effort_publisher(idle_robot):
    """`ros2 topic pub --once` waits for a subscriber, publishes, and soon leaves."""
    robot, node = idle_robot, idle_robot.remote.node
    with robot.running({"accept_best_effort": True, "settle_time": 0.1}, state=None):
        once = node.create_publisher(RelativePoseMeasure, robot.edges.topic_name, 10)
        robot.wait(once.get_subscription_count)
        once.publish(robot.edge((0, 1, 1)))
        assert once.wait_for_all_acked(Duration(seconds=30))  # what --keep-alive gives time for
        time.sleep(0.1)
        node.destroy_publisher(once)
        for frame in range(1, 3000):
            robot.send(robot.edge((frame, frame + 1, 1)))
            if frame == 100:
                idle = best_effort_publisher(robot)
        robot.wait(idle.get_subscription_count)
        robot.drive(3000, 3001)
        robot.wait_for(edges=3001, frames=3002, settled=True)


def test_an_oversized_message_is_not_queued():
    inbox = Inbox(10)
    with pytest.raises(InputError, match=f"the limit is {MAX_MESSAGE_SIZE}"):
        inbox.put(RawMessage("edges", RelativePoseMeasure, bytes(MAX_MESSAGE_SIZE + 1), False))
    assert len(inbox) == 0
