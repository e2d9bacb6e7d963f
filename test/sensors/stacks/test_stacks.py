"""What the links of RTAB-Map, Kimera and slam_toolbox mean, and how repeats are told from news."""

import json
from dataclasses import replace

import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from measync_ros import WORLD, InputError, Kind, Settings, Synchronizer
from measync_ros.backends.mapping import MappingBackend
from measync_ros.graph.table import EdgeTable
from measync_ros.io.state.records import SavedMap
from measync_ros.lie.matrices import matrix_of
from measync_ros.sensors.common.ids import describe
from measync_ros.sensors.frontend import Frontend

SETTINGS = Settings(graph_topics=["/graph", "/second"])


class Mapped:
    def __init__(self, saved=None):
        saved = saved or SavedMap.empty("se3")
        self.frontend, self.backend = (
            Frontend(SETTINGS, saved.inputs),
            MappingBackend(SETTINGS, saved),
        )
        self.timeline, self.sync = self.frontend.timeline, self.backend.sync

    def take(self, messages):
        return self.backend.add(self.frontend.feed(messages))

    def restarted(self):
        saved = self.backend.save(self.frontend)
        return Mapped(replace(saved, frontend=json.loads(json.dumps(saved.frontend))))


def feed(mapped, *messages, topic="/graph"):
    return mapped.take((topic, message) for message in messages)


def taken(*messages):
    return feed(Mapped(), *messages)


def solved(edges):
    sync = Synchronizer(Settings(outlier_probability=0, estimate_noise_scale=False))
    sync.extend(edges)
    sync.update(thorough=True)
    solution = sync.solution()
    return dict(zip(solution.frames.tolist(), matrix_of(solution.poses), strict=True))


@pytest.mark.parametrize("stack", ["rtabmap", "kimera", "slam_toolbox"])
def test_a_triangle_is_weighed_as_its_stack_means_it(stacks, stack):
    """GTSAM is given each matrix as the stack's own optimiser would give it."""
    roll = 0.0 if stack == "slam_toolbox" else 0.4
    first, second = stacks.at(2, yaw=1.2, roll=roll), stacks.at(1, 1, yaw=0.9)
    poses = {
        (1, 2): first,
        (2, 3): second,
        (1, 3): first @ second @ stacks.at(0.02, 0.03, yaw=0.01),
    }
    random, graph, links = np.random.default_rng(0), gtsam.NonlinearFactorGraph(), []
    for (a, b), pose in poses.items():
        root = random.normal(0, 0.01, (6, 6))
        stated = covariance = root @ root.T + 1e-5 * np.eye(6)  # rotation first
        if stack == "rtabmap":
            stated = np.linalg.inv(np.roll(covariance, 3, (0, 1)))
        elif stack == "slam_toolbox":  # x, y and yaw, in the axes of the first frame
            plane, turn = np.ix_([3, 4, 2], [3, 4, 2]), pose[:3, :3]
            stated, covariance = covariance[plane], np.eye(6)
            covariance[plane] = turn.T @ stated @ turn
        noise = gtsam.noiseModel.Gaussian.Covariance(covariance)
        graph.add(gtsam.BetweenFactorPose3(a, b, gtsam.Pose3(pose), noise))
        links.append((a, b, int(b - a > 1), pose, stated))
    graph.add(gtsam.NonlinearEqualityPose3(1, gtsam.Pose3()))
    guess = gtsam.Values()
    for key, pose in enumerate([np.eye(4), first, first @ second], 1):
        guess.insert(key, gtsam.Pose3(pose))
    expected = gtsam.LevenbergMarquardtOptimizer(graph, guess).optimize()

    ours = solved(taken(getattr(stacks, stack)(5, links)).edges)
    for key, frame in enumerate(sorted(ours), 1):
        assert ours[frame] == pytest.approx(expected.atPose3(key).matrix(), abs=5e-4)


def test_rtabmaps_types_become_kinds_and_the_rest_is_named_once(stacks):
    step = stacks.at(1)
    links = [(1, 2, 0, step), (2, 9, 6, step), *((1, 2 + t, t, step) for t in (1, 2, 3, 4, 5))]
    links += [(2, -7, 8, step), (2, 2, 7, step), (1, 1, 9, step), (1, 8, 1, 0 * step)]
    intake = taken(stacks.rtabmap(5, links), stacks.rtabmap(6, links))
    ends = [tuple(map(describe, pair)) for pair in intake.edges.ends.tolist()]
    assert dict(zip(ends, intake.edges.kinds, strict=True)) == {
        ("1", "2"): Kind.ODOMETRY,
        ("2", "9"): Kind.ODOMETRY,
        **{("1", end): Kind.LOOP_CLOSURE for end in "3456"},
        ("2", "landmark 7"): Kind.LANDMARK,
        ("WORLD", "2"): Kind.LOOP_CLOSURE,
    }
    assert [warning.split()[2] for warning in intake.warnings] == ["gravity", "links", "virtual"]


def test_a_gps_prior_and_a_point_landmark_say_nothing_of_rotation(stacks):
    position = np.diag([4, 4, 1, *[1 / 9999] * 3])
    seen = stacks.at(2, 1, yaw=1)
    links = [(1, 1, 7, stacks.at(5, yaw=1), position), (-3, 1, 8, np.linalg.inv(seen), position)]
    edges = taken(stacks.rtabmap(5, links)).edges
    assert edges.information == pytest.approx(np.array([np.diag([4, 4, 1, 0, 0, 0])] * 2))
    assert edges.ends[:, 0].tolist() == [WORLD, 1]
    assert matrix_of(edges.poses) == pytest.approx(np.array([stacks.at(5), seen]))


def test_a_link_that_is_turned_round_in_single_precision_is_no_news(stacks):
    pose = stacks.at(3, -2, 1, yaw=3.1, roll=0.3)
    turned = np.linalg.inv(pose).astype(np.float32).astype(float)
    intake = taken(stacks.rtabmap(5, [(1, 7, 1, pose)]), stacks.rtabmap(6, [(7, 1, 1, turned)]))
    assert (len(intake.edges), intake.withdrawn) == (1, ())


@given(st.lists(st.dictionaries(st.integers(2, 6), st.integers(1, 3), min_size=1), min_size=1))
def test_the_edges_in_force_are_the_last_snapshot_across_restarts(stacks, snapshots):
    mapped = Mapped()
    for time, lengths in enumerate(snapshots):
        if time % 3 == 2:
            mapped = mapped.restarted()
        links = [(1, node, node % 2, stacks.at(x)) for node, x in lengths.items()]
        intake = feed(mapped, stacks.rtabmap(time, links))
        before = snapshots[time - 1].items() if time else ()
        assert len(intake.edges) == len(lengths.items() - before)
        edges, vanished = mapped.sync.edges(), mapped.sync.overrides.vanished
        left = [(edges.ends[n, 1], edges.poses[n, 0]) for n in set(range(len(edges))) - vanished]
        assert sorted(left) == sorted(lengths.items())


def test_two_stacks_keep_their_own_frames_and_share_landmarks(stacks):
    mapped, links = Mapped(), [(1, 2, 0, stacks.at(1)), (2, -4, 8, stacks.at(1))]
    first = feed(mapped, stacks.rtabmap(5, links))
    second = feed(mapped, stacks.rtabmap(5, links), topic="/second")
    assert list(map(describe, np.intersect1d(first.edges.ends, second.edges.ends).tolist())) == [
        "landmark 4"
    ]
    assert second.withdrawn == ()
    emptier = feed(mapped, stacks.rtabmap(6, links[:1]), topic="/second")
    assert [edge.number for edge in emptier.withdrawn] == [3]


def test_frames_without_stamps_are_spread_since_the_last_message(stacks):
    mapped, steps = Mapped(), [(k, k + 1, 0, stacks.at(1)) for k in range(5)]
    feed(mapped, stacks.slam_toolbox(10, steps[:1]), stacks.slam_toolbox(18, steps))
    stamps = [mapped.timeline.stamps[frame] / 1e9 for frame in range(6)]
    assert stamps == pytest.approx([10, 10, 12, 14, 16, 18], abs=0.01)


def test_kimeras_robots_meet_and_its_repeats_count_once(stacks):
    step, meeting = stacks.at(1), ((0, 1), (1, 0), 1, stacks.at(0, 2))
    rejected = (*meeting[:2], 3, meeting[3], 0.1 * np.eye(6))
    mapped = Mapped()
    first = feed(mapped, stacks.kimera(9, [(0, 1, 0, step), meeting, meeting], [(0, 1, 8.5)]))
    mesh = stacks.kimera(9, [((1, 0), (1, 1), 4, step)], [(1, 1, 3)])
    other = stacks.kimera(9, [((1, 0), (1, 1), 0, step), rejected], [(1, 1, 8.7)])
    second = feed(mapped, mesh, other, topic="/second")

    edges = EdgeTable.joined([first.edges, second.edges])
    assert len(edges) == 3
    assert edges.information[:, 0, 0] == pytest.approx(SETTINGS.default_translation_sigma**-2)
    assert solved(edges)[gtsam.symbol("b", 1)] == pytest.approx(stacks.at(2, 2), abs=1e-6)
    stamps = [mapped.timeline.stamps[gtsam.symbol(robot, 1)] / 1e9 for robot in "ab"]
    assert stamps == pytest.approx([8.5, 8.7])
    assert second.warnings == ("/second: skipping mesh edges",)


def test_an_addition_takes_back_only_the_step_that_it_restates(stacks):
    links = [(0, 1, 0, stacks.at(1)), (1, 2, 0, stacks.at(1)), (0, 2, 1, stacks.at(2))]
    again = [(1, 2, 0, stacks.at(1.1)), (0, 2, 1, stacks.at(2.1))]
    intake = taken(stacks.kimera(5, links), stacks.kimera(6, again))
    (gone,) = (edge.number for edge in intake.withdrawn)
    assert (len(intake.edges), intake.edges.kinds[gone]) == (5, Kind.ODOMETRY)
    assert intake.edges.ends[gone].tolist() == [gtsam.symbol("a", 1), gtsam.symbol("a", 2)]


def test_a_bad_link_is_refused_once_and_alone(stacks):
    links = [(1, 2, 0, stacks.at(1)), (2, 3, 0, stacks.at(np.nan)), (3, 4, 0, stacks.at(1))]
    intake = taken(stacks.rtabmap(5, links), stacks.rtabmap(6, links), stacks.rtabmap(7, []))
    assert (intake.edges.ends.tolist(), intake.withdrawn) == ([[1, 2], [3, 4]], ())
    (refusal,) = intake.refusals
    assert all(part in refusal for part in ("/graph at 5", "2 -> 3", "NaN"))
    (refusal,) = taken(stacks.kimera(5, [((-1, 0), (-1, 1), 0, stacks.at(1))])).refusals
    assert "robot -1" in refusal


@pytest.mark.parametrize("wild", [3e-4, 7.162906129070156e238])
def test_an_indefinite_covariance_is_repaired_with_a_warning(stacks, wild):
    covariance = 1e-4 * np.eye(3)
    covariance[1, 2] = wild
    intake = taken(stacks.slam_toolbox(5, [(0, 1, 0, stacks.at(1), covariance)]))
    assert np.linalg.eigvalsh(intake.edges.information[0]).min() > 0
    assert intake.warnings == ("/graph has indefinite covariances, which are repaired",)


def test_links_keep_their_numbers_beside_own_edges_and_at_the_limit(stacks, ros, monkeypatch):
    monkeypatch.setattr("measync_ros.graph.log.MAX_FRAMES", 4)
    steps = [(k, k + 1, 0, stacks.at(1)) for k in range(1, 6)]
    loops = [(1, 3, 1, stacks.at(2)), (1, 4, 1, stacks.at(3))]
    session = Mapped()
    own = ros.measure(1, ros.hypothesis(1, 2), kind=1)
    assert len(session.take([own, ("/graph", stacks.rtabmap(5, steps))]).refusals) == 2
    session.take([("/graph", stacks.rtabmap(6, steps + loops))])
    session = session.restarted()
    session.take([("/graph", stacks.rtabmap(7, steps + loops[1:]))])
    assert session.sync.edges().ends[list(session.sync.overrides.vanished)].tolist() == [[1, 3]]


def test_a_stack_brings_its_own_odometry():
    with pytest.raises((InputError, ValueError), match="leave odometry_topic empty"):
        Settings(graph_topics=["/graph"], odometry_topic="/odom")
