import numpy as np
import pytest

from measync_ros.lie.matrices import matrix_of
from measync_ros.sensors.common.ids import KEYFRAMES

TIMES = np.arange(21) / 10


def steps(intake):
    assert not intake.refusals
    return matrix_of(intake.edges.poses)


@pytest.mark.parametrize("covariance", [None, 0.0])
def test_a_stamped_pose_is_odometry_of_base_link(ros, robot, covariance):
    poses = [ros.stamped(t, ros.at(t), covariance) for t in TIMES]
    mount = ros.transform("base_link", "camera", ros.at(z=1))
    seen = ros.objects(2, ("mug", 1, ros.at(3)), frame="camera", id="1")
    expected = [ros.at(1), ros.at(1), ros.at(3, z=1)]
    np.testing.assert_allclose(steps(robot().feed([mount, *poses, seen])), expected)


@pytest.mark.parametrize("topic", ["/tf", "/robot1/tf"])
def test_odometry_on_tf_follows_the_chain_to_the_base_and_nothing_else(ros, robot, topic):
    messages = []
    for t in TIMES:
        messages += [
            ros.transform("odom", "base_footprint", ros.at(t), t, topic),
            ros.transform("map", "odom", ros.at(y=5 * t), t + 0.5, topic),
            ros.transform("odom", "dock", ros.at(y=t), t + 0.05, topic),
        ]
    turned = ros.at(z=0.1, yaw=np.pi / 2)
    messages.insert(9, ros.transform("base_footprint", "base_link", turned, 0, f"{topic}_static"))
    intake = robot(odometry_topic=topic).feed(messages)
    assert [(k.stamp / 1e9, k.odom_frame) for k in intake.keyframes] == [
        (t, "odom") for t in range(3)
    ]
    np.testing.assert_allclose(steps(intake), [ros.at(y=-1)] * 2, atol=1e-12)


def test_odometry_on_tf_may_be_published_the_other_way_round(ros, robot):
    messages = [ros.transform("body", "world", ros.at(-t), t, "/tf") for t in TIMES]
    frontend = robot(odometry_topic="/tf", odom_frame="/world", base_frame="body")
    np.testing.assert_allclose(steps(frontend.feed(messages)), [ros.at(1)] * 2)


def test_odometry_on_tf_starts_a_new_run_when_time_jumps_back(ros, robot):
    lap = [ros.transform("odom", "base_link", ros.at(t), t, "/tf") for t in TIMES]
    edges = robot(odometry_topic="/tf").feed(lap * 2).edges
    assert (edges.ends - KEYFRAMES).tolist() == [[0, 1], [1, 2], [3, 4], [4, 5]]


def test_frames_that_tf_does_not_join_are_named(ros, robot):
    frontend = robot(odometry_topic="/tf")
    frontend.feed([ros.transform("odom_combined", "base_link", ros.at(), 1, "/tf")])
    assert "a transform between 'odom' and 'base_link'" in frontend.finish().refusals[0]
