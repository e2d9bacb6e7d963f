"""The sensors' slow work, such as loop searches: on a thread in the node, at once in a replay."""

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait

from measync_ros.backends.synchronizer import Synchronizer
from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.waiting import refusing
from measync_ros.sensors.frontend import Frontend

# Jobs of a backlog for one look at the solution. The next ones then have their edges to go by.
_AT_ONCE = 3


class Jobs:
    """Only the session's thread calls the methods. A job that fails is counted as a refusal."""

    def __init__(self, frontend: Frontend, in_background: bool) -> None:
        self._frontend, self._in_background = frontend, in_background
        self._thread = ThreadPoolExecutor(1, "measync-jobs")  # it ends once this is dropped
        self._started: deque[Future[Draft | None]] = deque()

    @property
    def running(self) -> bool:
        """Whether some result has not been taken."""
        return bool(self._started)

    @property
    def backlog(self) -> int:
        """Those, and the jobs that are yet to start."""
        return len(self._started) + sum(sensor.backlog for sensor in self._frontend.sensors)

    def start(self, sync: Synchronizer) -> None:
        """The next few, unless some are running."""
        if self._started:
            return
        with refusing("the start of a loop search", self._frontend.robot.refusals):
            due = self._frontend.jobs(sync, _AT_ONCE if self._in_background else math.inf)
            self._started += map(self._thread.submit, due)
        if not self._in_background:
            self.wait()

    def wait(self) -> None:
        wait(self._started)

    def take(self) -> list[Draft]:
        """The edges that have been found since the last call."""
        found = []
        while self._started and self._started[0].done():
            with refusing("the result of a loop search", self._frontend.robot.refusals):
                found.append(self._started.popleft().result())
        return [draft for draft in found if draft]
