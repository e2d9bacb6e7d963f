"""The front-ends together with the solver."""

import numpy as np
import pytest

from measync_ros import WORLD, Synchronizer
from measync_ros.sensors.common.ids import KEYFRAMES


def solved(sync, *tables):
    for table in tables:
        sync.extend(table)
    sync.update(thorough=True)
    return sync


@pytest.fixture
def corridor(ros, robot):
    """A saved map of 10 m, with a door at 8 m."""
    frontend = robot()
    messages = [*ros.straight(0, 10), ros.objects(7, ("door", 1, ros.at(1, 1)), id="1")]
    return frontend.feed(messages).edges, frontend.notes()


def test_candidates_in_a_saved_map_stay_alive_until_a_landmark_picks_one(ros, robot, corridor):
    frontend = robot(*corridor)
    intake = frontend.feed(ros.straight(500, 502, origin=500))
    start, _, end = (keyframe.frame for keyframe in intake.keyframes)
    candidates = [
        ros.hypothesis(WORLD, start, ros.at(x), weight=weight) for x, weight in ((1, 0.7), (5, 0.3))
    ]
    recognised = frontend.feed([ros.measure(500, *candidates, kind=1)])
    sync = solved(Synchronizer(), corridor[0], intake.edges, recognised.edges)
    cloud = sync.clouds([end])[0]
    np.testing.assert_allclose(cloud.poses[:, 0], [3, 7], atol=0.01)
    np.testing.assert_allclose(cloud.weights, [0.7, 0.3], atol=0.02)

    solved(sync, frontend.feed([ros.objects(502, ("door", 1, ros.at(1, 1)), id="1")]).edges)
    cloud = sync.clouds([end])[0]
    assert cloud.poses[0, 0] == pytest.approx(7, abs=0.01)
    assert cloud.weights[0] > 0.95
    assert sync.solution([KEYFRAMES]).poses[0, 0] == pytest.approx(0, abs=0.01)


def test_a_second_run_merges_with_the_first_at_a_landmark(ros, robot, corridor):
    frontend = robot(*corridor)
    intake = frontend.feed(ros.straight(500, 502, origin=500))
    end = intake.keyframes[-1].frame
    sync = solved(Synchronizer(), corridor[0], intake.edges)
    assert sync.clouds([end])[0].anchor == intake.keyframes[0].frame

    solved(sync, frontend.feed([ros.objects(502, ("door", 1, ros.at(2, 1)), id="1")]).edges)
    cloud = sync.clouds([end])[0]
    assert cloud.anchor == KEYFRAMES
    assert cloud.poses[0, 0] == pytest.approx(6, abs=1e-3)


def test_gps_without_a_heading_puts_the_run_in_utm_coordinates(ros, robot):
    position_only = np.diag([0.01, 0.01, 0.01, 1e6, 1e6, 1e6])
    fixes = [
        ros.absolute(t, ros.at(691_000.0, 5_334_000.0 + t), position_only)
        for t in np.arange(0.55, 10)
    ]
    intake = robot().feed([*fixes, *ros.straight(0, 10)])
    pose = solved(Synchronizer(), intake.edges).solution([KEYFRAMES + 10]).poses[0]
    np.testing.assert_allclose(pose[:3], [691_000, 5_334_010, 0], atol=1e-3, rtol=0)
