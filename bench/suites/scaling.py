"""Simulated runs in SE(2) with a constant density of loops, updating every 100 frames"""

from typing import TYPE_CHECKING

import numpy as np

from bench.harness import (
    Options,
    Unfinished,
    in_new_process,
    megabytes,
    print_head,
    print_row,
    timed,
)
from bench.peers.isam2 import isam2_updates
from measync_ros import Edge, Hypothesis
from measync_ros.simulation import NONE, Run, simulate

if TYPE_CHECKING:
    from measync_ros import Synchronizer

LENGTHS = (1_000, 10_000, 100_000)
EVERY = 100

_OPEN_ROAD = 200  # steps that close no loop, added one at a time at the end


def run(options: Options) -> None:
    road = "update without a loop", f"against {LENGTHS[0]:,} frames"
    print_head("frames", "wrong verdicts", "ours", "iSAM2", *road, "memory", "net of imports")
    for frames in (length for length in LENGTHS if length <= (options.cut or length)):
        town = simulate(frames, options.seed)
        wrong, seconds, *others = in_new_process(None, _measure, town, frames, options)
        try:
            updates = in_new_process(options.limit, isam2_updates, town.right_only(), "se2", EVERY)
            theirs = f"{updates.sum():.2f} s"
        except Unfinished as reason:
            theirs = str(reason)
        print_row(frames, wrong, seconds, theirs, *others)
    from bench.paper import live  # iSAM2's process needs no torch

    print(f"\n{live.__doc__}:\n")
    live.run(options)
    print(f"\nSeed {options.seed}.")


def _measure(town: Run, frames: int, options: Options) -> list[str]:
    from bench.ours import solve, synchronizer  # iSAM2's process needs no torch

    sync, small = synchronizer("se2", options), synchronizer("se2", options)
    idle = megabytes("VmRSS")
    seconds = solve(sync, town.edges, EVERY)
    wrong = (sync.verdicts().chosen != town.true_hypotheses).sum()
    doubtful = ((np.diff(town.edges.offsets) > 1) | (town.true_hypotheses == NONE)).sum()
    peak = megabytes("VmHWM")

    # The two maps take turns, so that a change in the machine's speed meets both.
    solve(small, simulate(LENGTHS[0], options.seed).edges, EVERY)
    maps = (sync, frames), (small, LENGTHS[0])
    steps = [[timed(_step, one, first + k)[1] for one, first in maps] for k in range(_OPEN_ROAD)]
    step, small_step = np.median(steps, 0)
    return [
        f"{wrong} ({doubtful} in doubt)",
        f"{seconds:.2f} s",
        f"{step * 1e3:.2f} ms",
        f"{step / small_step:.2f}",
        f"{peak:.0f} MB",
        f"{peak - idle:.0f} MB",
    ]


def _step(sync: "Synchronizer", frame: int) -> None:
    sync.add(Edge([Hypothesis(frame - 1, frame, [1, 0, 0, 0, 0, 0, 1], 1e4 * np.eye(6))]))
    sync.update()
    sync.changed_clouds()
