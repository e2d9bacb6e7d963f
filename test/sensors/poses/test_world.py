import numpy as np
import pytest

from measync_ros import WORLD
from measync_ros.lie.matrices import matrix_of
from measync_ros.sensors.common.covariance import covariance_of


def pose_in(ros, frame, time=1, covariance=0.0):
    topic, message = ros.absolute(time, ros.at(2), covariance)
    message.header.frame_id = frame
    return topic, message


@pytest.mark.parametrize("late", [False, True])
def test_a_pose_and_its_covariance_are_moved_into_the_map_frame(ros, robot, late):
    site = ros.at(100, 50, yaw=np.pi / 2)
    given = [
        ros.transform("map", "site", site),
        pose_in(ros, "site", 0, np.diag([4, 9, 1, 1, 1, 1])),
    ]
    edges = robot().feed([ros.odometry(0, ros.at()), *given[:: -1 if late else 1]]).edges
    np.testing.assert_allclose(matrix_of(edges.poses), [site @ ros.at(2)], atol=1e-9)
    variances = covariance_of(edges.poses, edges.information)[0].diagonal()
    np.testing.assert_allclose(variances[:2], [9, 4])


@pytest.mark.parametrize(("frame", "cause"), [("odom", "drifts"), ("base_link", "is on the robot")])
def test_a_pose_in_a_frame_that_moves_is_refused(ros, robot, frame, cause):
    intake = robot().feed([*ros.straight(0, 3), pose_in(ros, frame)])
    assert cause in intake.refusals[0]
    assert WORLD not in intake.edges.ends


def test_one_unknown_frame_is_taken_for_the_world_but_not_a_second(ros, robot):
    poses = [pose_in(ros, "utm", 1), pose_in(ros, "utm", 2), pose_in(ros, "mocap", 3)]
    intake = robot().feed([*ros.straight(0, 3), *poses])
    assert (intake.edges.ends[:, 0] == WORLD).sum() == 2
    (warning,), (refusal,) = intake.warnings, intake.refusals
    assert "'utm' are taken to be in 'map'" in warning
    assert "a fixed transform between 'utm' and 'mocap'" in refusal
