"""Simulated runs in SE(2) with a constant density of loops, updating every 100 frames"""

import re
from pathlib import Path

import numpy as np

from bench.harness import Options, Unfinished, in_new_process, print_head, print_row, timed
from bench.peers.isam2 import isam2_updates
from measync_ros import Edge, Hypothesis
from measync_ros.simulation import NONE, Run, simulate

LENGTHS = (1_000, 10_000, 100_000)
EVERY = 100

_OPEN_ROAD = 200  # steps that close no loop, added one at a time at the end


def run(options: Options) -> None:
    columns = "wrong verdicts", "ours", "iSAM2", "update without a loop", "memory", "net of imports"
    print_head("frames", *columns)
    for frames in (length for length in LENGTHS if length <= (options.cut or length)):
        town = simulate(frames, options.seed)
        wrong, seconds, step, peak, idle = in_new_process(None, _measure, town, frames, options)
        try:
            updates = in_new_process(options.limit, isam2_updates, town.right_only(), "se2", EVERY)
            theirs = f"{updates.sum():.2f} s"
        except Unfinished as reason:
            theirs = str(reason)
        memory = f"{peak:.0f} MB", f"{peak - idle:.0f} MB"
        print_row(frames, wrong, f"{seconds:.2f} s", theirs, f"{step * 1e3:.2f} ms", *memory)
    print(f"\nSeed {options.seed}.")


def _measure(town: Run, frames: int, options: Options) -> tuple[str, float, float, float, float]:
    from bench.ours import solve, synchronizer  # iSAM2's process needs no torch

    sync = synchronizer("se2", options)
    idle = _megabytes("VmRSS")
    seconds = solve(sync, town.edges, EVERY)
    wrong = (sync.verdicts().chosen != town.true_hypotheses).sum()
    doubtful = ((np.diff(town.edges.offsets) > 1) | (town.true_hypotheses == NONE)).sum()

    def step(frame: int) -> None:
        sync.add(Edge([Hypothesis(frame - 1, frame, [1, 0, 0, 0, 0, 0, 1], 1e4 * np.eye(6))]))
        sync.update()
        sync.changed_clouds()

    steps = [timed(step, frame)[1] for frame in range(frames, frames + _OPEN_ROAD)]
    return f"{wrong} ({doubtful} in doubt)", seconds, np.median(steps), _megabytes("VmHWM"), idle


def _megabytes(field: str) -> float:
    """From /proc, since getrusage's peak includes the parent's."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
