from pathlib import Path

import numpy as np
import pytest
import torch

from measync_ros import (
    WORLD,
    Edge,
    Hypothesis,
    InputError,
    Kind,
    Settings,
    SolverError,
    Synchronizer,
)
from measync_ros.estimates import StopReason
from measync_ros.graph.table import EdgeTable
from measync_ros.report.accuracy import aligned_error
from measync_ros.simulation import simulate
from measync_ros.solver.posterior.smoother.particle import Particle

TIGHT = 1e4 * np.eye(6)


def pose(x, y=0.0, yaw=0.0):
    return [x, y, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)]


def edge(start, end, *poses, weights=None, kind=Kind.ODOMETRY, information=TIGHT):
    weights = weights or [1.0] * len(poses)
    options = zip(poses, weights, strict=True)
    return Edge([Hypothesis(start, end, p, information, weight) for p, weight in options], kind)


def solved(*edges, **settings):
    sync = Synchronizer(Settings(**settings))
    for one in edges:
        sync.add(one)
    sync.update(thorough=True)
    return sync


def by_frame(solution):
    return solution.poses[np.argsort(solution.frames)]


def assert_same_map(a, b, tolerance=1e-4):
    error = aligned_error(by_frame(a), by_frame(b))
    assert error.position < tolerance and error.rotation < 100 * tolerance


@pytest.fixture(scope="module")
def run():
    return simulate(300, seed=1)


@pytest.fixture(scope="module")
def batch(run):
    sync = Synchronizer()
    sync.extend(run.edges)
    sync.update(thorough=True)
    return sync


@pytest.mark.parametrize("group", ["se2", "se3"])
def test_a_loop_settles_an_ambiguous_step_and_corrects_the_frames_after_it(group):
    step = edge(1, 2, pose(1), pose(0, 1, 1.5), weights=[0.3, 0.7])
    sync = solved(edge(0, 1, pose(1)), step, edge(2, 3, pose(1)), group=group)
    cloud = sync.changed_clouds()[3]
    assert cloud.weights == pytest.approx([0.7, 0.3])
    assert cloud.poses[1] == pytest.approx(pose(3))
    (doubt,) = sync.ambiguities()
    assert doubt.edges == (1,) and doubt.angle == pytest.approx(1.5)
    assert doubt.distance == pytest.approx(np.linalg.norm(cloud.poses[0, :2] - [3, 0]))
    sync.changed_verdicts()

    sync.add(edge(0, 3, pose(3), kind=Kind.LOOP_CLOSURE))
    sync.update()
    changed = {cloud.frame: cloud.poses for cloud in sync.changed_clouds()}
    assert changed.keys() == {2, 3}
    assert changed[2] == pytest.approx(np.array([pose(2)]))
    verdicts = sync.changed_verdicts()
    assert verdicts.edges.tolist() == [1, 3]
    assert verdicts.posteriors == pytest.approx([1, 0, 1], abs=1e-3)
    assert sync.ambiguities() == []


def test_independent_doubts_in_one_block_stay_apart():
    """Eight loops, each with two decoys that cancel, would be 256 joint modes."""
    edges = [edge(0, 1, pose(1))]
    for k in range(1, 17, 2):
        edges += [
            edge(k, k + 1, pose(1), pose(1, 2), weights=[0.6, 0.4]),
            edge(k + 1, k + 2, pose(1), pose(1, -2)),
            edge(k, k + 2, pose(2), kind=Kind.LOOP_CLOSURE),
        ]
    edges.append(edge(0, 17, pose(17), kind=Kind.LOOP_CLOSURE))
    sync = solved(*edges, group="se2", outlier_probability=0, estimate_noise_scale=False)
    assert [len(cloud.weights) for cloud in sync.clouds(range(1, 17))] == [1, 2] * 8
    assert len(sync.ambiguities()) == 8


def test_a_false_loop_is_given_up_when_later_loops_agree_against_it():
    loose = np.diag([1e4, 1e4, 1e4, 1e4, 1e4, 400])
    sync = solved(*(edge(k, k + 1, pose(1), information=loose) for k in range(100)), group="se2")
    sync.add(edge(20, 80, pose(59.2, 9, 0.2), kind=Kind.LOOP_CLOSURE))
    sync.update()
    assert sync.verdicts([100]).chosen == [0]
    sync.changed_clouds()

    for start, end in ((20, 81), (20, 79), (5, 95), (20, 82)):
        sync.add(edge(start, end, pose(end - start), kind=Kind.LOOP_CLOSURE))
        sync.update()
    assert sync.verdicts(range(100, 105)).chosen.tolist() == [-1, 0, 0, 0, 0]
    latest = {cloud.frame: cloud.poses[0] for cloud in sync.changed_clouds()}
    assert latest[100] == pytest.approx(pose(100), abs=0.05)


def test_association_picks_the_endpoint_that_fits():
    null = Hypothesis(0, 4, pose(2), 1e-9 * TIGHT * 1e-4, 1e-3)
    candidates = [Hypothesis(start, 4, pose(2), TIGHT) for start in (0, 2, 1)]
    chain = [edge(k, k + 1, pose(1)) for k in range(4)]
    verdict = solved(*chain, Edge([null, *candidates], Kind.LOOP_CLOSURE)).verdicts([4])
    assert verdict.chosen == [2]
    assert verdict.posteriors == pytest.approx([0, 0, 1, 0], abs=1e-3)


def test_the_widest_edge_is_searched_whole():
    wide = edge(0, 1, *(pose(x) for x in range(1024)))
    sync = solved(wide, edge(1, 2, pose(1)), edge(0, 2, pose(8), kind=Kind.LOOP_CLOSURE))
    assert sync.verdicts().chosen.tolist() == [7, 0, 0]


def test_many_slight_doubts_do_not_keep_a_loop_waiting():
    chain = [edge(k, k + 1, pose(1.01), pose(1.02)) for k in range(60)]
    sync = solved(*chain, edge(0, 60, pose(60.5), kind=Kind.LOOP_CLOSURE), group="se2")
    assert sync.solution([60]).poses[0, 0] == pytest.approx(60.5, abs=0.02)


def test_an_island_has_its_own_anchor_until_an_edge_joins_it():
    sync = solved(edge(7, 8, pose(1)), edge(2**63, 2**63 + 1, pose(2)))
    assert sync.solution().anchors.tolist() == [7, 7, 2**63, 2**63]
    sync.changed_clouds()
    sync.add(edge(2**63 + 1, 8, pose(-3), kind=Kind.LOOP_CLOSURE))
    sync.update()
    moved = sync.changed_clouds()
    assert moved.anchors.tolist() == [7, 7]
    assert moved.poses[:, 0] == pytest.approx([2, 4])


def test_utm_positions_without_heading_place_the_map_to_the_millimetre():
    position_only = np.diag([1e4] * 3 + [0] * 3)
    corners = np.array([[0, 0], [10, 0], [10, 10], [0, 10]])
    fixes = corners @ np.array([[-0.8, 0.6], [-0.6, -0.8]]) + [691_234.5, 5_334_567.8]
    edges = [edge(k, k + 1, pose(10, 0, np.pi / 2)) for k in range(3)]
    edges += [
        edge(WORLD, k, pose(*fix), kind=Kind.LOOP_CLOSURE, information=position_only)
        for k, fix in enumerate(fixes)
    ]
    solution = solved(*edges).solution()
    assert set(solution.anchors.tolist()) == {WORLD}
    assert np.abs(solution.poses[:, :2] - fixes).max() < 1e-3


def test_covariance_adds_up_along_a_chain():
    sync = solved(*(edge(k, k + 1, pose(1)) for k in range(3)))
    lever = 2**2 + 1**2
    assert sync.covariance(3).diagonal() * 1e4 == pytest.approx([3, 3 + lever, 3 + lever, 3, 3, 3])


def test_an_ambiguous_run_ends_at_the_optimum_of_its_right_hypotheses(run, batch):
    right = Synchronizer()
    right.extend(run.right_only())
    right.update(thorough=True)
    assert_same_map(batch.solution(), right.solution(), 0.02)
    assert batch.noise_scale == pytest.approx(1, rel=0.4)


def test_edges_in_any_order_and_twice_give_the_same_map(run, batch):
    order = np.random.default_rng(0).permutation(len(run.edges))
    sync = Synchronizer()
    sync.extend(EdgeTable.joined([run.edges.take(order), run.edges.take(order[::3])]))
    sync.update(thorough=True)
    assert_same_map(sync.solution(), batch.solution())
    chosen = batch.verdicts().chosen
    assert sync.verdicts().chosen.tolist() == [*chosen[order], *chosen[order[::3]]]


def test_whoever_keeps_the_changed_clouds_has_the_map(run):
    sync, kept = Synchronizer(), {}
    for edges in np.array_split(np.arange(len(run.edges)), 40):
        sync.extend(run.edges.take(edges))
        sync.update()
        kept |= {cloud.frame: cloud for cloud in sync.changed_clouds()}
        for cloud in sync.clouds():
            assert np.allclose(kept[cloud.frame].poses[:, :3], cloud.poses[:, :3], atol=0.01)
            assert np.allclose(kept[cloud.frame].weights, cloud.weights, atol=0.011)


def test_an_update_out_of_time_shows_only_solved_frames_and_goes_on(run, batch):
    sync = Synchronizer()
    sync.extend(run.edges)
    assert sync.backlog == len(run.edges)
    assert sync.update(budget=0).stop_reason is StopReason.TIME_BUDGET
    assert sync.busy and 0 in sync and 299 not in sync
    assert len(run.edges) > sync.backlog >= 300 - sync.frame_count
    assert set(sync.changed_clouds().anchors.tolist()) == {0}
    while not sync.settled:
        sync.update(budget=0, thorough=True)
    assert sync.backlog == 0
    assert_same_map(sync.solution(), batch.solution(), 0.02)


@pytest.mark.parametrize("fault", [torch.OutOfMemoryError, FloatingPointError])
def test_a_failed_update_leaves_the_last_solution_and_the_next_recovers(monkeypatch, fault):
    sync = solved(edge(0, 1, pose(1)))
    sync.add(edge(1, 2, pose(1)))

    def fail_once(*_):
        monkeypatch.undo()
        raise fault("out of memory")

    monkeypatch.setattr(Particle, "step", fail_once)
    with pytest.raises(SolverError, match="out of memory"):
        sync.update()
    assert sync.solution().poses[:, 0] == pytest.approx([0, 1])
    sync.update()
    assert sync.solution().poses[:, 0] == pytest.approx([0, 1, 2])


def test_bad_requests_name_their_cause_and_change_nothing():
    sync = solved(edge(0, 1, pose(1)))
    with pytest.raises(InputError, match="itself"):
        sync.add(edge(1, 1, pose(1)))
    with pytest.raises(InputError, match="frame 5"):
        sync.clouds([0, 5])
    with pytest.raises(InputError, match="edge 1"):
        sync.verdicts([1])
    assert sync.edge_count == 1 and not sync.busy


def test_an_empty_graph_has_empty_answers():
    sync = solved()
    assert len(sync.clouds()) == len(sync.changed_clouds()) == len(sync.solution().poses) == 0
    assert len(sync.verdicts().edges) == len(sync.changed_verdicts().edges) == 0


def test_the_documented_example_prints_what_it_says(capsys):
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    code = page.split("```python")[1].split("```")[0]
    exec(code, {})
    promised = [line.split("# ")[1] for line in code.splitlines() if line.startswith("print")]
    assert capsys.readouterr().out.splitlines() == promised
