from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from measync_ros import InputError, Kind
from measync_ros.lie.matrices import displacement, matrix_of
from measync_ros.sensors.common.ids import object_frame
from measync_ros.sensors.objects.symmetry import group_of


def test_the_results_of_a_detection_with_an_id_become_one_edge_at_once(ros, robot):
    seen = ros.objects(
        0, ("mug", 0.6, ros.at(1)), ("mug", 0.3, ros.at(2)), ("can", 0.1, ros.at(1)), id="a"
    )
    edges = robot().feed([ros.odometry(0, ros.at()), seen]).edges
    assert edges.kinds.tolist() == [Kind.LANDMARK]
    np.testing.assert_allclose(edges.weights, [0.6, 0.3, 0.1])
    assert edges.ends[:, 1].tolist() == [object_frame(name, "a") for name in ("mug", "mug", "can")]


def test_with_an_id_a_symmetry_expands_a_pose_about_the_objects_own_axis(ros, robot):
    pose = ros.at(2, 1, turn=[1, 0, 0])
    frontend, seen = (
        robot(object_symmetries=["crate z 4"]),
        ros.objects(0, ("crate", 1, pose), id="a"),
    )
    edges = frontend.feed([ros.odometry(0, ros.at()), seen]).edges
    expected = [pose @ ros.at(yaw=k * np.pi / 2) for k in range(4)]
    np.testing.assert_allclose(matrix_of(edges.poses), expected, atol=1e-12)
    np.testing.assert_allclose(edges.weights, 0.25)


def test_symmetries_combine_so_that_a_cube_has_24_poses(ros, robot):
    frontend = robot(object_symmetries=["cube z 4", "cube x 4"])
    seen = ros.objects(0, ("cube", 1, ros.at(1)), id="a")
    assert len(frontend.feed([ros.odometry(0, ros.at()), seen]).edges.weights) == 24


def test_symmetries_that_no_solid_has_are_refused(robot):
    with pytest.raises(InputError, match="'thing' combine into more than 1024"):
        robot(object_symmetries=["thing z 5", "thing x 4"])


@settings(max_examples=25)
@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4), st.integers(0, 2), st.booleans())
def test_a_round_objects_nearest_equivalent_undoes_any_twist_and_flip(angles, axis, flipped):
    reference, twist, flip = displacement(
        [
            [0, 0, 0, *angles[:3]],
            angles[3] * np.eye(6)[3 + axis],
            np.pi * np.eye(6)[3 + (axis + 1) % 3],
        ]
    )[:, :3, :3]
    group = group_of(tuple(np.roll([0, 2, 1], axis).tolist()))
    seen = reference @ twist @ (flip if flipped else np.eye(3))
    np.testing.assert_allclose(group.nearest(seen, reference), reference, atol=1e-9)


def test_the_box_gives_the_pose_when_the_result_has_none(ros, robot):
    seen = ros.objects(0, ("mug", 1, ros.at()), box=ros.at(3), id="a")
    assert robot().feed([ros.odometry(0, ros.at()), seen]).edges.poses[0, 0] == 3


def test_an_object_enters_with_its_first_sighting_from_each_keyframe(ros, robot):
    sightings = [ros.objects(t / 10, ("mug", 1, ros.at(5 - t / 10))) for t in range(20)]
    edges = robot().feed([*ros.straight(0, 2), *sightings]).edges
    np.testing.assert_allclose(edges.poses[edges.kinds == Kind.LANDMARK, 0], [5, 4])
    assert edges.ends[-1, 1] == object_frame("mug", "")  # as maps of the first release have it


def test_the_covariance_turns_with_the_mount_and_grows_with_the_lever(ros, robot):
    frontend = robot(mounts=["base_link lidar 0 0 0 0 0 1 1"], odometry_rotation_sigma=0.1)
    covariance = np.diag([0.01, 4, 1, 1, 1, 1])
    pose = ros.at(y=-10, yaw=-np.pi / 2)  # 10 m ahead of the robot, and aligned with it
    seen = ros.objects(0.5, ("mug", 1, pose), frame="lidar", covariance=covariance, id="a")
    edges = frontend.feed([*ros.straight(0, 0.5), seen]).edges
    variances = np.linalg.inv(edges.information[0]).diagonal()
    np.testing.assert_allclose(variances[:2], [4, 0.01 + 0.5 * (10 * 0.1) ** 2], rtol=0.01)


def test_a_bad_detection_is_refused_alone(ros, robot):
    topic, message = ros.objects(0, ("mug", 1, ros.at(2)))
    nan, negative = (ros.objects(0, ("mug", s, ros.at(1)))[1].detections[0] for s in (1, -1))
    nan.results[0].pose.pose.position.y = np.nan
    many = replace(nan, results=message.detections[0].results * 3000)
    message.detections[:0] = nan, negative, many
    frontend = robot()
    refusals = frontend.feed([ros.odometry(0, ros.at()), (topic, message)]).refusals
    causes = "0: NaN", "1: a score of -1", "2: 3000 results"
    assert all(cause in text for cause, text in zip(causes, refusals, strict=True))
    assert frontend.finish().edges.poses[:, 0].tolist() == [2]
