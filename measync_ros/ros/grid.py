"""The occupancy grid is drawn on a thread of its own, so that no update waits for it."""

import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from measync_ros.estimates import Solution
from measync_ros.pipeline.session import Session
from measync_ros.sensors.scans.grid import Grid, Occupancy, coarsening
from measync_ros.sensors.scans.keyscans import Keyscan
from measync_ros.sensors.scans.sensor import ScanSensor
from measync_ros.sensors.scans.thinning import drawn

_DRAWING_SHARE = 0.2  # of the time, at most

_log = logging.getLogger(__name__)


class Drawer:
    """Keeps the grid of one map up with the solution."""

    def __init__(self, resolution: float, publish: Callable[[Occupancy], None]) -> None:
        self._grid, self._publish = Grid(resolution), publish
        self._thread = ThreadPoolExecutor(1, "measync-grid")
        self._drawing: Future[None] | None = None
        self._not_before, self._resolution = -math.inf, resolution
        self._shown: Occupancy | None = None

    def draw(self, session: Session) -> bool:
        """Begin to, and say so, unless the last drawing is under way or has taken its share."""
        sync, sensors = session.sync, session.frontend.sensors
        if session.image:
            self._show(session.image)
            return True
        if not (lidars := [each for each in sensors if isinstance(each, ScanSensor)]):
            return True
        if (self._drawing and not self._drawing.done()) or time.monotonic() < self._not_before:
            return False
        last, self._drawing = self._drawing, None
        if last:
            last.result()  # raises if it failed
        scans = lidars[0].loops.submaps.scans()
        solution = sync.solution(sync.active(scan.frame for scan in scans))
        self._drawing = self._thread.submit(self._draw, drawn(scans, solution, sync), solution)
        return True

    def close(self) -> None:
        """After this, nothing more is published."""
        self._thread.shutdown()

    def _show(self, grid: Occupancy) -> None:
        if grid is not self._shown:
            self._publish(grid)
            self._shown = grid

    def _draw(self, scans: list[Keyscan], solution: Solution) -> None:
        start = time.monotonic()
        if self._grid.follow(scans, solution) and (occupancy := self._grid.occupancy()):
            if occupancy.resolution > self._resolution:
                _log.warning(coarsening(occupancy, self._resolution))
                self._resolution = occupancy.resolution
            self._show(occupancy)
        self._not_before = start + (time.monotonic() - start) / _DRAWING_SHARE
