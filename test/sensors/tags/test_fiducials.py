import sys

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from measync_ros import InputError, Settings
from measync_ros.lie.matrices import matrix_of
from measync_ros.sensors.common.ids import describe
from measync_ros.sensors.tags.fiducials import Fiducials

K = np.array([[600.0, 0, 640], [0, 610, 500], [0, 0, 1]])
P = np.array([[500.0, 0, 630, 0], [0, 500, 510, 0], [0, 0, 1, 0]])
LENSES = {
    "plumb_bob": [-0.28, 0.07, 0.001, -0.002, 0.0],
    "rational_polynomial": [0.5, -0.1, 0.001, 0.0, 0.01, 0.8, 0.02, 0.01],
    "equidistant": [-0.012, -0.01, 0.0075, -0.0025],
}
FACING = np.diag([1.0, -1, -1, 1])


def project(camera_T_tag, model=None, size=0.16):
    """By OpenCV's forward models; without one, into the rectified image."""
    corners = np.array([[-1, -1, 0, 0], [1, -1, 0, 0], [1, 1, 0, 0], [-1, 1, 0, 0]]) * size / 2
    points = ((corners + [0, 0, 0, 1]) @ camera_T_tag.T)[:, None, :3].copy()  # noqa: RUF005
    lens = (K, np.array(LENSES[model])) if model else (P[:, :3].copy(), np.zeros(4))
    forward = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    return forward(points, np.zeros(3), np.zeros(3), *lens)[0].reshape(4, 2)


def info(ros, model="plumb_bob", binning=0, k=K):
    return ros.camera_info(k, P, model, LENSES.get(model, []), binning)


@pytest.mark.parametrize("model", [None, *LENSES])
def test_the_heavier_pose_is_the_true_one_through_every_lens(ros, model):
    truth = ros.at(0.7, -0.4, 1.0, turn=[0.3, -0.2, 0.5]) @ FACING
    fiducials = Fiducials(Settings(tag_images_rectified=not model, tag_sizes=["6 0.3"]))
    seen = ros.tag(project(truth, model, 0.3))
    sighting = fiducials.sighting(seen, info(ros, model or "plumb_bob"))
    assert [describe(frame) for frame in sighting.landmarks] == ["tag 6"] * 2
    best = sighting.sensor_T_landmark[sighting.weights.argmax()]
    np.testing.assert_allclose(best, truth, atol=1e-4)
    assert sighting.weights.min() < 1e-3


def test_a_distant_tag_has_two_poses_of_similar_weight_with_opposite_tilts(ros):
    seen = ros.tag(project(ros.at(z=6, turn=[0, 0.6, 0]) @ FACING))
    sighting = Fiducials(Settings()).sighting(seen, info(ros))
    tilts = Rotation.from_matrix((sighting.sensor_T_landmark @ FACING)[:, :3, :3]).as_rotvec()
    np.testing.assert_allclose(sorted(tilts[:, 1]), [-0.6, 0.6], atol=0.03)
    assert sighting.weights.min() > 0.5


@pytest.mark.parametrize("roll", np.arange(4) * np.pi / 2)
def test_a_tag_seen_exactly_head_on_has_a_pose(ros, roll):
    truth = ros.at(z=2, yaw=roll) @ FACING
    sighting = Fiducials(Settings()).sighting(ros.tag(project(truth) / 2), info(ros, binning=2))
    np.testing.assert_allclose(sighting.sensor_T_landmark, [truth] * 2, atol=0.01)


def test_the_covariance_is_that_of_poses_from_noisy_corners(ros):
    rng = np.random.default_rng(1)
    truth = ros.at(0.8, 0.3, 1.0, turn=[0.4, 0.1, 1.0]) @ FACING
    fiducials = Fiducials(Settings(tag_images_rectified=False, tag_corner_sigma=0.2))
    camera, pixels = info(ros, "equidistant"), project(truth, "equidistant")
    noisy = [ros.tag(pixels + rng.normal(0, 0.2, (4, 2))) for _ in range(250)]
    sightings = [fiducials.sighting(seen, camera) for seen in noisy]
    poses = np.array([each.sensor_T_landmark[each.weights.argmax()] for each in sightings])
    turns = Rotation.from_matrix(poses[:, :3, :3] @ truth[:3, :3].T).as_rotvec()
    errors = np.hstack((poses[:, :3, 3] - truth[:3, 3], turns))
    stated = fiducials.sighting(ros.tag(pixels), camera).covariance[0]
    whitened = np.linalg.solve(np.linalg.cholesky(stated), errors.T)
    np.testing.assert_allclose(np.cov(whitened), np.eye(6), atol=0.25)


def test_cameras_mounted_by_tf_and_by_settings_agree_on_a_tag(ros, robot):
    body_T_tag = ros.at(0.2, 0.1, 1.0, turn=[0.5, 0, 0]) @ FACING
    left, right = ros.at(-0.1, turn=[0, 0.2, 0]), ros.at(0.3)
    frontend = robot(
        tag_topics=["/left/tags", "/right/tags"], mounts=["base_link right 0.3 0 0 0 0 0 1"]
    )
    messages = [
        ros.transform("base_link", "right", ros.at(9)),  # the setting overrides this
        ros.odometry(1, ros.at()),
        *(
            ros.tags(f"/{name}/tags", 1, name, ros.tag(project(camera_T_body @ body_T_tag)))
            for name, camera_T_body in zip(
                ("left", "right"), np.linalg.inv([left, right]), strict=True
            )
        ),
        ("/left/camera_info", info(ros)),
        ("/right/camera_info", info(ros)),
        ros.transform("head", "left", ros.at(-1) @ left),
        ros.transform("base_link", "head", ros.at(1), 1, "/tf"),
    ]
    edges = frontend.feed(messages).edges
    assert len(edges) == 2
    best = matrix_of(edges.poses[edges.weights > 0.5])
    np.testing.assert_allclose(best, [body_T_tag] * 2, atol=1e-4)


@pytest.mark.parametrize(
    ("pixels", "camera", "cause"),
    [
        (np.full((4, 2), np.nan), {}, "NaN or infinity in the corners of tag 7"),
        (np.zeros((4, 2)), {}, "corners of tag 7 are not a square's"),
        ([(0, 0), (90, 90), (90, 0), (0, 90)], {}, "corners of tag 7 are not a square's"),
        (np.eye(4, 2) * 1e300, {}, "corners of tag 7 are not a square's"),
        (np.zeros((4, 2)), {"model": "omni"}, "'omni' is not one of"),
        (np.zeros((4, 2)), {"k": np.zeros((3, 3))}, "not calibrated"),
    ],
)
def test_bad_corners_or_calibration_refuse_the_whole_message(ros, robot, pixels, camera, cause):
    good = ros.tag(project(ros.at(z=1) @ FACING))
    intake = robot(tag_topics=["tags"], tag_images_rectified=False).feed(
        [
            ros.odometry(1, ros.at()),
            ("camera_info", info(ros, **camera)),
            ros.tags("tags", 1, "base_link", good, ros.tag(pixels, 7)),
        ]
    )
    assert len(intake.edges) == 0
    assert cause in intake.refusals[0]


def test_missing_opencv_is_named(robot, monkeypatch):
    monkeypatch.delitem(sys.modules, "measync_ros.sensors.tags.fiducials")
    monkeypatch.setitem(sys.modules, "cv2", None)
    with pytest.raises(InputError, match="pip install opencv-python-headless"):
        robot(tag_topics=["tags"])
