"""Loop searches and the grid, each on a thread of its own, so that no update waits for them."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from measync_ros.backends.synchronizer import Synchronizer
from measync_ros.estimates import Solution
from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.frontend import Frontend
from measync_ros.sensors.scans.grid import Grid, Occupancy
from measync_ros.sensors.scans.keyscans import Keyscan
from measync_ros.sensors.scans.thinning import drawn

# Searches for one look at the solution. The next ones then have their loops to narrow the window.
_AT_ONCE = 3
_DRAWING_SHARE = 0.2  # of the time, at most


class Searcher:
    """Only the worker's thread calls the methods."""

    def __init__(self, frontend: Frontend, sync: Synchronizer) -> None:
        self._frontend, self._sync = frontend, sync
        self._thread = ThreadPoolExecutor(1, "measync-search")  # it ends once this is dropped
        self._searches: list[Future[Draft | None]] = []

    @property
    def backlog(self) -> int:
        """The searches that are due, or whose result has not been taken."""
        lidars = self._frontend.lidars
        return len(self._searches) + (lidars.loops.backlog if lidars else 0)

    def start(self) -> bool:
        """The next few searches, unless some are under way. Says whether any are now."""
        if not self._searches:
            due = self._frontend.searches(self._sync, _AT_ONCE)
            self._searches = [self._thread.submit(search) for search in due]
        return bool(self._searches)

    def wait(self) -> None:
        wait(self._searches)

    def take(self) -> list[Draft]:
        """The loops that have been found. A search that failed raises here, once."""
        found = []
        while self._searches and self._searches[0].done():
            found.append(self._searches.pop(0).result())
        return [draft for draft in found if draft]


class Drawer:
    """Keeps the grid of one map up with the solution."""

    def __init__(self, resolution: float, publish: Callable[[Occupancy], None]) -> None:
        self._grid, self._publish = Grid(resolution), publish
        self._thread = ThreadPoolExecutor(1, "measync-grid")
        self._drawing: Future[None] | None = None
        self._not_before = -math.inf

    def draw(self, frontend: Frontend, sync: Synchronizer) -> bool:
        """Begin to, and say so, unless the last drawing is under way or has taken its share."""
        if frontend.lidars is None:
            return True
        if (self._drawing and not self._drawing.done()) or time.monotonic() < self._not_before:
            return False
        last, self._drawing = self._drawing, None
        if last:
            last.result()  # raises if it failed
        scans = frontend.lidars.loops.submaps.scans()
        solution = sync.solution(sync.active(scan.frame for scan in scans))
        self._drawing = self._thread.submit(self._draw, drawn(scans, solution, sync), solution)
        return True

    def close(self) -> None:
        """After this, nothing more is published."""
        self._thread.shutdown()

    def _draw(self, scans: list[Keyscan], solution: Solution) -> None:
        start = time.monotonic()
        if self._grid.follow(scans, solution) and (occupancy := self._grid.occupancy()):
            self._publish(occupancy)
        self._not_before = start + (time.monotonic() - start) / _DRAWING_SHARE
