"""Ablation: what gets worse with each move and each noise rule turned off in turn"""

import math
import time
from collections.abc import Iterator
from contextlib import nullcontext
from functools import cache
from itertools import product
from unittest.mock import patch

from bench import problems, surveyed
from bench.generate import generate
from bench.harness import Options, batches, print_head, print_row
from bench.ours import solve, synchronizer
from bench.problems import Problem, meets, published
from bench.suites.generated import MISSTATEMENTS, TARGET, TROUBLES
from measync_ros import Solution, SolverError
from measync_ros.graph.table import EdgeTable


def _nothing(*_: object, **__: object) -> list[object]:
    return []


# For each part: a name under `solver.posterior`, and what stands in for it.
PARTS: dict[str, tuple[str, object]] = {
    "restart": ("moves.restart.Restart.propose", _nothing),
    "exchange": ("moves.exchange.Exchange.propose", _nothing),
    "flips": ("moves.flips", _nothing),
    "reopening": ("moves.reopening.Reopening.propose", _nothing),
    "cycles through two waiting loops": ("association.crossing._ladder", _nothing),
    "taking obvious loops unchecked": ("association.gating._SEASONED", math.inf),
    "last review": ("moves.conclude", _nothing),
    "putting long searches off": ("association.crossing._MOST_SKIPPED", 0),
    "slight bridges": ("model.options._SLIGHT", -1.0),
    "a scale for each source": ("model.estimation._APART", math.inf),
    "odometry apart": ("model.estimation._ODOMETRY_APART", math.inf),
    "end of the tail": ("model.estimation._WIDEST", math.inf),
    "wider tail while young": ("model.estimation._UNKNOWN", 0.0),
    "second fit of the scale": ("model.estimation._STRETCH", 1),
    "shared error of a cluster": ("smoother.weights._shared_variance", lambda *_: 0.0),
    "robust weights": ("smoother.weights.robust_threshold", lambda *_: 1e300),
}
_REAL = ("bicocca", "bovisa")
_PUBLIC = ("tags_building", "tags_walk")
# Generated problems that once ended wrong: graph, seed, false loops, decoys, misstatement, every.
_HARD = (
    ("CSAIL", 20, "local", False, 10, None),
    ("CSAIL", 58, "grouped", True, 1, None),
    ("CSAIL", 116, None, True, 10, None),
    ("CSAIL", 9133, "local", True, 10, 10),
    ("CSAIL", 13087, "random", True, 0.1, 10),
    ("CSAIL", 17027, None, True, 10, 10),
    ("MIT", 22, "grouped", False, 1, None),
    ("MIT", 30, "random", False, 0.1, None),
    ("MIT", 4115, "grouped", True, 1, 10),
    ("MIT", 4116, "grouped", True, 10, None),
    ("MIT", 6035, "grouped", False, 10, 10),
    ("MIT", 14090, "random", False, 0.1, None),
    ("MIT", 19089, "random", False, 10, 10),
    ("MIT", 19158, "grouped", True, 10, None),
    ("sphere2500", 2, "random", False, 10, None),
    ("sphere2500", 17, "random", False, 10, 10),
    ("sphere2500", 11026, "random", True, 10, None),
)
_SPHERE = 500  # its first frames, which are where it goes wrong


def run(options: Options) -> None:
    """`--cut N` is the number of rounds of generated problems, each of 42."""
    print_head("without", *_REAL, *_PUBLIC, "generated: wrong seeds", "processor time")
    for name in options.chosen(["nothing", *PARTS]):
        target, stand_in = PARTS.get(name, ("", None))
        with patch(f"measync_ros.solver.posterior.{target}", stand_in) if target else nullcontext():
            start, cells = time.process_time(), []
            for graph in map(surveyed.surveyed, _REAL):
                solve(sync := synchronizer("se2", options), graph.edges, 10)
                sure = (sync.verdicts().posteriors[graph.loops()[1]] >= 0.99).sum()
                cells.append(f"{graph.error(sync.solution()):.2f} m, {sure} sure")
            for problem in map(published, _PUBLIC):
                error = problem.error(_solved(problem.edges, problem.group, 10, options))
                cells.append(problems.cell(error, problems.TARGETS[problem.name]))
            wrong = [seed for seed, *case in _cases(options) if not _right(*case, options)]
            seconds = time.process_time() - start
        print_row(name, *cells, " ".join(map(str, wrong)), f"{seconds:.0f} s")


def _cases(options: Options) -> Iterator[tuple[int, Problem, int | None]]:
    kinds = product(
        range(1 if options.cut is None else options.cut),
        ("CSAIL", "MIT"),
        TROUBLES.values(),
        MISSTATEMENTS,
    )
    for seed, (_, graph, trouble, misstated) in enumerate(kinds, options.seed):
        yield seed, _generated(graph, seed, *trouble, misstated), seed % 2 * 10 or None
    for graph, seed, *rest, every in _HARD:
        yield seed, _generated(graph, seed, *rest), every


_generated = cache(generate)


def _right(problem: Problem, every: int | None, options: Options) -> bool:
    try:
        if problem.group == "se2":
            return meets(problem.error(_solved(problem.edges, "se2", every, options)), TARGET)
        solve(sync := synchronizer("se3", options), next(batches(problem.edges, _SPHERE)), every)
        return bool((sync.verdicts().chosen == problem.true_hypotheses[: sync.edge_count]).all())
    except SolverError:
        return False


def _solved(edges: EdgeTable, group: str, every: int | None, options: Options) -> Solution:
    solve(sync := synchronizer(group, options), edges, every)
    return sync.solution()
