"""Generated problems: successes out of runs"""

from functools import cache
from itertools import count

import numpy as np

from bench.generate import generate
from bench.harness import Options, print_head, print_row
from bench.ours import solve, synchronizer
from bench.problems import PLAIN_GRAPHS, Problem, cell, meets
from measync_ros import SolverError, Verdicts
from measync_ros.simulation import NONE

TROUBLES = {
    "random loops": ("random", False),
    "local loops": ("local", False),
    "grouped loops": ("grouped", False),
    "decoys": (None, True),
    "random and decoys": ("random", True),
    "local and decoys": ("local", True),
    "grouped and decoys": ("grouped", True),
}
MISSTATEMENTS = (0.1, 1.0, 10.0)
ROUNDS = {"se2": 4, "se3": 2}  # of those, in each cell
TARGET, SLOWEST = 0.10, 10.0  # m, and times the right hypotheses alone


def run(options: Options) -> None:
    """Each run has a seed of its own. Even seeds are solved in batch, odd ones `--every 10`."""
    print_head("graph", *TROUBLES, "time ratio: median, worst")
    notes, seeds = [], count(options.seed)
    for graph in options.chosen(PLAIN_GRAPHS):
        cells, ratios = [], []
        levels = MISSTATEMENTS * ROUNDS[generate(graph, 0).group]
        for trouble in TROUBLES.values():
            successes = 0
            for misstated, seed in zip(levels, seeds, strict=False):
                problem, every = generate(graph, seed, *trouble, misstated), seed % 2 * 10 or None
                seconds, miss = _attempt(problem, every, options)
                ratios.append(seconds / _plain_seconds(graph, misstated, every, options))
                successes += not miss
                if miss or ratios[-1] > SLOWEST:
                    label = f"{problem.name}, {'online' if every else 'batch'}"
                    notes.append(f"{label}: {miss or 'right'}, time ratio {ratios[-1]:.1f}")
            cells.append(f"{successes}/{len(levels)}")
        print_row(graph, *cells, f"{np.nanmedian(ratios):.1f}, {np.nanmax(ratios):.1f}")
    print(f"\nSeeds from {options.seed}. Wrong or slow: {len(notes)}.\n")
    print("".join(f"- {note}\n" for note in notes), end="")


def _attempt(problem: Problem, every: int | None, options: Options) -> tuple[float, str]:
    """The seconds taken, and what is wrong with the result, if anything."""
    sync = synchronizer(problem.group, options)
    try:
        seconds = solve(sync, problem.edges, every)
    except SolverError as failure:
        return np.nan, str(failure)
    if meets(error := problem.error(sync.solution()), TARGET):
        return seconds, ""
    weight = _least_true_weight(sync.verdicts(), problem)
    return seconds, f"{cell(error, TARGET)}, least weight on the truth {weight:.3f}"


def _least_true_weight(verdicts: Verdicts, problem: Problem) -> float:
    starts, truth = verdicts.offsets[:-1], problem.true_hypotheses
    none = 1 - np.add.reduceat(verdicts.posteriors, starts)
    return float(np.where(truth == NONE, none, verdicts.posteriors[starts + truth]).clip(0).min())


@cache
def _plain_seconds(graph: str, misstated: float, every: int | None, options: Options) -> float:
    problem = generate(graph, 0, misstated=misstated)
    return solve(synchronizer(problem.group, options), problem.edges, every)
