"""The session as a robot's messages reach it: late, out of step, and in any batches."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from measync_ros import Settings
from measync_ros.io.state.records import SavedMap
from measync_ros.pipeline.session import Driver, Session
from measync_ros.sensors.common.drafts import Candidate, Draft
from measync_ros.sensors.common.fields import first_stamp
from measync_ros.sensors.common.ids import KEYFRAMES
from measync_ros.sensors.objects.sensor import ObjectSensor
from measync_ros.sensors.sensor import Sensor

TOPICS = {"odometry_topic": "/odom", "object_topics": ["/objects"], "pose_topics": ["/fix"]}


class Log(Driver):
    def __init__(self, live=False, **values):
        values = TOPICS | {"group": "se2", "keyframe_distance": 0.99} | values
        self.session = Session(Settings(**values), SavedMap.empty("se2"), self, live=live)
        self.updates, self.refusals, self.warnings = [], [], []

    def on_intake(self, intake):
        self.refusals += intake.refusals
        self.warnings += intake.warnings

    def on_update(self, update):
        self.updates.append((self.session.sync.edge_count, self.session.sync.settled))

    def run(self, *batches):
        for batch in batches:
            for tick in self.session.schedule.ticks(batch):
                self.session.advance(tick)
        self.session.settle(final=True)
        return self

    def edges(self):
        edges = self.session.sync.edges()
        return edges.ends.tolist(), edges.stamps.tolist(), edges.poses.tolist()


@pytest.fixture(scope="module")
def drive(ros):
    """6 m with a door in view, absolute poses and two loops; then a stop. In order of stamps."""
    times = np.arange(0.25, 6, 0.7)
    messages = [*ros.straight(0, 6), *(ros.odometry(t / 10, ros.at(6)) for t in range(61, 99))]
    messages += [ros.objects(t, ("door", 1, ros.at(7 - t, 1))) for t in times]
    messages += [ros.absolute(t, ros.at(t)) for t in times[::3]]
    for k in (3, 5):
        loop = ros.hypothesis(KEYFRAMES, KEYFRAMES + k, ros.at(k))
        messages.append(ros.measure(k, loop, kind=1))
    return sorted(messages, key=lambda pair: first_stamp(pair[1]))


@pytest.fixture(scope="module")
def replayed(drive):
    return Log().run(drive)


def arriving(messages, delays):
    return sorted(messages, key=lambda pair: first_stamp(pair[1]) / 1e9 + delays.get(pair[0], 0))


@settings(max_examples=8)
@given(st.lists(st.floats(-0.9, 0.9), min_size=3, max_size=3), st.integers(1, 9))
def test_late_topics_and_any_batches_give_a_replays_edges_and_updates(
    drive, replayed, delays, size
):
    topics = "/objects", "/fix", "~/relative_poses"
    messages = arriving(drive, dict(zip(topics, delays, strict=True)))
    live = Log(live=True).run(*(messages[k : k + size] for k in range(0, len(messages), size)))
    assert live.edges() == replayed.edges()
    assert live.updates == replayed.updates
    assert live.warnings == live.refusals == []
    assert any(settled for _, settled in live.updates[:-1])  # a review, during the stop


def test_a_topic_later_than_the_latency_loses_nothing_and_is_named_once(drive, replayed):
    late = Log().run(arriving(drive, {"/objects": 2.5}))
    assert late.edges() != replayed.edges()
    assert sorted(late.edges()[0]) == sorted(replayed.edges()[0])
    assert [warning.split()[0] for warning in late.warnings] == ["/objects"]
    patient = [Log(sensor_latency=3).run(m) for m in (drive, arriving(drive, {"/objects": 2.5}))]
    assert patient[0].edges() == patient[1].edges()


def test_a_sighting_just_before_the_odometry_jumps_is_kept(ros):
    seen = ros.objects(2.9, ("door", 1, ros.at(1)))
    log = Log().run([*ros.straight(0, 3), seen, *ros.straight(3.1, 5, origin=-100)])
    assert (log.refusals, len(log.session.timeline.landmarks)) == ([], 1)


def test_an_edge_on_another_clock_is_not_held(ros):
    log = Log()
    log.session.take([*ros.straight(0, 2), ros.measure(10**6, ros.hypothesis(1, 2))])
    assert [1, 2] in log.edges()[0]


def test_a_fault_in_a_sensor_costs_only_that_message(drive, replayed, monkeypatch):
    def faulty(self, topic, message, motion, edges=ObjectSensor._edges):
        return (
            1 / 0 if motion.keyframe.frame == KEYFRAMES + 1 else edges(self, topic, message, motion)
        )

    monkeypatch.setattr(ObjectSensor, "_edges", faulty)
    log = Log().run([*drive[:30], ("/odom", object()), *drive[30:]])
    assert len(log.edges()[1]) == len(replayed.edges()[1]) - 1
    assert sorted(refusal.split()[0] for refusal in log.refusals) == ["/objects", "/odom"]


@pytest.mark.parametrize("live", [False, True])
def test_a_failed_job_costs_only_its_own_result(ros, live):
    class Searching(Sensor):
        def __init__(self):
            self.due = [lambda: loop(1), lambda: 1 / 0, lambda: loop(2)]

        def jobs(self, sync, most):
            return [self.due.pop(0) for _ in self.due[:]] if KEYFRAMES + 2 in sync else []

    def loop(k):
        hypothesis = Candidate(KEYFRAMES, KEYFRAMES + k, [k, 0, 0, 0, 0, 0, 1], np.zeros(36))
        return Draft("a search", k * 10**9, 1, [hypothesis])

    log = Log(live)
    log.session.frontend.sensors.append(Searching())
    log.run(ros.straight(0, 5))
    assert log.session.sync.edges().kinds.tolist().count(1) == 2
    assert len(log.edges()[1]) == 5 + 2
    assert ["ZeroDivisionError" in refusal for refusal in log.refusals] == [True]
