"""The paper's objectives on simulated maps in SE(2): processor time of one live update"""

import time
from itertools import product

import numpy as np

from bench.harness import Options, print_head, print_row
from bench.ours import synchronizer
from measync_ros import Edge, Hypothesis, Kind, Synchronizer
from measync_ros.simulation import simulate
from measync_ros.solver.threads import one_thread

LENGTHS = (1_000, 10_000)

_OPEN_ROAD, _FORK_EVERY = 200, 20  # steps that close no loop; one in so many has two hypotheses
_INFORMATION = 1e4 * np.eye(6)


@one_thread()
def run(options: Options) -> None:
    lengths = [min(length, options.cut or length) for length in LENGTHS]
    sizes = ", ".join(f"{length:,}".replace(",", " ") for length in lengths)
    columns = f"median without a loop, at {sizes} frames", "ratio", "mean", "ratio", "with a loop"
    print_head("objective", "coupling", *columns)
    towns = [simulate(frames, options.seed).right_only() for frames in lengths]
    for objective, coupling in product(("sinkhorn", "mmd"), ("high_entropy", "low_entropy")):
        maps = [synchronizer("se2", options, objective=objective, coupling=coupling) for _ in towns]
        for sync, town in zip(maps, towns, strict=True):
            sync.extend(town)
            _update(sync, [], 0)
        ends = list(zip(maps, lengths, strict=True))
        loops = [_update(sync, [_loop(sync, last - 1)], last - 1) for sync, last in ends]
        # The maps take turns, so that a change in the machine's speed meets both.
        steps = [
            [_update(sync, [_step(first + k, k)], first + k) for sync, first in ends]
            for k in range(_OPEN_ROAD)
        ]
        cells = [
            cell
            for small, large in (np.median(steps, 0), np.mean(steps, 0))
            for cell in (f"{small * 1e3:.1f}, {large * 1e3:.1f} ms", f"{large / small:.2f}")
        ]
        print_row(objective, coupling, *cells, f"{loops[0]:.2f}, {loops[1]:.2f} s")


def _step(frame: int, count: int) -> Edge:
    sides = (0.0, 1.0) if count % _FORK_EVERY == _FORK_EVERY - 1 else (0.0,)
    poses = [[1, side, 0, 0, 0, 0, 1] for side in sides]
    return Edge([Hypothesis(frame - 1, frame, p, _INFORMATION, 2 - p[1]) for p in poses])


def _loop(sync: Synchronizer, frame: int) -> Edge:
    """From the origin, 10 cm off the present solution."""
    pose = sync.solution([frame]).poses[0] + [0.1, 0, 0, 0, 0, 0, 0]
    return Edge([Hypothesis(0, frame, pose, _INFORMATION)], Kind.LOOP_CLOSURE)


def _update(sync: Synchronizer, edges: list[Edge], frame: int) -> float:
    """Seconds to add, to update, and to fetch all that the node publishes after an update."""
    start = time.process_time()
    for edge in edges:
        sync.add(edge)
    sync.update()
    sync.changed_clouds()
    sync.changed_verdicts()
    sync.covariance(frame)
    sync.ambiguities(frame)
    return time.process_time() - start
