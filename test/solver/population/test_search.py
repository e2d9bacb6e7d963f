"""Graphs with no odometry, through the public interface."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from bench.fragments import SCENES, generated, registered, scene
from bench.harness import Options
from bench.ours import solve, synchronizer
from bench.paper.rotations import errors_of
from measync_ros import Edge, Hypothesis, Kind, Settings, Synchronizer
from measync_ros.graph.table import EdgeTable
from measync_ros.io.graphs.reader import read_graph
from measync_ros.io.state.records import SavedMap, load_state, save_state
from measync_ros.io.state.saving import state_after, synchronizer_from
from measync_ros.lie.matrices import displacement, inverse, matrix_of, pose_of
from measync_ros.simulation.views import registrations
from measync_ros.solver.posterior.smoother.decisions import Mark

CAUCHY = dict(zip(SCENES, (0.99, 0.96, 0.44, 0.76), strict=True))  # GTSAM's recall
INFORMATION = 2500 * np.eye(6)


def solved(edges, every=None, group="se3", **settings):
    solve(sync := synchronizer(group, Options(), **settings), edges, every)
    return sync


def searched(sync):
    """How many edges the population search decides."""
    return sync._engine.objective.flow.decisions.has(Mark.IN_BLOCK, slice(None)).sum()


@pytest.mark.parametrize("every", [None, pytest.param(1, marks=pytest.mark.long)])
def test_real_fragments_are_registered_with_honest_posteriors(data, every):
    recalls, scores, sure = [], [], []
    for name in SCENES:
        sync = solved((own := scene(name)).edges, every)
        posteriors = sync.verdicts().posteriors
        recalls.append(own.recall(sync.solution()))
        scores.append(own.brier(posteriors))
        sure += list(posteriors[own.wrong] >= 0.99)
        assert recalls[-1] >= CAUCHY[name] - 0.05, name
    assert np.mean(recalls) >= 0.87 and np.mean(scores) <= 0.07 and np.mean(sure) <= 0.05


@pytest.mark.long
def test_rotation_averaging_matches_geman_mcclure_on_ellis_island(data):
    stem = data / "rotations" / "ellis_island"
    assert np.median(errors_of(solved(read_graph(stem.with_suffix(".g2o")).table), stem)) <= 0.58


@pytest.mark.parametrize(("misstated", "every"), [(1e-4, None), (1, 4), (1e4, None)])
def test_wrong_pairs_are_refused_however_the_noise_is_stated(misstated, every):
    own = generated(40, seed=1, degree=8, wrong=0.4)
    sync = solved(replace(own.edges, information=own.edges.information / misstated), every)
    assert own.recall(sync.solution()) == 1
    assert own.brier(sync.verdicts().posteriors) < 0.005
    assert 0.5 < sync.noise_scale * misstated < 4


@pytest.mark.parametrize("group", ["se2", "so3"])
def test_each_group_is_searched_and_the_true_one_of_two_hypotheses_wins(group):
    rng, axes = np.random.default_rng(0), {"se2": [0, 1, 5], "so3": [3, 4, 5]}[group]
    mask = np.isin(np.arange(6), axes)
    truth = displacement(rng.uniform(-2, 2, (14, 6)) * mask)
    sync, right = Synchronizer(Settings(group=group)), []
    for a, b in combinations(range(14), 2):
        true = inverse(truth[a]) @ truth[b] @ displacement(rng.normal(0, 0.02, 6) * mask)
        decoy = true @ displacement(rng.uniform(0.5, 2, 6) * rng.choice([-1, 1], 6) * mask)
        right.append(rng.integers(2))
        both = [(true, 0.3), (decoy, 0.7)][:: 1 - 2 * right[-1]]
        hypotheses = [Hypothesis(2 * a, 2 * b, pose_of(z), INFORMATION, w) for z, w in both]
        sync.add(Edge(hypotheses, Kind.LOOP_CLOSURE))
    sync.update(thorough=True)
    assert searched(sync) == len(right)
    assert sync.verdicts().chosen.tolist() == right
    found = matrix_of(sync.solution(range(0, 28, 2)).poses)
    np.testing.assert_allclose(found, inverse(truth[0]) @ truth, atol=0.06)


class Rooms:
    """Two rooms of five views each, where the second fits the first in two places 3 m apart."""

    def __init__(self):
        self.rng, self.sync = np.random.default_rng(0), Synchronizer()
        self.truth = displacement(self.rng.uniform(-1, 1, (11, 6)))
        self.elsewhere = displacement([3, 0, 0, 0, 0, 0])
        for room in (range(5), range(5, 10)):
            for a, b in combinations(room, 2):
                self.add(a, b)
        self.true, self.false = (
            [self.add(a, b, shift, noise=0) for a, b in ((0, 7), (1, 8))]
            for shift in (None, self.elsewhere)
        )

    def add(self, a, b, shift=None, kind=Kind.LOOP_CLOSURE, noise=0.005):
        end = self.truth[b] if shift is None else shift @ self.truth[b]
        pose = inverse(self.truth[a]) @ end @ displacement(self.rng.normal(0, noise, 6))
        return self.sync.add(Edge([Hypothesis(2 * a, 2 * b, pose_of(pose), INFORMATION)], kind))

    def weights(self, view):
        """Of the view's cloud: at its true position, and at the other."""
        cloud = self.sync.clouds([2 * view])[0]
        both = inverse(self.truth[0]) @ np.stack((np.eye(4), self.elsewhere)) @ self.truth[view]
        near = np.linalg.norm(cloud.poses[:, :3] - both[:, None, :3, 3], axis=2) < 0.15
        return near @ cloud.weights


def test_where_two_layouts_fit_the_cloud_holds_both_and_so_does_what_hangs_from_it():
    rooms = Rooms()
    rooms.add(9, 10, kind=Kind.ODOMETRY)
    rooms.sync.update(thorough=True)
    np.testing.assert_allclose(rooms.weights(3), [1, 0], atol=0.01)
    for view in (6, 10):
        np.testing.assert_allclose(rooms.weights(view), [0.5, 0.5], atol=0.1)
        assert rooms.weights(view).sum() > 0.99
    posteriors = rooms.sync.verdicts(rooms.true + rooms.false).posteriors
    np.testing.assert_allclose(posteriors, rooms.weights(6).repeat(2), atol=0.02)


@pytest.mark.parametrize("winner", [0, 1])
def test_new_edges_overturn_the_layout(winner):
    rooms = Rooms()
    shifts = [None, rooms.elsewhere][:: 1 - 2 * winner]
    rooms.add(3, 5, shifts[1])
    rooms.sync.update()
    assert rooms.weights(6).argmax() != winner
    for a, b in ((4, 5), (4, 6), (3, 6), (2, 5), (1, 9), (4, 9)):
        rooms.add(a, b, shifts[0])
        rooms.sync.update()
    assert rooms.weights(6)[winner] > 2 / 3  # no more, since this matcher repeats its mistakes


def test_a_pinned_edge_holds_against_all_others():
    own = generated(20, seed=2, degree=6)
    sync, edge = solved(own.edges), int(np.flatnonzero(own.wrong)[-1])
    assert not registered(own.edges, sync.solution())[edge]
    sync.pin(edge)
    sync.update(thorough=True)
    assert registered(own.edges, sync.solution())[edge]


def test_an_edge_that_misses_by_many_times_its_noise_is_not_called_true():
    edges = registrations(30, seed=3, degree=8, wrong=0)[0].edges
    sigmas, poses = np.geomspace(1, 100, 40), matrix_of(edges.poses)
    poses[::6][:40, 0, 3] += 0.035 * sigmas  # a tail that a learnt noise could follow
    posteriors = solved(replace(edges, poses=pose_of(poses))).verdicts().posteriors[::6][:40]
    assert posteriors[sigmas < 4].min() > 0.99 and posteriors[sigmas > 35].max() < 0.5


def test_a_block_that_gets_odometry_goes_back_to_the_incremental_solver():
    labelled, truth = registrations(20, seed=4, degree=5)
    sync = solved(labelled.edges)
    assert searched(sync) == len(labelled.edges)
    for k in range(19):
        step = pose_of(inverse(truth[k]) @ truth[k + 1])
        sync.add(Edge([Hypothesis(2 * k, 2 * k + 2, step, INFORMATION)]))
    sync.update(thorough=True)
    assert not searched(sync)
    chosen = sync.verdicts(range(len(labelled.edges))).chosen
    np.testing.assert_array_equal(chosen, labelled.true_hypotheses)


def test_a_long_trajectory_with_gaps_in_its_ids_is_not_searched():
    sync = Synchronizer()
    for a, b in [(k, k + gap) for k in range(200) for gap in (1, 2)]:
        pose = [b - a, 0, 0, 0, 0, 0, 1]
        sync.add(Edge([Hypothesis(5 * a, 5 * b, pose, INFORMATION)], Kind.LOOP_CLOSURE))
    sync.update()
    assert not searched(sync)
    assert sync.solution([1000]).poses[0, 0] == pytest.approx(200)


def test_a_saved_map_keeps_both_layouts_and_goes_on(tmp_path):
    rooms = Rooms()
    rooms.sync.update(thorough=True)
    before = rooms.weights(6), rooms.sync.verdicts().posteriors
    save_state(tmp_path / "map", state_after(rooms.sync, SavedMap(EdgeTable.joined([]), "auto")))
    rooms.sync = synchronizer_from(Settings(), load_state(tmp_path / "map"), pytest.fail)
    np.testing.assert_allclose(rooms.weights(6), before[0])
    np.testing.assert_allclose(rooms.sync.verdicts().posteriors, before[1])
    for a, b in ((4, 5), (4, 6), (3, 6), (2, 5)):
        rooms.add(a, b)
    rooms.sync.update()
    assert rooms.weights(6)[0] > 2 / 3
