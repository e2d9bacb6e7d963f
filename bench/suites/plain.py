"""Plain graphs in batch, beside GTSAM's Levenberg-Marquardt"""

import gtsam
import numpy as np

from bench.factors import Factors, optimum
from bench.harness import Options, print_head, print_row, timed
from bench.ours import solve, synchronizer
from bench.problems import DATA, PLAIN_GRAPHS
from measync_ros.graph.table import EdgeTable
from measync_ros.io.graphs.reader import read_graph

_REPEATS = 3  # the quickest counts


def run(options: Options) -> None:
    columns = "GTSAM's best χ²", "ours", "LM", "ours", "ratio"
    print_head("graph", *columns)
    for name in options.chosen(PLAIN_GRAPHS):
        file = read_graph(DATA / "graphs" / f"{name}.g2o")
        table = _without_repeats(options.shortened(file.table))
        factors, rows = Factors(table, file.group), np.arange(len(table))
        graph, start = factors.graph(map(factors.between, rows)), factors.dead_reckoning(rows)
        ours, theirs = [], []
        for _ in range(_REPEATS):
            trusting = {"outlier_probability": 0.0, "estimate_noise_scale": False}
            sync = synchronizer(file.group, options, **trusting)
            ours.append(solve(sync, table))
            theirs.append(timed(_levenberg_marquardt, graph, start)[1])
        best, solution = optimum(factors), sync.solution()
        print_row(
            name,
            f"{2 * graph.error(best):.5g}",
            f"{graph.error(factors.values(solution)) / graph.error(best) - 1:+.3%}",
            f"{min(theirs):.3f} s",
            f"{min(ours):.3f} s",
            f"{min(ours) / min(theirs):.2f}",
        )


def _without_repeats(table: EdgeTable) -> EdgeTable:
    """We count an exact repeat once, so GTSAM must too for the costs to be comparable."""
    rows = np.hstack((table.ends, table.poses, table.information.reshape(-1, 36)))
    return table.take(np.sort(np.unique(rows, axis=0, return_index=True)[1]))


def _levenberg_marquardt(graph: gtsam.NonlinearFactorGraph, start: gtsam.Values) -> gtsam.Values:
    return gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
