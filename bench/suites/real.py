"""A real place recogniser's loops: RMSE against a survey, and the weights on real data"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from bench import problems
from bench.factors import Factors
from bench.fragments import SCENES, scene
from bench.harness import Options, Unfinished, batches, in_new_process, print_head, print_row, timed
from bench.reliability import plot_reliability, print_reliability, reliability
from bench.suites.peers import PEERS
from bench.surveyed import RADAR_TARGETS, TARGETS, surveyed
from measync_ros import Solution
from measync_ros.arrays import Floats

PLOT = Path("out/bench/reliability.png")


def run(options: Options) -> None:
    from bench.ours import solve, synchronizer  # the peers' processes need no torch

    forecasts: dict[str, list[Floats]] = {}
    print_head("graph", "run", "RMSE", "false at 0.99", "time", "slowest update", "last, thorough")
    for name in options.chosen(TARGETS):
        graph = surveyed(name)
        true, false = graph.loops()
        for every in (10, None):
            sync, times = synchronizer("se2", options), []
            for batch in batches(graph.edges, every):
                sync.extend(batch)
                times += [timed(sync.update)[1]] if every else []
            last, weights = sync.update(thorough=True).seconds, sync.verdicts().posteriors
            cells = (
                _cell(name, sync.solution()),
                f"{(weights[false] >= 0.99).sum()} of {len(false)}",
            )
            slowest = (f"{max(times):.2f} s", f"{last:.2f} s") if every else ("", "")
            label = f"`--every {every}`" if every else "batch"
            print_row(name, label, *cells, f"{sum(times) + last:.1f} s", *slowest)
        outcomes = np.repeat([1, 0], [len(true), len(false)])
        both = np.column_stack((weights[[*true, *false]], outcomes))
        forecasts.setdefault("real loops", []).append(both)
    for name in options.chosen(RADAR_TARGETS):
        graph = surveyed(name)
        rows, true = graph.candidates()
        for every in (10, None):
            seconds = solve(sync := synchronizer("se2", options), graph.edges, every)
            weights, label = (
                sync.verdicts().posteriors[rows],
                f"`--every {every}`" if every else "batch",
            )
            sure = f"{(weights[~true] >= 0.99).sum()} of {(~true).sum()}"
            print_row(name, label, _cell(name, sync.solution()), sure, f"{seconds:.1f} s", "", "")
        # Several candidates of a query often fit, so the forecast is that any of them does.
        queries = np.unique(graph.edges.owners()[rows], return_inverse=True)[1]
        both = np.column_stack((np.bincount(queries, weights), np.bincount(queries, true) > 0))
        forecasts.setdefault("radar", []).append(both)
    for name in options.chosen(SCENES):
        solve(sync := synchronizer("se3", options), (own := scene(name)).edges)
        both = np.column_stack((sync.verdicts().posteriors, own.right))
        forecasts.setdefault("fragments", []).append(both[own.right | own.wrong])
    for name in options.chosen(name for name in problems.TARGETS if name.startswith("tags")):
        forecasts.setdefault("tags", []).append(_sightings(name, options))
    print()
    curves = {kind: reliability(np.concatenate(own)) for kind, own in forecasts.items()}
    print_reliability(curves)
    plot_reliability(curves, PLOT)
    print()
    print_head("graph", *PEERS)
    for name in options.chosen(TARGETS):
        print_row(name, *(_peer_cell(peer, name, options) for peer in PEERS.values()))


def _sightings(name: str, options: Options) -> Floats:
    """For each pose of a sighting that can flip: its weight, and whether it is the right one."""
    from bench.ours import solve, synchronizer
    from bench.suites.flips import cameras_of, judged

    problem = problems.published(name)
    solve(sync := synchronizer(problem.group, options), problem.edges)
    edges = np.flatnonzero(judged(problem.edges, cameras_of(problem.edges)))
    right = problem.true_hypotheses[edges, None] == np.arange(2)
    return np.column_stack((sync.verdicts(edges).posteriors, right.ravel()))


def _peer_cell(peer: Callable[[Factors], Solution], name: str, options: Options) -> str:
    try:
        return _cell(name, in_new_process(options.limit, _attempt, peer, name))
    except Unfinished as reason:
        return str(reason)


def _attempt(peer: Callable[[Factors], Solution], name: str) -> Solution:
    return peer(Factors(surveyed(name).edges, "se2"))


def _cell(name: str, solution: Solution) -> str:
    error = surveyed(name).error(solution)
    return f"{error:.2f} m" if error <= (TARGETS | RADAR_TARGETS)[name] else f"**{error:.2f} m**"
