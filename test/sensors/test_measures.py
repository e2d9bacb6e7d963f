import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from measync_ros import WORLD, Settings
from measync_ros.io.bags import measures_of
from measync_ros.sensors.common.covariance import covariance_of
from measync_ros.sensors.common.ids import KEYFRAMES
from measync_ros.sensors.common.topics import MEASURES
from measync_ros.sensors.frontend import Frontend
from measync_ros.simulation import simulate

TURN = Rotation.from_rotvec([1.2, -0.7, 1.9])
POSE = [3.0, -2.0, 1.0, *TURN.as_quat()]


def feed(*messages, **settings):
    return Frontend(Settings(**settings)).feed(messages)


def test_sampled_ros_errors_have_the_information_that_the_solver_is_given(ros):
    rng = np.random.default_rng(0)
    root = np.diag([0.01, 0.05, 0.2, 0.002, 0.01, 0.03]) @ (np.eye(6) + np.tri(6, k=-1) / 3)
    noise = rng.normal(size=(40_000, 6)) @ root.T
    truths = Rotation.from_rotvec(noise[:, 3:]) * TURN  # about the parent's fixed axes
    errors = np.hstack((TURN.inv().apply(noise[:, :3]), (TURN.inv() * truths).as_rotvec()))

    edges = feed(ros.measure(1, ros.hypothesis(0, 1, POSE, root @ root.T))).edges

    whitened = errors @ np.linalg.cholesky(edges.information[0])
    np.testing.assert_allclose(np.cov(whitened.T), np.eye(6), atol=0.03)
    back = covariance_of(edges.poses, edges.information)[0]
    np.testing.assert_allclose(back, root @ root.T, atol=1e-12)


def test_zero_variances_become_the_configured_default(ros):
    planar = np.diag([0.25, 0.25, 0, 0, 0, 0.01])
    edges = feed(
        ros.measure(1, ros.hypothesis(0, 1)),
        ros.measure(2, ros.hypothesis(1, 2, covariance=planar)),
        default_translation_sigma=0.2,
        default_rotation_sigma=0.5,
    ).edges
    np.testing.assert_allclose(edges.information[0], np.diag([25, 25, 25, 4, 4, 4]), atol=1e-9)
    np.testing.assert_allclose(edges.information[1], np.diag([4, 4, 25, 4, 4, 100]), atol=1e-9)


def test_edges_survive_the_round_trip_through_messages():
    sent = simulate(200).edges
    got = feed(*((message.topic, message.decode()) for message in measures_of(sent))).edges
    for column, values in vars(sent).items():
        np.testing.assert_allclose(getattr(got, column), values, rtol=1e-9, atol=1e-7)


def test_large_ids_and_utm_coordinates_stay_exact(ros):
    key, utm = (ord("x") << 56) + 1, [691234.567, 5334567.891, 520.0, 0, 0, 0, 1]
    edges = feed(ros.measure(1, ros.hypothesis(WORLD, key, utm), kind=1)).edges
    assert edges.ends.tolist() == [[WORLD, key]]
    assert edges.poses.tolist() == [utm]


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [
        ({"pose": [np.nan, 0, 0, 0, 0, 0, 1]}, "NaN or infinity in the pose"),
        ({"pose": [0, 0, 0, np.inf, 0, 0, 1]}, "NaN or infinity in the pose"),
        ({"pose": [1, 0, 0, 0, 0, 0, 0]}, "a zero quaternion"),
        ({"weight": -1.0}, "a negative weight"),
        ({"covariance": np.diag([1, 1, -1, 1, 1, 1])}, "a negative variance"),
        ({"covariance": np.diag([1, 1, np.inf, 1, 1, 1])}, "NaN or infinity"),
        ({"b": 7}, "to itself"),
    ],
)
def test_a_bad_message_is_refused_whole_and_its_neighbours_go_on(ros, flaw, cause):
    bad = ros.measure(12.5, ros.hypothesis(7, 8), ros.hypothesis(**{"a": 7, "b": 8, **flaw}))
    intake = feed(ros.measure(1, ros.hypothesis(0, 1)), bad, ros.measure(2, ros.hypothesis(1, 2)))
    assert intake.edges.ends.tolist() == [[0, 1], [1, 2]]
    (refusal,) = intake.refusals
    assert refusal.startswith(f"{MEASURES} at 12.500000000, frames 7 -> 8: ")
    assert cause in refusal


@pytest.mark.parametrize(
    ("count", "kind", "cause"),
    [(0, 0, "no hypotheses"), (5000, 0, "over the limit of 1024"), (1, 9, "unknown kind 9")],
)
def test_a_malformed_edge_is_refused(ros, count, kind, cause):
    intake = feed(ros.measure(1, *[ros.hypothesis(0, 1)] * count, kind=kind))
    assert len(intake.edges) == 0
    assert cause in intake.refusals[0]


def test_an_indefinite_covariance_is_repaired_with_a_warning(ros):
    covariance = np.eye(6)
    covariance[0, 1] = covariance[1, 0] = 1.5
    intake = feed(ros.measure(1, ros.hypothesis(0, 1, POSE, covariance)))
    assert np.linalg.eigvalsh(intake.edges.information).min() > -1e-9
    assert "indefinite" in intake.warnings[0]


def test_a_front_end_may_refer_to_keyframes_but_not_introduce_them(ros, robot):
    frontend = robot()
    frontend.feed(ros.straight(0, 2))
    intake = frontend.feed(
        [
            ros.measure(2, ros.hypothesis(KEYFRAMES, KEYFRAMES + 2), kind=1),
            ros.measure(3, ros.hypothesis(KEYFRAMES + 2, KEYFRAMES + 3)),
        ]
    )
    assert intake.edges.ends.tolist() == [[KEYFRAMES, KEYFRAMES + 2]]
    assert "made by the node" in intake.refusals[0]


@pytest.mark.filterwarnings("error")
@given(st.lists(st.floats() | st.just(0.0) | st.just(1.0), min_size=14, max_size=14))
def test_any_numbers_give_sound_edges_or_a_refusal(ros, robot, numbers):
    pose, covariance, weight = numbers[:7], np.diag(numbers[7:13]), numbers[13]
    for message in (
        ros.measure(1, ros.hypothesis(0, 1, pose, covariance, weight)),
        ros.absolute(0.5, pose, covariance),
        ros.objects(0.5, ("mug", weight, pose), covariance=covariance, id="1"),
        ros.odometry(7, pose),
    ):
        frontend = robot()
        frontend.feed(ros.straight(0, 1))
        intake = frontend.feed([message])
        assert len(intake.edges) or intake.refusals or intake.keyframes or intake.warnings
        assert np.isfinite(intake.edges.information).all()
