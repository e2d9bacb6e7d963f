"""Synchronizer.joint: 16 modes of 10 frames in a map of 10,000, in processor time"""

import time
from collections.abc import Callable

import numpy as np

from bench.harness import Options, print_head, print_row
from bench.ours import solve, synchronizer
from measync_ros import Edge, Hypothesis
from measync_ros.graph.checks import tabulate
from measync_ros.graph.table import EdgeTable
from measync_ros.simulation import simulate

FRAMES, ASKED, MODES = 10_000, 10, 16
_EVERY, _QUERIES = 100, 9


def run(options: Options) -> None:
    print_head("map", "modes", "query", "against all clouds")
    frames, rng = options.cut or FRAMES, np.random.default_rng(options.seed)
    maps = {"town, SE(2)": ("se2", simulate(frames, options.seed).edges)}
    for bridges in (10, 100, 1000):
        maps[f"chain with {bridges} open steps, SE(3)"] = "se3", _chain(frames, bridges)
    maps["chain with 4 ambiguous cycles, SE(3)"] = "se3", _cycles(frames, 4)
    for name in options.chosen(maps):
        group, edges = maps[name]
        solve(sync := synchronizer(group, options), edges, _EVERY)
        asked = rng.choice(frames, (_QUERIES, ASKED)).tolist()
        query = np.median([_seconds(sync.joint, some, MODES) for some in asked])
        modes = len(sync.joint(range(0, frames, frames // ASKED), MODES).weights)
        print_row(name, modes, f"{query * 1e3:.0f} ms", f"{query / _seconds(sync.clouds):.3f}")
    print(f"\nThe median of {_QUERIES} queries. Seed {options.seed}.")


def _seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def _chain(frames: int, bridges: int) -> EdgeTable:
    """Steps of 1 m, of which so many may be 2 m and turn."""
    period = max(frames // bridges, 1)
    steps = ([_step(k, 1, 1, 0, 0.6), _step(k, 1, 2, 0.1, 0.4)] for k in range(frames))
    return tabulate([Edge(own[: 1 if k % period else 2]) for k, own in enumerate(steps)]).table


def _cycles(frames: int, cycles: int) -> EdgeTable:
    """Each long loop shows that one of two steps far apart was 2 m, but not which."""
    period, edges = frames // cycles, []
    for k in range(frames):
        ambiguous = k % period in (0, period // 2)
        edges.append(Edge([_step(k, 1, x, 0, 1) for x in ((1, 2) if ambiguous else (1,))]))
        if k % period == period // 2:
            edges.append(Edge([_step(k - period // 2, period // 2 + 1, period // 2 + 2, 0, 1)]))
    return tabulate(edges).table


def _step(start: int, frames: int, x: float, yaw: float, weight: float) -> Hypothesis:
    pose = [x, 0, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)]
    return Hypothesis(start, start + frames, pose, 1e4 * np.eye(6), weight)
