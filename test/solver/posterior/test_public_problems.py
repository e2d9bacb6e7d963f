"""The public problems, with default settings, against their references."""

from itertools import pairwise

import numpy as np
import pytest

from bench import surveyed
from bench.harness import update_points
from bench.ours import solve
from bench.problems import TARGETS, meets, published
from measync_ros import Settings, Synchronizer

ONLINE = [(name, 10) for name in ("manhattan_false_loops", "tags_building", "tags_no_odometry")]
# These first flip a tag for one of the two blocks that it joins, or one that is seen from afar.
ONLINE += [("tags_walk", every) for every in (1, 3, 13, 20)]
LONG = [("tags_rig", None), ("garage_decoys", None), ("tags_building", 10)]
LONG += [("tags_walk", every) for every in (1, 3, 13)]
RUNS = [
    pytest.param(*run, marks=[pytest.mark.long] * (run in LONG))
    for run in (*((name, None) for name in TARGETS), *ONLINE)
]


@pytest.mark.parametrize(("name", "every"), RUNS)
def test_the_problem_is_solved_to_its_target(data, name, every):
    problem = published(name)
    sync = Synchronizer(Settings(group=problem.group))
    points = update_points(problem.edges, every) if every else [0, len(problem.edges)]
    for start, stop in pairwise(points):
        sync.extend(problem.edges.take(np.arange(start, stop)))
        sync.update(thorough=stop == points[-1])
    assert meets(problem.error(sync.solution()), TARGETS[name])


def test_a_time_budget_puts_decisions_off_and_does_not_change_them(data):
    edges, solved = published("tags_walk").edges, []
    for budget in (None, 0.0):
        solved.append(sync := Synchronizer(Settings(group="se3")))
        sync.extend(edges)
        while sync.busy:
            sync.update(budget)
    whole, pieces = solved
    assert np.array_equal(pieces.verdicts().chosen, whole.verdicts().chosen)
    assert pieces.solution().poses == pytest.approx(whole.solution().poses, abs=1e-6)


@pytest.mark.parametrize(("name", "every"), [("bicocca", None), ("bovisa", 10)])
def test_a_real_recogniser_s_false_loops_are_not_believed(data, name, every):
    graph, sync = surveyed.surveyed(name), Synchronizer(Settings(group="se2"))
    solve(sync, graph.edges, every)
    assert graph.error(sync.solution()) <= surveyed.TARGETS[name]
    assert (sync.verdicts(graph.loops()[1]).posteriors >= 0.99).mean() <= 0.05
    assert sync.noise_scale < 2


@pytest.mark.parametrize(
    "name",
    ["dcc01", *(pytest.param(name, marks=pytest.mark.long) for name in ("kaist01", "riverside03"))],
)
def test_radar_candidates_do_as_well_as_the_true_loops_alone(data, name):
    graph = surveyed.surveyed(name)
    solve(sync := Synchronizer(Settings(group="se2")), graph.edges)
    assert graph.error(sync.solution()) <= surveyed.RADAR_TARGETS[name]
