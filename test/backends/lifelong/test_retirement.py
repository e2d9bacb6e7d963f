"""A front-end's own edges in lifelong mode, against the truth and the full graph."""

import resource
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from bench.laps import with_loops
from bench.ours import solve
from bench.suites.lifelong import solved, spreads
from measync_ros import WORLD, Edge, Hypothesis, InputError, Kind, Settings, Synchronizer
from measync_ros.cli.solve import solve as solve_file
from measync_ros.io.atomic import StorageError
from measync_ros.io.state.journal import Journal
from measync_ros.io.state.records import SavedMap, encode_state, load_state, save_state
from measync_ros.io.state.saving import state_after
from measync_ros.settings.loading import make_settings

LIFELONG = Settings(group="se2", mode="lifelong")


def step(a, b, x, y=0.0, weight=1.0):
    return Hypothesis(a, b, [x, y, 0, 0, 0, 0, 1], 1e4 * np.eye(6), weight)


def stand(sync, first, last):
    for frame in range(first, last):
        sync.add(Edge([step(frame, frame + 1, 0)]))
        if frame % 20 == 0:
            sync.update()
    sync.update(thorough=True)


@pytest.fixture(scope="module")
def run():
    return with_loops(12, "any", 0)


@pytest.fixture(scope="module")
def ours(run):
    return solved(run, "lifelong")


@pytest.fixture
def saved(run, ours, tmp_path):
    save_state(tmp_path / "map.measync", state_after(ours.sync, SavedMap(run.edges, "se2")))
    return tmp_path / "map.measync"


def resumed(path, settings=LIFELONG):
    state, sync = load_state(path), Synchronizer(settings)
    sync.resume(state.snapshot)
    sync.update(thorough=True)
    return sync


def test_more_laps_take_no_more_active_frames_and_match_the_full_graph(run, ours):
    few, full = solved(with_loops(4, "any", 0), "lifelong"), solved(run, "mapping")
    assert ours.sync.active_frames <= 1.5 * few.sync.active_frames < len(run.frames) / 2
    assert ours.sync.frame_count == len(run.frames)
    assert ours.sync.solution().frames.tolist() == run.frames
    assert ours.error < min(0.05, 1.5 * full.error)
    ratios = spreads(ours.sync, full.sync, run.frames[1:])
    assert ratios.min() > 0.6 and 0.9 < np.median(ratios) < 1.8


def test_a_saved_map_comes_back_in_either_mode_at_a_fraction_of_the_size(run, ours, saved):
    unsolved = encode_state(replace(load_state(saved), solution=None))
    assert len(unsolved) < len(encode_state(SavedMap(run.edges, "se2"))) * 0.6
    for settings in (LIFELONG, Settings(group="se2")):
        sync = resumed(saved, settings)
        assert sync.edge_count == len(run.edges)
        np.testing.assert_allclose(sync.solution().poses, ours.sync.solution().poses, atol=2e-3)


def test_solve_writes_every_frame_of_a_compacted_map(run, ours, saved, tmp_path):
    solve_file(saved, tmp_path / "out")
    assert len((tmp_path / "out/trajectory.tum").read_text().splitlines()) == len(run.frames)
    lines = (tmp_path / "out/edges.csv").read_text().splitlines()[1:]
    assert {int(line.split(",")[0]) for line in lines} == set(ours.sync.edge_numbers.tolist())
    solve_file(tmp_path / "out/graph.g2o", tmp_path / "again")
    first, again = (np.loadtxt(tmp_path / name / "trajectory.tum") for name in ("out", "again"))
    np.testing.assert_allclose(again, first, atol=0.03)


def test_a_retired_frame_may_be_named_again(saved):
    sync = resumed(saved)
    retired = next(frame for frame in range(300, 400) if frame not in sync.active())
    before = sync.clouds([retired])[0].poses[0]
    sync.add(Edge([step(retired, 10**6, 0, 0, 0.7), step(retired, 10**6, 3, 0, 0.3)]))
    sync.update()
    cloud = sync.clouds([10**6])[0]
    np.testing.assert_allclose(cloud.weights, [0.7, 0.3], atol=1e-3)
    np.testing.assert_allclose(cloud.poses[0], before, atol=1e-3)


def test_edges_that_are_sent_again_count_once(run, saved):
    sync = resumed(saved)
    before, active = sync.covariance(40), sync.active_frames
    solve(sync, run.edges)
    assert sync.edge_count == 2 * len(run.edges) and sync.active_frames <= active
    assert 0.8 < sync.covariance(40).trace() / before.trace() < 1.5  # counted twice, it would halve


def test_a_folded_edge_says_so_and_a_ruled_one_is_never_folded(run):
    sync = Synchronizer(LIFELONG)
    solve(sync, run.edges.take(np.arange(100)))
    loop = int(np.flatnonzero(run.edges.kinds == Kind.LOOP_CLOSURE)[0])
    sync.withdraw(loop)
    solve(sync, run.edges.take(np.arange(100, 500)), 10)
    for ask in (sync.withdraw, lambda edge: sync.verdicts([edge])):
        with pytest.raises(InputError, match="edge 3 was beyond doubt"):
            ask(3)
    assert sync.verdicts([loop]).none_posteriors[0] == 1
    sync.restore(loop)
    sync.update()
    assert sync.verdicts([loop]).chosen[0] == 0


def test_an_open_doubt_outlasts_the_frames_around_it_and_is_settled_later():
    sync = Synchronizer(LIFELONG)
    sync.add(Edge([step(0, 1, 1, 0, 0.3), step(0, 1, 1, 2, 0.7)]))
    stand(sync, 1, 600)
    assert sync.active_frames < 200
    assert [doubt.edges for doubt in sync.ambiguities()] == [(0,)]
    cloud = sync.clouds([100])[0]
    assert cloud.anchor == 0
    np.testing.assert_allclose(cloud.weights, [0.7, 0.3])

    sync.add(Edge([step(0, 100, 1)], Kind.LOOP_CLOSURE))
    sync.update(thorough=True)
    np.testing.assert_allclose(sync.clouds([50])[0].poses[:, :2], [[1, 0]], atol=1e-3)


def test_a_first_visit_is_left_as_it_is():
    sync = Synchronizer(LIFELONG)
    for frame in range(400):
        sync.add(Edge([step(frame, frame + 1, 0.3)]))
    sync.update(thorough=True)
    assert (sync.active_frames, sync.snapshot()) == (401, None)


def test_positions_far_from_the_origin_fold_into_the_map():
    rng, place = np.random.default_rng(0), np.array([4e5, 5e6])
    fix, syncs = np.diag([100.0, 100, 0, 0, 0, 0]), []
    xs = 2 * np.sin(np.arange(300) / 8)
    fixes = place + np.column_stack((xs, 0 * xs)) + rng.normal(0, 0.1, (300, 2))
    for mode in ("lifelong", "mapping"):
        syncs.append(sync := Synchronizer(Settings(group="se2", mode=mode)))
        for k in range(1, 300):
            sync.add(Edge([step(k - 1, k, xs[k] - xs[k - 1])]))
            sync.add(
                Edge([Hypothesis(WORLD, k, [*fixes[k], 0, 0, 0, 0, 1], fix)], Kind.LOOP_CLOSURE)
            )
            if k % 20 == 0:
                sync.update()
        sync.update(thorough=True)
    ours, full = (sync.solution() for sync in syncs)
    assert syncs[0].active_frames < 150 and (ours.anchors == WORLD).all()
    assert np.abs(ours.poses - full.poses)[:, :2].max() < 0.15


@pytest.mark.parametrize(
    "column, value", [("reference", 10**6), ("reference", 250), ("offset", np.nan)]
)
def test_a_damaged_register_is_refused(saved, column, value):
    state = load_state(saved)
    state.snapshot.archive.register.records[column][250] = value
    save_state(saved, state)
    with pytest.raises(InputError, match="damaged: a retired frame"):
        load_state(saved)


@pytest.mark.parametrize("other", [{"objective": "mmd"}, {"graph_topics": ["/graph"]}])
def test_what_needs_every_edge_is_refused(other):
    with pytest.raises(InputError, match="mode"):
        make_settings({"mode": "lifelong", **other})


REWRITER = """
import pathlib, sys
from measync_ros.io.state.journal import Journal
journal = Journal(pathlib.Path(sys.argv[1]), "se2")
print(flush=True)
while True:
    journal.restart(journal.recovered)
"""


def test_a_kill_or_a_full_disk_during_a_rewrite_leaves_the_journal_whole(saved):
    before = saved.read_bytes()
    for delay in (0.01, 0.033, 0.07):
        with subprocess.Popen(
            [sys.executable, "-c", REWRITER, saved], stdout=subprocess.PIPE
        ) as child:
            assert child.stdout.readline()
            time.sleep(delay)
            child.kill()
        assert load_state(saved).edge_count and saved.stat().st_size == len(before)

    journal, limits = Journal(saved, "se2"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with pytest.raises(StorageError):
            journal.restart(journal.recovered)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    journal.append(journal.recovered.held.take(np.arange(3)))
    journal.close()
    assert load_state(saved).edge_count == journal.recovered.edge_count + 3
