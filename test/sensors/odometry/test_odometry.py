import json

import numpy as np
import pytest

from measync_ros import WORLD, InputError, Kind
from measync_ros.lie.matrices import matrix_of
from measync_ros.sensors.common import waiting
from measync_ros.sensors.common.ids import FIXES, KEYFRAMES


def times(intake):
    return [keyframe.stamp / 1e9 for keyframe in intake.keyframes]


def test_keyframes_come_by_distance_angle_and_time(ros, robot):
    turning = [ros.odometry(t, ros.at(yaw=0.11 * t)) for t in range(7)]
    resting = [ros.odometry(t, ros.at()) for t in range(11)]
    assert times(robot().feed(ros.straight(0, 3.5))) == [0, 1, 2, 3]
    assert times(robot(keyframe_angle=0.3).feed(turning)) == [0, 3, 6]
    assert times(robot(keyframe_interval=4.0).feed(resting)) == [0, 4, 8]


def test_the_last_pose_ends_the_trajectory(ros, robot):
    frontend = robot()
    frontend.feed(ros.straight(5, 6.5))
    assert times(frontend.finish()) == [6.5]
    assert list(frontend.timeline.stamps.values()) == [5e9, 6e9, 6.5e9]


def test_drift_depends_on_the_motion_and_not_on_how_it_is_cut_up(ros, robot):
    for distance in (0.49, 3.99):
        frontend = robot(keyframe_distance=distance, odometry_translation_sigma=0.1)
        edges = frontend.feed(ros.straight(0, 4)).edges
        assert (1 / edges.information[:, 0, 0]).sum() == pytest.approx(4 * 0.1**2, rel=0.01)


def test_keyframes_are_poses_of_the_base_frame(ros, robot):
    frontend = robot(base_frame="camera")
    assert not frontend.feed(ros.straight(0, 1)).keyframes
    edges = frontend.feed([ros.transform("base_link", "camera", ros.at(z=1, yaw=np.pi / 2))]).edges
    np.testing.assert_allclose(edges.poses, [[0, -1, 0, 0, 0, 0, 1]], atol=1e-12)


def test_an_observation_attaches_through_interpolated_odometry_whichever_comes_first(ros, robot):
    odometry = [ros.odometry(1, ros.at(5)), ros.odometry(2, ros.at(5.4, yaw=0.2))]
    sighting = ros.objects(1.25, ("mug", 1.0, ros.at(2)), id="1")
    for messages in ([sighting, *odometry], [*odometry, sighting]):
        edges = robot().feed(messages).edges
        assert edges.ends[0, 0] == KEYFRAMES
        np.testing.assert_allclose(matrix_of(edges.poses[0]), ros.at(0.1, yaw=0.05) @ ros.at(2))


def test_an_absolute_pose_between_keyframes_gets_a_frame_of_its_own(ros, robot):
    frontend = robot()
    frontend.feed(ros.straight(0, 2))
    edges = frontend.feed([ros.absolute(1, ros.at(70)), ros.absolute(1.25, ros.at(71))]).edges
    assert edges.ends.tolist() == [[WORLD, KEYFRAMES + 1], [KEYFRAMES + 1, FIXES], [WORLD, FIXES]]
    assert edges.kinds.tolist() == [Kind.LOOP_CLOSURE, Kind.ODOMETRY, Kind.LOOP_CLOSURE]
    np.testing.assert_allclose(edges.poses[:, 0], [70, 0.25, 71])


def test_a_stamp_of_zero_means_now_and_an_older_one_is_refused(ros, robot):
    intake = robot().feed([*ros.straight(5, 6), *(ros.absolute(t, ros.at()) for t in (0, 4))])
    assert intake.edges.ends[-1].tolist() == [WORLD, KEYFRAMES + 1]
    assert intake.refusals == ("/fix at 4.000000000: the odometry at hand begins at 5.000000000",)


def test_a_stamp_far_ahead_holds_up_no_other(ros, robot):
    frontend = robot()
    fixes = [ros.absolute(1e6, ros.at()), ros.absolute(1, ros.at())]
    assert WORLD in frontend.feed([*fixes, *ros.straight(0, 1)]).edges.ends
    assert "waited in vain for odometry" in frontend.finish().refusals[0]


def test_what_waits_is_named_and_bounded(ros, robot):
    lost = ros.objects(1, ("mug", 1.0, ros.at(2)), frame="lidar")
    intake = robot().feed([*ros.straight(0, 1), *[lost] * (waiting.MAX_WAITING + 3)])
    (warning,) = intake.warnings
    assert "a transform between 'base_link' and 'lidar'" in warning
    assert len(intake.refusals) == 3


def test_a_bag_that_loops_starts_a_new_run_with_new_ids(ros, robot):
    frontend = robot()
    intake = frontend.feed(ros.straight(10, 12) * 2)
    assert (intake.edges.ends - KEYFRAMES).tolist() == [[0, 1], [1, 2], [3, 4], [4, 5]]
    assert "time jumped back from 12.000000000 to 10.000000000" in intake.warnings[0]
    assert frontend.timeline.newest == KEYFRAMES + 5


def test_stray_and_repeated_odometry_changes_nothing(ros, robot):
    clean = ros.straight(0, 4)
    intake = robot().feed([*clean[:30], clean[2], clean[29], clean[28], *clean[30:]])
    assert (times(intake), intake.warnings) == ([0, 1, 2, 3, 4], ())


def test_odometry_that_is_reset_starts_a_new_run(ros, robot):
    intake = robot().feed([*ros.straight(50, 51), *ros.straight(51.1, 52.1, origin=51.1)])
    assert (intake.edges.ends - KEYFRAMES).tolist() == [[0, 1], [2, 3]]
    assert "odometry jumped by 51.0 m" in intake.warnings[0]


@pytest.fixture
def saved(ros, robot):
    frontend = robot()
    edges = frontend.feed(ros.straight(10, 12)).edges
    return edges, json.loads(json.dumps(frontend.notes()))


def test_a_resumed_map_joins_odometry_that_ran_on(ros, robot, saved):
    frontend = robot(*saved)
    edges = frontend.feed(ros.straight(15, 16)).edges
    assert (edges.ends - KEYFRAMES).tolist() == [[2, 3], [3, 4]]
    assert edges.poses[0, 0] == pytest.approx(3)
    assert list(frontend.timeline.stamps.values()) == [10e9, 11e9, 12e9, 15e9, 16e9]


@pytest.mark.parametrize(("start", "origin", "keep"), [(15, 15, 2), (900, 887, 2), (15, 0, 1)])
def test_restarted_late_or_unknown_odometry_is_a_run_of_its_own(
    ros, robot, saved, start, origin, keep
):
    edges = robot(*saved[:keep]).feed(ros.straight(start, start + 1, origin)).edges
    assert (edges.ends - KEYFRAMES).tolist() == [[3, 4]]


def test_a_damaged_state_is_refused(robot, saved):
    with pytest.raises(InputError, match="damaged"):
        robot(saved[0], {"latest": {"frame": "x"}})
