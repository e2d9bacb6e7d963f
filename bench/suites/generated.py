"""Generated problems: successes out of runs"""

from itertools import count

from bench.generate import generate
from bench.harness import Options, print_head, print_row
from bench.ours import solve, synchronizer
from bench.problems import PLAIN_GRAPHS, cell, meets
from measync_ros import SolverError

TROUBLES = {
    "random loops": ("random", False),
    "local loops": ("local", False),
    "grouped loops": ("grouped", False),
    "decoys": (None, True),
    "grouped loops and decoys": ("grouped", True),
}
MISSTATEMENTS = (0.1, 1.0, 10.0)
TARGET = 0.10  # m


def run(options: Options) -> None:
    """Each run has a seed of its own. Even seeds are solved in batch, odd ones `--every 10`."""
    print_head("graph", *TROUBLES, "slowest")
    failures, seeds = [], count(options.seed)
    for graph in options.chosen(PLAIN_GRAPHS):
        cells, slowest = [], 0.0
        for loops, decoys in TROUBLES.values():
            before = len(failures)
            for misstated, seed in zip(MISSTATEMENTS, seeds, strict=False):
                problem = generate(graph, seed, loops, decoys, misstated)
                sync, every = synchronizer(problem.group, options), 10 if seed % 2 else None
                label = f"{problem.name}, {'online' if every else 'batch'}"
                try:
                    slowest = max(slowest, solve(sync, problem.edges, every))
                except SolverError as failure:
                    failures.append(f"{label}: {failure}")
                    continue
                if not meets(error := problem.error(sync.solution()), TARGET):
                    failures.append(f"{label}: {cell(error, TARGET)}")
            cells.append(f"{len(MISSTATEMENTS) - len(failures) + before}/{len(MISSTATEMENTS)}")
        print_row(graph, *cells, f"{slowest:.1f} s")
    print(f"\nSeeds from {options.seed}. Failures: {len(failures)}.\n")
    print("".join(f"- {failure}\n" for failure in failures), end="")
