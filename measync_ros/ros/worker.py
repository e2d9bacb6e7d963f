"""The one thread that touches the map, so that the executor never waits for an update."""

import math
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable

from measync_ros.errors import MeasyncError
from measync_ros.ros.diagnostics import Diagnostics
from measync_ros.ros.mapper import Mapper

_RETRY_TIME = 1.0  # s after a failed update, so that a lasting fault does not take a whole core


class Worker:
    """Steps the mapper when it is due, runs submitted jobs in between, and otherwise sleeps."""

    def __init__(self, mapper: Mapper, diagnostics: Diagnostics) -> None:
        self.mapper = mapper
        self.active = False
        self.paused = False
        self._diagnostics = diagnostics
        self._jobs: deque[Callable[[], None]] = deque()
        self._wakeup = threading.Event()
        self._stopping = False
        self._not_before = 0.0
        self._thread = threading.Thread(target=self._run, name="measync-worker", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """Have it look again at what is due."""
        self._wakeup.set()

    def submit(self, job: Callable[[], None]) -> None:
        """Run `job` before the next step, also while paused or inactive."""
        self._jobs.append(job)
        self.wake()

    def stop(self) -> None:
        """Wait for the step under way and the submitted jobs."""
        self._stopping = True
        self.wake()
        self._thread.join()
        self.mapper.close()

    def _run(self) -> None:
        while self._jobs or not self._stopping:
            wait = self._due() - time.monotonic()
            if self._jobs:
                self._attempt(self._jobs.popleft())
            elif wait > 0:
                self._wakeup.wait(None if wait == math.inf else wait)
                self._wakeup.clear()
            elif self._attempt(self.mapper.step):
                self._diagnostics.recover("update")

    def _due(self) -> float:
        if self.paused or not self.active:
            return math.inf
        return max(self.mapper.due(), self._not_before)

    def _attempt(self, work: Callable[[], None]) -> bool:
        try:
            work()
            return True
        except MeasyncError as error:
            self._diagnostics.fail("update", str(error))
        except Exception:  # a bug, which must not end the thread unnoticed
            self._diagnostics.fail("update", traceback.format_exc())
        self._not_before = time.monotonic() + _RETRY_TIME
        self.mapper.refresh()
        return False
