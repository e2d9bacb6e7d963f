"""A saved solution comes back as it was, and goes on as the solver that it came from does."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bench.harness import batches
from bench.laps import with_landmarks, with_loops
from measync_ros import InputError, Settings, Synchronizer
from measync_ros.graph.table import EdgeTable
from measync_ros.io.state.records import SavedMap, load_state, save_state
from measync_ros.io.state.saving import state_after, synchronizer_from
from measync_ros.simulation import simulate

from .test_any_graph import wild_edge

SE2 = Settings(group="se2")


@pytest.fixture
def reopened(tmp_path):
    def reopen(sync, settings=None):
        save_state(tmp_path / "map", state_after(sync, SavedMap(EdgeTable.joined([]), "auto")))
        return synchronizer_from(
            settings or sync.settings, load_state(tmp_path / "map"), pytest.fail
        )

    return reopen


@pytest.fixture(scope="module")
def town():
    return simulate(300, 1)


@pytest.fixture(scope="module")
def solved(town):
    sync = Synchronizer(SE2)
    sync.extend(town.edges)
    sync.update(thorough=True)
    return sync


def assert_same(ours, theirs, tolerance=1e-7):
    assert (ours.busy, ours.backlog, ours.settled) == (theirs.busy, theirs.backlog, theirs.settled)
    for read in (Synchronizer.clouds, Synchronizer.solution, Synchronizer.verdicts):
        for name, values in vars(read(theirs)).items():
            own = getattr(read(ours), name)
            if name == "poses":  # q and −q are one rotation
                own[:, 3:] *= np.sign((own * values)[:, 3:].sum(1, keepdims=True))
            if values is not None:
                np.testing.assert_allclose(own, values, rtol=0, atol=tolerance, err_msg=name)
    ambiguities_of = (
        sorted(sync.ambiguities(), key=lambda one: one.edges) for sync in (ours, theirs)
    )
    for own, other in zip(*ambiguities_of, strict=True):
        assert (own.edges, own.frames) == (other.edges, other.frames)
        numbers = ([*one.weights, one.distance, one.angle] for one in (own, other))
        np.testing.assert_allclose(*numbers, atol=tolerance)
    assert ours.noise_scale == pytest.approx(theirs.noise_scale, rel=tolerance)


def test_a_settled_map_comes_back_without_an_update(solved, reopened):
    again = reopened(solved)
    assert again.settled and solved.ambiguities()
    assert_same(again, solved)
    assert again.noise_scales == solved.noise_scales
    assert len(again.changed_clouds()) == solved.frame_count
    assert len(again.changed_verdicts().edges) == solved.edge_count
    np.testing.assert_allclose(again.covariance(250), solved.covariance(250), rtol=0.01, atol=1e-6)
    assert_same(again, solved, 1e-3)


@pytest.mark.parametrize("budget", [None, 0.0])
def test_a_run_that_is_reopened_at_every_update_ends_as_an_unbroken_one(town, reopened, budget):
    ours, unbroken = Synchronizer(SE2), Synchronizer(SE2)
    for batch in batches(town.edges, 30 if budget is None else 100):
        for sync in (ours, unbroken):
            sync.extend(batch)
            sync.update(budget)
        before, ours = ours, reopened(ours)
        assert_same(ours, before)
    for sync in (ours, unbroken):
        sync.update(thorough=True)
    assert (ours.verdicts().chosen == unbroken.verdicts().chosen).all()
    np.testing.assert_allclose(
        ours.verdicts().posteriors, unbroken.verdicts().posteriors, atol=0.02
    )
    np.testing.assert_allclose(
        ours.solution().poses[:, :3], unbroken.solution().poses[:, :3], atol=0.02
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_wild_graphs_come_back_with_their_bridges_alternatives_and_waiting_edges(reopened):
    seen = set()
    for seed in range(9):
        rng = np.random.default_rng(seed)
        frames = int(rng.integers(3, 12))
        turns = Rotation.from_rotvec(rng.normal(0, 1.5, (frames, 1)) * [0, 0, 1])
        places = rng.normal(0, 3, (frames, 3)) * [1, 1, 0]
        sync = Synchronizer(Settings(group=["se2", "se3", "so3"][seed % 3]))
        for _ in range(3):
            for _ in range(frames // 2 + 1):
                sync.add(wild_edge(rng, turns, places))
            sync.update(thorough=rng.random() < 0.3)
            seen |= {name for name, values in sync.checkpoint().arrays.items() if values.any()}
            before, sync = sync, reopened(sync)
            assert_same(sync, before)
    assert seen >= {"open", "waiting", "rivals.offsets"}


@pytest.mark.parametrize(
    "make", [lambda: with_loops(5, "any", 0), lambda: with_landmarks(4, 1, 0)[0]]
)
def test_a_lifelong_map_comes_back_between_its_compactions(make, reopened):
    run = make()
    sync = Synchronizer(SE2.model_copy(update={"mode": "lifelong"}))
    for k, batch in enumerate(batches(run.edges, 15)):
        sync.extend(batch)
        sync.update()
        if k % 3 == 2:
            before, sync = sync, reopened(sync)
            assert_same(sync, before)
    assert sync.active_frames < sync.frame_count
    assert_same(reopened(sync, SE2), sync)
    errors = sync.solution(run.frames).poses[:, :2] - run.truth[:, :2]
    assert np.linalg.norm(errors, axis=1).mean() < 0.3


def test_overrides_hold_and_later_edges_are_queued(town, reopened):
    sync, (first, *later) = Synchronizer(SE2), batches(town.edges, 50)
    sync.extend(first)
    sync.withdraw(20)
    sync.update()
    sync.extend(later[0])
    assert_same(again := reopened(sync), sync)
    assert again.backlog == len(later[0])
    sync.restore(20)
    assert sync.checkpoint() is None


def test_an_unsound_array_is_refused_before_a_kernel_reads_it(town):
    sync = Synchronizer(SE2)
    sync.extend(edges := next(batches(town.edges, 40)))
    sync.update()
    checkpoint, again = sync.checkpoint(), Synchronizer(SE2)
    again.extend(edges)
    arrays = checkpoint.arrays
    spoilt = [
        (name, values[1:]) for name, values in arrays.items() if values.ndim and len(values) > 40
    ]
    spoilt += [(name, arrays[name] + 10**6) for name in ("choices", "places", "by_age", "poses")]
    spoilt += [("choices", arrays["choices"][::-1]), ("gains", arrays["gains"] * np.nan)]
    for name, values in spoilt:
        with pytest.raises(InputError, match=name):
            again.adopt(replace(checkpoint, arrays={**arrays, name: values}))
    again.update()
    assert_same(again, sync)
