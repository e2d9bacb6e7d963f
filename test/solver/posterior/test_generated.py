"""Generated problems in which the first decisions are wrong, and have to be taken back."""

import numpy as np
import pytest

from bench.generate import generate
from bench.harness import batches
from bench.ours import solve
from bench.problems import meets
from measync_ros import Settings, Synchronizer

pytestmark = pytest.mark.usefixtures("data")


@pytest.mark.parametrize(
    ("seed", "loops", "misstated", "every", "budget"),
    [
        (2, "random", 10, None, None),
        pytest.param(5, "local", 10, 10, None, marks=pytest.mark.long),
        (17, "random", 10, 10, 0.0),
        pytest.param(17, "random", 10, 10, 3600.0, marks=pytest.mark.long),
    ],
)
def test_false_loops_before_the_first_true_one_are_undone(
    seed, loops, misstated, every, budget, monkeypatch
):
    monkeypatch.setattr("measync_ros.solver.posterior.objective._YOUNG", 0)  # as a large map
    problem = generate("sphere2500", seed, loops, misstated=misstated)
    sync, shown = Synchronizer(Settings(group="se3")), {}
    for batch in batches(next(batches(problem.edges, 500)), every):
        sync.extend(batch)
        sync.update(budget)
        clouds = sync.changed_clouds()
        shown.update(zip(clouds.frames.tolist(), clouds.poses[clouds.offsets[:-1]], strict=True))
    while not sync.settled:
        sync.update(budget, thorough=True)
    clouds, solution = sync.changed_clouds(), sync.solution()
    shown.update(zip(clouds.frames.tolist(), clouds.poses[clouds.offsets[:-1]], strict=True))

    assert (sync.verdicts().chosen == problem.true_hypotheses[: sync.edge_count]).all()
    assert sync.noise_scale == pytest.approx(0.07, rel=0.4)
    positions = np.array([shown[frame][:3] for frame in solution.frames.tolist()])
    assert np.abs(positions - solution.poses[:, :3]).max() < 0.1


@pytest.mark.parametrize(
    ("graph", "seed", "loops", "decoys", "misstated"),
    [
        ("CSAIL", 20, "local", False, 10),
        ("CSAIL", 58, "grouped", True, 1),
        ("CSAIL", 116, None, True, 10),
        ("MIT", 22, "grouped", False, 1),
        ("MIT", 30, "random", False, 0.1),
        ("MIT", 14090, "random", False, 0.1),
        ("MIT", 4116, "grouped", True, 10),
        pytest.param("parking-garage", 1016, "grouped", False, 1, marks=pytest.mark.long),
    ],
)
def test_whole_graphs_end_at_their_reference(graph, seed, loops, decoys, misstated):
    problem = generate(graph, seed, loops, decoys, misstated)
    sync = Synchronizer(Settings(group=problem.group))
    sync.extend(problem.edges)
    sync.update(thorough=True)
    assert meets(problem.error(sync.solution()), 0.1)


@pytest.mark.parametrize(("seed", "decoys", "misstated"), [(4115, True, 1), (6035, False, 10)])
def test_a_look_alike_place_yields_to_the_few_true_loops_that_come_later(seed, decoys, misstated):
    problem = generate("MIT", seed, "grouped", decoys, misstated)
    sync = Synchronizer(Settings(group="se2"))
    solve(sync, problem.edges, 10)
    assert (sync.verdicts().chosen == problem.true_hypotheses).all()


@pytest.mark.long
def test_short_false_loops_do_not_pass_for_noise_while_the_true_ones_wait():
    problem = generate("CSAIL", 9133, "local", decoys=True, misstated=10)
    sync = Synchronizer(Settings(group="se2"))
    solve(sync, problem.edges, 10)
    assert meets(problem.error(sync.solution()), 0.1)


def test_a_refused_loop_reopens_the_steps_that_an_earlier_one_fitted_by_chance():
    problem = generate("CSAIL", 17027, None, decoys=True, misstated=10)
    sync = Synchronizer(Settings(group="se2"))
    solve(sync, problem.edges, 10)
    assert (sync.verdicts().chosen == problem.true_hypotheses).all()


@pytest.mark.long
def test_a_few_false_loops_do_not_keep_the_noise_from_being_learnt():
    problem = generate("sphere2500", 11026, "random", decoys=True, misstated=10)
    sync = Synchronizer(Settings(group="se3"))
    sync.extend(next(batches(problem.edges, 300)))
    sync.update()
    assert sync.noise_scale == pytest.approx(0.07, rel=0.4)


@pytest.mark.long
def test_a_young_map_is_mended_although_edges_are_waiting():
    problem = generate("sphere2500", 8005, "grouped", misstated=10)
    sync = Synchronizer(Settings(group="se3"))
    for edges in np.array_split(np.arange(len(problem.edges)), range(300, len(problem.edges), 300)):
        sync.extend(problem.edges.take(edges))
        sync.update(3600.0)
    sync.update(thorough=True)
    assert meets(problem.error(sync.solution()), 0.1)
