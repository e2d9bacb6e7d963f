import numpy as np
import pytest

from measync_ros import InputError, Kind
from measync_ros.lie.matrices import matrix_of


def test_several_results_become_one_landmark_edge(ros, robot):
    seen = ros.objects(0, ("mug", 0.6, ros.at(1)), ("mug", 0.3, ros.at(2)), ("can", 0.1, ros.at(1)))
    edges = robot().feed([ros.odometry(0, ros.at()), seen]).edges
    assert edges.kinds.tolist() == [Kind.LANDMARK]
    np.testing.assert_allclose(edges.weights, [0.6, 0.3, 0.1])
    assert edges.ends[0, 1] == edges.ends[1, 1] != edges.ends[2, 1]


def test_a_symmetry_expands_a_pose_about_the_objects_own_axis(ros, robot):
    pose = ros.at(2, 1, turn=[1, 0, 0])
    frontend = robot(object_symmetries=["crate z 4"])
    edges = frontend.feed([ros.odometry(0, ros.at()), ros.objects(0, ("crate", 1, pose))]).edges
    expected = [pose @ ros.at(yaw=k * np.pi / 2) for k in range(4)]
    np.testing.assert_allclose(matrix_of(edges.poses), expected, atol=1e-12)
    np.testing.assert_allclose(edges.weights, 0.25)


def test_symmetries_combine_so_that_a_cube_has_24_poses(ros, robot):
    frontend = robot(object_symmetries=["cube z 4", "cube x 4"])
    seen = ros.objects(0, ("cube", 1, ros.at(1)))
    assert len(frontend.feed([ros.odometry(0, ros.at()), seen]).edges.weights) == 24


def test_symmetries_that_no_solid_has_are_refused(robot):
    with pytest.raises(InputError, match="'thing' combine into more than 1024"):
        robot(object_symmetries=["thing z 5", "thing x 4"])


def test_the_box_gives_the_pose_when_the_result_has_none(ros, robot):
    seen = ros.objects(0, ("mug", 1, ros.at()), box=ros.at(3))
    assert robot().feed([ros.odometry(0, ros.at()), seen]).edges.poses[0, 0] == 3


def test_a_landmark_is_sighted_once_from_each_keyframe(ros, robot):
    sightings = [ros.objects(t / 10, ("mug", 1, ros.at(5 - t / 10))) for t in range(20)]
    edges = robot().feed([*ros.straight(0, 2), *sightings]).edges
    np.testing.assert_allclose(edges.poses[edges.kinds == Kind.LANDMARK, 0], [5, 4])


def test_the_covariance_turns_with_the_mount_and_grows_with_the_lever(ros, robot):
    frontend = robot(mounts=["base_link lidar 0 0 0 0 0 1 1"], odometry_rotation_sigma=0.1)
    covariance = np.diag([0.01, 4, 1, 1, 1, 1])
    pose = ros.at(y=-10, yaw=-np.pi / 2)  # 10 m ahead of the robot, and aligned with it
    seen = ros.objects(0.5, ("mug", 1, pose), frame="lidar", covariance=covariance)
    edges = frontend.feed([*ros.straight(0, 0.5), seen]).edges
    variances = np.linalg.inv(edges.information[0]).diagonal()
    np.testing.assert_allclose(variances[:2], [4, 0.01 + 0.5 * (10 * 0.1) ** 2], rtol=0.01)
