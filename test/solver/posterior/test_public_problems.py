"""The public problems, with default settings, against their references."""

from itertools import pairwise

import numpy as np
import pytest

from bench.problems import TARGETS, meets, published
from measync_ros import Settings, Synchronizer
from measync_ros.cli.drive import update_points

ONLINE = ["manhattan_false_loops", "tags_building", "tags_no_odometry"]


@pytest.mark.parametrize(
    ("name", "every"), [*((n, None) for n in TARGETS), *((n, 10) for n in ONLINE)]
)
def test_the_problem_is_solved_to_its_target(data, name, every):
    problem = published(name)
    sync = Synchronizer(Settings(group=problem.group))
    points = update_points(problem.edges, every) if every else [0, len(problem.edges)]
    for start, stop in pairwise(points):
        sync.extend(problem.edges.take(np.arange(start, stop)))
        sync.update(thorough=stop == points[-1])
    assert meets(problem.error(sync.solution()), TARGETS[name])
