"""The same work on the CPU, on the given device, and as `auto` places it: seconds on the clock"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bench.harness import Options, print_head, print_row, timed
from bench.ours import solve, synchronizer
from bench.paper.synthetic import generate
from measync_ros.graph.checks import tabulate
from measync_ros.graph.table import EdgeTable
from measync_ros.sensors.scans.correlation import Field, SearchWindow, Volume, sample_of
from measync_ros.sensors.scans.submap_index import COARSE
from measync_ros.sensors.scans.surfaces import surface_of
from measync_ros.sensors.scans.volumes import best_peaks
from measync_ros.simulation import simulate

Work = Callable[[Options], float]


def run(options: Options) -> None:
    """All work ends with its result on the host, so no launch is left out of a time."""
    devices = [replace(options, device=name) for name in ("cpu", options.device, "auto")]
    print_head("work", *(one.device for one in devices), f"{options.device} over cpu")
    for name, make in _works(options).items():
        if options.chosen([name]):
            work = make()
            seconds = [min(work(one), work(one)) for one in devices]  # a first use loads libraries
            print_row(name, *(f"{s:.2f}" for s in seconds), f"{seconds[1] / seconds[0]:.2f}")


def _works(options: Options) -> dict[str, Callable[[], Work]]:
    batch = options.cut or 30_000  # frames
    live, cameras, places = min(batch, 2_000), max(batch // 1000, 2), max(batch // 100, 2)

    def modes(objective: str) -> Work:
        edges = generate(options.seed, cameras=cameras, modes=4, noise=0.01).edges
        return partial(_solve, tabulate(edges).table, "so3", None, objective=objective)

    return {
        f"posterior, {live:,} frames, every 10": lambda: partial(
            _solve, simulate(live, options.seed).edges, "se3", 10
        ),
        f"posterior, {batch:,} frames in batch": lambda: partial(
            _solve, simulate(batch, options.seed).right_only(), "se3", None
        ),
        f"sinkhorn, {cameras} cameras of 4 modes": partial(modes, "sinkhorn"),
        f"mmd, {cameras} cameras of 4 modes": partial(modes, "mmd"),
        f"scans, looked for in {places} places": partial(_search, places),
    }


def _solve(edges: EdgeTable, group: str, every: int | None, options: Options, **more) -> float:
    return solve(synchronizer(group, options, **more), edges, every)


def _search(places: int) -> Work:
    angles = np.linspace(0, 2 * np.pi, 720)
    ranges = 6 + 2 * np.sin(3 * angles) + np.cos(7 * angles)
    room = surface_of(
        np.column_stack((np.cos(angles), np.sin(angles))) * ranges[:, None], np.zeros(2)
    )
    anywhere, sample = SearchWindow(np.zeros(3), np.array([5, 5, np.pi])), sample_of(room, COARSE)
    volumes = [Volume(Field(room, COARSE), anywhere) for _ in range(places)]
    return lambda options: timed(best_peaks, volumes, sample, 0.35, 4, options.device)[1]
