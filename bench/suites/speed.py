"""Our whole process on the ambiguous file, against iSAM2's solving alone on the right hypotheses"""

import compileall
import json
import subprocess
import sys
import tempfile
from operator import itemgetter
from pathlib import Path

import numpy as np

import measync_ros
from bench.harness import Options, print_head, print_row, timed
from bench.ours import synchronizer
from bench.peers.isam2 import isam2_updates
from bench.problems import DATA, TARGETS, published
from measync_ros.io.graphs.reader import read_graph
from measync_ros.io.graphs.writer import write_graph
from measync_ros.simulation.labelled import observers

# The graph, the frames between updates, and the rounds: a short run is at the mercy of other jobs.
WORK = (("city_odometry", 10, 1), ("city_odometry", 1, 1), ("sphere2500", 10, 3))


def run(options: Options) -> None:
    compileall.compile_dir(measync_ros.__path__[0], quiet=2)  # as installing the package does
    print_head("work", "iSAM2", "ours", "ratio", "iSAM2's p99", "our p99", "ratio")
    for name, every, rounds in WORK:
        if not options.chosen([name]):
            continue
        path = DATA / ("problems" if name in TARGETS else "graphs") / f"{name}.g2o"
        file = read_graph(path)
        table = file.table.take(np.argsort(observers(file.table), kind="stable"))
        right = published(name).right_only() if name in TARGETS else table
        synchronizer(file.group, options)  # compiles the kernels, if no earlier run has
        with tempfile.TemporaryDirectory() as out:
            path = Path(out, path.name)
            write_graph(path, options.shortened(table), file.group)
            solves, peers = [], []
            for _ in range(rounds):
                solves.append(timed(_solve, path, every, out, options.device))
                peers.append(isam2_updates(options.shortened(right), file.group, every))
        (timings, ours), updates = min(solves, key=itemgetter(1)), min(peers, key=np.sum)
        their_tail, our_tail = np.quantile(updates, 0.99), timings["update_seconds"]["p99"]
        print_row(
            f"{name} `--every {every}`",
            f"{updates.sum():.1f} s",
            f"{ours:.1f} s",
            f"{ours / updates.sum():.2f}",
            f"{their_tail * 1e3:.1f} ms",
            f"{our_tail * 1e3:.1f} ms",
            f"{our_tail / their_tail:.2f}",
        )


def _solve(path: Path, every: int, out: str, device: str) -> dict:
    command = [sys.executable, "-m", "measync_ros.cli", "solve", str(path), "--out", out]
    command += ["--every", str(every), "--set", f"device={device}"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return json.loads(Path(out, "summary.json").read_text())["timings"]
