import numpy as np
import pytest

from measync_ros import Kind, Synchronizer

NULL, HUGE = np.zeros(7), 9999 * np.eye(6)


def lost(ros, start, stop, pose=NULL, covariance=HUGE):
    return [ros.stamped(t / 10, pose, covariance) for t in range(start * 10 + 1, stop * 10)]


@pytest.mark.parametrize(
    "marks", [{}, {"covariance": None}, {"pose": np.eye(4)}, {"pose": np.full(7, np.nan)}]
)
@pytest.mark.parametrize("origin", [0, 4, 7, -5000], ids=["on", "there", "zero", "far"])
def test_a_landmark_and_not_the_odometry_gives_the_step_over_a_loss(ros, robot, marks, origin):
    doors = [ros.objects(t, ("door", 1, ros.at(12 - t))) for t in (2, 3, 5, 7, 8, 9)]
    for _, door in doors:
        door.detections[0].id = "front"
    odometry = [*ros.straight(0, 3), *lost(ros, 3, 7, **marks), *ros.straight(7, 9, origin)]
    intake = robot().feed([*doors, *odometry])
    assert not intake.refusals
    assert [warning[:38] for warning in intake.warnings] == [
        "the odometry is lost from 3.100000000 "
    ]
    assert (intake.edges.kinds == Kind.LANDMARK).sum() == 5  # none from within the loss
    sync = Synchronizer()
    sync.extend(intake.edges)
    sync.update(thorough=True)
    assert sync.solution([intake.keyframes[-1].frame]).poses[0, 0] == pytest.approx(9, abs=0.02)


@pytest.mark.parametrize("variances", [np.full(30, 1e6), np.geomspace(1, 1e6, 30)])
def test_a_variance_that_is_always_huge_or_only_grows_is_no_loss(ros, robot, variances):
    poses = [ros.stamped(t, ros.at(t), v * np.eye(6)) for t, v in enumerate(variances)]
    intake = robot().feed(poses)
    assert (len(intake.keyframes), intake.warnings) == (30, ())


def test_odometry_may_be_lost_at_the_start_and_to_the_end(ros, robot):
    frontend = robot()
    most = frontend.feed([*lost(ros, 0, 2), *ros.straight(2, 4), *lost(ros, 4, 6)])
    rest = frontend.finish()
    assert [k.stamp / 1e9 for k in most.keyframes + rest.keyframes] == [2, 3, 4]
    assert not most.refusals + rest.refusals


def test_odometry_that_restarts_from_zero_without_a_word_leaves_no_false_step(ros, robot):
    intake = robot().feed([*ros.straight(0, 6), *ros.straight(6.1, 8.1, origin=6.1)])
    assert intake.warnings == ("the odometry restarted from zero at 6.100000000: the run goes on",)
    assert intake.edges.poses[:, 0].sum() == pytest.approx(8)


def test_driving_through_the_origin_is_no_restart(ros, robot):
    assert not robot().feed([ros.odometry(t, ros.at(t - 5)) for t in range(9)]).warnings
