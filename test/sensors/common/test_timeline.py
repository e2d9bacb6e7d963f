import numpy as np
import pytest

from measync_ros import WORLD, Edge, Hypothesis, Kind
from measync_ros.graph.checks import tabulate
from measync_ros.sensors.common.timeline import Timeline
from measync_ros.simulation import simulate


def timeline_of(*edges):
    timeline = Timeline()
    for a, b, kind, stamp in edges:
        hypothesis = Hypothesis(a, b, [0, 0, 0, 0, 0, 0, 1], np.eye(6))
        timeline.add(tabulate([Edge([hypothesis], kind, stamp)]).table)
    return timeline


def test_a_simulated_run_gives_every_robot_frame_its_stamp_and_no_tag():
    timeline = Timeline()
    timeline.add(simulate(200).edges)
    assert timeline.stamps == {frame: 10**9 + frame * 10**8 for frame in range(200)}
    assert min(timeline.landmarks) == 1_000_000
    assert timeline.newest == 199


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 3, 1, 2), (3, 2, 1, 0), (2, 0, 1, 1, 3)])
def test_stamps_do_not_depend_on_order_direction_or_repeats(order):
    edges = [(0, 1, 0, 110), (2, 1, 0, 120), (2, 3, 0, 130), (0, 3, Kind.LOOP_CLOSURE, 130)]
    timeline = timeline_of(*(edges[k] for k in order))
    assert timeline.trajectory() == [0, 1, 2, 3]
    assert [timeline.stamp(frame) for frame in (1, 2, 3)] == [110, 120, 130]
    assert timeline.newest == 3


def test_cameras_without_odometry_are_robot_frames_and_world_is_none():
    timeline = timeline_of((5, 90, Kind.LANDMARK, 10), (6, 90, 2, 20), (WORLD, 7, 1, 30))
    assert timeline.stamps == {5: 10, 6: 20, 7: 30}
    assert timeline.landmarks == {90: 10}
