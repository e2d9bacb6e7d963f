"""Loading the kernels before they are needed, and saying so when that means compiling them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from numba.core import event

from measync_ros.backends.synchronizer import Synchronizer
from measync_ros.graph.checks import tabulate
from measync_ros.settings import Settings
from measync_ros.solver.posterior.warm_up import load_population_kernels, warm_up_batches


def warm_up(settings: Settings) -> None:
    """Compile or load all that these settings need, so that no update waits for it."""
    case = {"group": settings.solved_group, "objective": settings.objective}
    _solve_examples(Settings(device=settings.device).model_copy(update=case))
    load_population_kernels()
    if settings.scan_topics:
        from measync_ros.sensors.scans.warm_up import load_kernels

        load_kernels()


def compile_all(tell: Callable[[str], None]) -> None:
    """Fill the cache for any settings."""
    for part, settings in (
        ("the solver for SE(3)", Settings(group="se3", device="cpu")),
        ("the solver for SE(2)", Settings(group="se2", device="cpu")),
        ("the solver for SO(3)", Settings(group="so3", device="cpu")),
        ("the scan matcher", Settings(scan_topics=["scan"], odometry_topic="odom", device="cpu")),
    ):
        with announcing(partial(tell, part)):
            warm_up(settings)


@contextmanager
def announcing(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` when a kernel is first found missing from the cache, on any thread."""
    with event.install_listener("numba:compile", _Once(announce)):
        yield


class _Once(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._pending = [announce]

    def on_start(self, _: event.Event) -> None:
        while self._pending:
            self._pending.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


def _solve_examples(settings: Settings) -> None:
    sync = Synchronizer(settings)
    for edges in warm_up_batches():
        sync.extend(tabulate(edges).table)
        sync.update(thorough=True)
        sync.changed_clouds()
        sync.changed_verdicts()
        sync.ambiguities()
        sync.covariance(1)
        sync.joint([1, 2])
    sync.reasons()
