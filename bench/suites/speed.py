"""Our whole process on the ambiguous file, against iSAM2's solving alone on the right hypotheses"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from bench.harness import Options, print_head, print_row, timed
from bench.ours import synchronizer
from bench.peers.isam2 import isam2_updates
from bench.problems import DATA, TARGETS, published
from measync_ros.io.graph_reader import read_graph
from measync_ros.io.graph_writer import write_graph
from measync_ros.simulation.labelled import observers

WORK = (("city_odometry", 10), ("city_odometry", 1), ("sphere2500", 10))


def run(options: Options) -> None:
    print_head("work", "iSAM2", "ours", "ratio", "iSAM2's p99", "our p99", "ratio")
    for name, every in WORK:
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
            timings, ours = timed(_solve, path, every, out, options.device)
        updates = isam2_updates(options.shortened(right), file.group, every)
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
