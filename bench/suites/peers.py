"""Position and rotation RMSE beside GTSAM's methods; bold misses the target"""

from collections.abc import Callable
from functools import partial

from bench.factors import Factors
from bench.harness import Options, Unfinished, in_new_process, print_head, print_row, timed
from bench.peers.hybrid import hybrid_smoother
from bench.peers.robust import cauchy, dcs, gnc, max_mixture
from bench.problems import TARGETS, Problem, cell, published
from measync_ros import Solution

PEERS = {
    "Cauchy, all edges": partial(cauchy, width=3.0, everywhere=True),
    "Cauchy, doubtful": partial(cauchy, width=3.0),
    "Cauchy 1σ, doubtful": partial(cauchy, width=1.0),
    "DCS": dcs,
    "GNC": gnc,
    "max-mixture": max_mixture,
    "HybridSmoother": hybrid_smoother,
}


def run(options: Options) -> None:
    from bench.ours import solve, synchronizer  # the peers' processes need no torch

    print_head("problem", "ours", *PEERS)
    for name in options.chosen(TARGETS):
        problem = published(name)
        sync = synchronizer(problem.group, options)
        seconds = solve(sync, problem.edges)
        ours = _cell(problem, sync.solution(), seconds)
        print_row(name, ours, *(peer_cell(peer, problem, options) for peer in PEERS.values()))


def peer_cell(peer: Callable[[Factors], Solution], problem: Problem, options: Options) -> str:
    try:
        return _cell(problem, *in_new_process(options.limit, _attempt, peer, problem))
    except Unfinished as reason:
        return str(reason)


def _attempt(peer: Callable[[Factors], Solution], problem: Problem) -> tuple[Solution, float]:
    return timed(peer, Factors(problem.edges, problem.group))


def _cell(problem: Problem, solution: Solution, seconds: float) -> str:
    return f"{cell(problem.error(solution), TARGETS[problem.name])} ({seconds:.1f} s)"
