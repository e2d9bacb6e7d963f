"""Corners are projected as sensor_msgs/CameraInfo describes, from a point in the first camera."""

import cv2
import numpy as np
import pytest

from measync_ros.lie.matrices import matrix_of

K = np.array([[600.0, 0, 640], [0, 610, 500], [0, 0, 1]])
D = np.array([-0.28, 0.07, 0.001, -0.002, 0.0])
CORNERS = np.array([[-0.08, 0.08, 0.08, -0.08], [-0.08, -0.08, 0.08, 0.08], [0] * 4, [1] * 4])


@pytest.fixture
def tag(ros):
    return ros.at(0.3, -0.1, 1.2, turn=[0.4, 0.3, 0]) @ np.diag([1.0, -1, -1, 1])


def projection(x, y=0.0):
    return np.array([[500.0, 0, 630, -500 * x], [0, 520, 510, -520 * y], [0, 0, 1, 0]])


def rectified(p, tag):
    u, v, w = p @ tag @ CORNERS
    return np.stack((u / w, v / w), 1)


def seen(ros, robot, info, pixels, frame, *more, **settings):
    """base_T_tag, and the warnings."""
    frontend = robot(**{"tag_topics": ["/r/tags"], **settings})
    detections = ros.tags("/r/tags", 1, frame, ros.tag(pixels))
    intake = frontend.feed([*more, ("/r/camera_info", info), ros.odometry(1, ros.at()), detections])
    assert not intake.refusals
    return matrix_of(intake.edges.poses[intake.edges.weights.argmax()]), intake.warnings


@pytest.mark.parametrize("baseline", [(0.12, 0), (0, 0.2), (-0.075, 0)])
@pytest.mark.parametrize("frame", ["first", "second"])
def test_the_baseline_counts_once_whichever_frame_is_named(ros, robot, tag, baseline, frame):
    p = projection(*baseline)
    tf = (
        ros.transform("base_link", "first", ros.at(1)),
        ros.transform("first", "second", ros.at(*baseline)),
    )
    pose, warnings = seen(ros, robot, ros.camera_info(K, p), rectified(p, tag), frame, *tf)
    np.testing.assert_allclose(pose, ros.at(1) @ tag, atol=1e-4)
    assert not warnings


@pytest.mark.parametrize(
    ("frame", "setting", "own", "told"),
    [
        ("left_optical", "auto", False, False),
        ("right_optical", "auto", True, True),
        ("right_rig/left", "auto", False, False),
        ("right_optical", "shared", False, False),
        ("cam1", "own", True, False),
    ],
)
def test_where_tf_has_one_camera_its_name_or_the_setting_tells(
    ros, robot, tag, frame, setting, own, told
):
    p, mount = projection(0.12), ros.transform("base_link", frame, ros.at(0.12 * own, z=1))
    given = ros.camera_info(K, p), rectified(p, tag), frame, mount
    pose, warnings = seen(ros, robot, *given, stereo_frame=setting)
    np.testing.assert_allclose(pose, ros.at(z=1) @ tag, atol=1e-4)
    assert len(warnings) == told


def test_binning_and_a_region_of_interest_leave_the_baseline_alone(ros, robot, tag):
    info = ros.camera_info(K, p := projection(0.12), binning=2)
    info.roi.x_offset, info.roi.y_offset, info.binning_y = 100, 60, 4
    pixels = (rectified(p, tag) - [100, 60]) / [2, 4]
    np.testing.assert_allclose(seen(ros, robot, info, pixels, "base_link")[0], tag, atol=1e-4)


def test_raw_images_of_a_verging_pair_are_turned_by_both_rectifications(ros, robot, tag):
    left_turn, right_turn = ros.at(turn=[0.01, 0.05, 0]), ros.at(turn=[0, -0.08, 0.02])
    left, right = (ros.camera_info(K, projection(x), d=D) for x in (0, 0.12))
    left.r, right.r = left_turn[:3, :3].ravel(), right_turn[:3, :3].ravel()
    points = (right_turn.T @ ros.at(-0.12) @ left_turn @ tag @ CORNERS)[:3].T.copy()
    pixels = cv2.projectPoints(points, np.zeros(3), np.zeros(3), K, D)[0].reshape(4, 2)
    settings = {"tag_topics": ["/l/tags", "/r/tags"], "tag_images_rectified": False}
    pose, _ = seen(ros, robot, right, pixels, "base_link", ("/l/camera_info", left), **settings)
    np.testing.assert_allclose(pose, tag, atol=1e-4)
