"""Pairwise registrations with no odometry: recall, and how honest the posteriors are"""

import time
from collections.abc import Callable

import numpy as np

from bench.factors import Factors
from bench.fragments import SCENES, Scene, generated, optimum_by_parts, scene
from bench.harness import Options, Unfinished, in_new_process, megabytes, print_head, print_row
from bench.peers import robust
from bench.problems import DATA
from measync_ros import Solution
from measync_ros.io.graphs.reader import read_graph

_LARGE = 1000  # frames


def run(options: Options) -> None:
    from bench.ours import solve, synchronizer  # the peers' processes need no torch
    from bench.paper.rotations import errors_of

    print_head("scene", "run", "recall", "Brier score", "wrong at 0.99", "time")
    for name in options.chosen(SCENES):
        own = scene(name)
        for every in (None, 1):
            sync = synchronizer("se3", options, seed=options.seed)
            seconds, weights = solve(sync, own.edges, every), sync.verdicts().posteriors
            sure = f"{(weights[own.wrong] >= 0.99).sum()} of {own.wrong.sum()}"
            figures = f"{own.recall(sync.solution()):.3f}", f"{own.brier(weights):.3f}", sure
            print_row(name, "`--every 1`" if every else "batch", *figures, f"{seconds:.1f} s")
        peers = {
            "Cauchy, from a tree of nearest ids": robust.cauchy_from_nearest(own.edges),
            "told the right pairs": optimum_by_parts(own.edges.take(np.flatnonzero(own.right))),
        }
        for peer, solution in peers.items():
            print_row(name, peer, f"{own.recall(solution):.3f}", "", "", "")

    if options.chosen(["ellis_island"]):
        stem = DATA / "rotations" / "ellis_island"
        file = read_graph(stem.with_suffix(".g2o"))
        seconds = solve(sync := synchronizer(file.group, options), file.table)
        angles = errors_of(sync, stem)
        figures = f"median {np.median(angles):.2f}°, mean {angles.mean():.2f}°, {seconds:.0f} s"
        print(f"\nEllis Island: {figures}")

    if options.chosen(["generated"]):
        print()
        print_head(
            f"generated, {options.cut or _LARGE:,} frames", "recall", "processor time", "memory"
        )
        for name, method in (("ours", _ours), ("GNC", _gnc)):
            try:
                print_row(name, *in_new_process(10 * options.limit, _measured, method, options))
            except Unfinished as reason:
                print_row(name, reason, "", "")


def _measured(
    method: Callable[[Scene, Options], Callable[[], Solution]], options: Options
) -> tuple[str, str, str]:
    own = generated(options.cut or _LARGE, options.seed)
    work, start = method(own, options), time.process_time()
    solution, seconds = work(), time.process_time() - start
    return f"{own.recall(solution):.3f}", f"{seconds:.1f} s", f"{megabytes('VmHWM'):.0f} MB"


def _ours(own: Scene, options: Options) -> Callable[[], Solution]:
    from bench.ours import solve, synchronizer

    sync = synchronizer("se3", options)
    return lambda: (solve(sync, own.edges), sync.solution())[1]


def _gnc(own: Scene, _: Options) -> Callable[[], Solution]:
    factors = Factors(own.edges, "se3")
    return lambda: robust.gnc(factors)
