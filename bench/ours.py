"""Our solver, driven as `measync solve` drives it."""

from functools import cache

from bench.harness import Options, batches, timed
from measync_ros import Settings, Synchronizer
from measync_ros.graph.table import EdgeTable
from measync_ros.pipeline.warm_up import warm_up


def synchronizer(group: str, options: Options, **settings: object) -> Synchronizer:
    """With its kernels loaded, so that no timing includes that."""
    _load(group, options.device)
    return Synchronizer(Settings(group=group, device=options.device, **settings))


def solve(sync: Synchronizer, table: EdgeTable, every: int | None = None) -> float:
    """Feed all edges and converge. Returns the seconds taken."""
    seconds = 0.0
    for batch in batches(table, every):
        seconds += timed(sync.extend, batch)[1]
        if every:
            seconds += timed(sync.update)[1]
    return seconds + timed(lambda: sync.update(thorough=True))[1]


@cache
def _load(group: str, device: str) -> None:
    warm_up(Settings(group=group, device=device))
