"""RMSE, and time against the right hypotheses alone; bold misses the target"""

from bench.harness import Options, print_head, print_row
from bench.ours import solve, synchronizer
from bench.problems import TARGETS, cell, published


def run(options: Options) -> None:
    print_head("problem", "target", "batch", "time", "ratio", "`--every 10`", "time", "ratio")
    for name in options.chosen(TARGETS):
        problem, cells = published(name), []
        for every in (None, 10):
            sync = synchronizer(problem.group, options)
            seconds = solve(sync, problem.edges, every)
            plain = solve(synchronizer(problem.group, options), problem.right_only(), every)
            error = cell(problem.error(sync.solution()), TARGETS[name])
            cells += [error, f"{seconds:.2f} s", f"{seconds / plain:.1f}"]
        print_row(name, f"{TARGETS[name]} m", *cells)
