"""A real place recogniser's loops: RMSE against a survey, and the weights on real data"""

from collections.abc import Callable

import numpy as np

from bench import problems
from bench.factors import Factors
from bench.harness import Options, Unfinished, batches, in_new_process, print_head, print_row, timed
from bench.reliability import print_reliability, reliability
from bench.suites.peers import PEERS
from bench.surveyed import TARGETS, surveyed
from measync_ros import Solution
from measync_ros.arrays import Floats


def run(options: Options) -> None:
    from bench.ours import synchronizer  # the peers' processes need no torch

    curves = {}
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
        curves[name] = reliability(np.column_stack((weights[[*true, *false]], outcomes)))
    for name in options.chosen(name for name in problems.TARGETS if name.startswith("tags")):
        curves[name] = reliability(_sightings(name, options))
    print()
    print_reliability(curves)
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
    return f"{error:.2f} m" if error <= TARGETS[name] else f"**{error:.2f} m**"
