"""One thorough solve, and its CPU time."""

import time
from collections.abc import Sequence

from measync_ros import Edge, Settings, Synchronizer
from measync_ros.graph.checks import tabulate
from measync_ros.graph.table import EdgeTable


def solved(edges: Sequence[Edge] | EdgeTable, settings: Settings) -> tuple[Synchronizer, float]:
    """The synchronizer after its update, and the seconds that this took."""
    sync = Synchronizer(settings)
    sync.extend(edges if isinstance(edges, EdgeTable) else tabulate(edges).table)
    start = time.process_time()
    sync.update(thorough=True)
    return sync, time.process_time() - start
