import numpy as np
import pytest

from measync_ros import WORLD, Edge, Hypothesis, Settings
from measync_ros.graph.checks import tabulate
from measync_ros.pipeline.schedule import Tick, UpdateSchedule, interleaved


def test_runs_of_topics_are_merged_unless_time_jumps_back(ros):
    odometry = [ros.odometry(t, ros.at()) for t in (1, 3, 5)]
    tf = [ros.transform("a", "b", ros.at(), t, "/tf") for t in (2, 4)]
    merged = interleaved([*odometry, *tf], "/odom")
    assert [topic for topic, _ in merged] == ["/odom", "/tf", "/odom", "/tf", "/odom"]
    looped = interleaved([*odometry, *odometry, *tf], "/odom")
    assert [topic for topic, _ in looped] == ["/odom"] * 6 + ["/tf"] * 2


def test_an_update_comes_after_the_loop_closures_of_its_last_frame_however_edges_are_batched():
    ends = [(WORLD, 0), (0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (1, 5), (8, 9)]
    table = tabulate([Edge([Hypothesis(i, j, np.eye(7)[6], np.eye(6))]) for i, j in ends]).table
    for every, expected in ((3, [4, 8]), (1, [1, 2, 4, 5, 6, 8]), (10**30, [])):
        assert UpdateSchedule(Settings(), every).cuts(table) == expected
        singly = UpdateSchedule(Settings(), every)
        assert [k for k in range(9) if singly.cuts(table.take(np.array([k])))] == expected


def test_only_the_odometry_ends_a_tick_and_not_the_nodes_own_transform(ros):
    def joint(parent, time):
        return ros.transform(parent, "child", ros.at(), time, "/tf")

    messages = [joint("odom", 1), joint("map", 1.2), ros.absolute(7, ros.at()), joint("odom", 1.04)]
    messages += [joint("odom", 1.05), joint("odom", 1.01), joint("odom", 0.01)]
    ticks = UpdateSchedule(Settings(odometry_topic="/tf")).ticks(messages)
    assert [(tick.stamp / 1e9, len(tick.messages)) for tick in ticks] == [
        (1, 4),
        (1.05, 2),
        (0.01, 1),
    ]


@pytest.mark.parametrize("odometry", ["/odom", ""])
def test_a_review_waits_for_quiet_and_the_longer_the_larger_the_graph(odometry):
    def due_at(time):
        schedule.begin(Tick(time * 10**9, []))
        return schedule.review_due

    schedule = UpdateSchedule(Settings(odometry_topic=odometry))
    due_at(100)
    schedule.note_edges()
    assert [due_at(101), due_at(102)] == [False, True]
    schedule.note_review(edges=1000)
    assert [due_at(151), due_at(152)] == [False, True]
    schedule.note_review(edges=1000)
    # The bag has looped or, without odometry, a late edge has come.
    assert [due_at(5), due_at(153)] == [False, bool(odometry)]
