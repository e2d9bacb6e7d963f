"""Loading the kernels before they are needed."""

from measync_ros.graph.checks import tabulate
from measync_ros.settings import Settings
from measync_ros.solver.posterior.rehearsal import rehearsal
from measync_ros.synchronizer import Synchronizer


def warm_up(settings: Settings) -> None:
    """Compile or load every kernel, so that no update waits for the compiler."""
    if settings.objective != "posterior":
        return
    sync = Synchronizer(Settings(group=settings.group, device=settings.device))
    for edges in rehearsal():
        sync.extend(tabulate(edges).table)
        sync.update(thorough=True)
        sync.changed_clouds()
        sync.ambiguities()
