"""Messages that cannot be used until others have come."""

import heapq
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from measync_ros.errors import InputError
from measync_ros.sensors.common.fields import seconds

MAX_WAITING = 20_000  # messages; minutes of several cameras
_PATIENCE = 200  # messages may pile up behind one that waits before the user is told why


class NotYet(Exception):
    """Raised by a job whose turn has not come. It says what the job is waiting for."""


class Useless(Exception):
    """Raised by a job that is dropped without a word, since the user has been told the cause."""


@dataclass(frozen=True, order=True)
class _Job:
    rank: tuple[int, int]
    stamp: int = field(compare=False)
    run: Callable[[], None] = field(compare=False)


class Waiting:
    """One queue for each topic and sensor frame, so that none holds up another."""

    def __init__(self, refuse: Callable[[str], None], warn: Callable[[str], None]) -> None:
        self._refuse, self._warn = refuse, warn
        self._queues: dict[tuple[str, str], list[_Job]] = {}
        self._arrivals = itertools.count()
        self._causes: dict[tuple[str, str], str] = {}
        self._told: set[tuple[str, str]] = set()

    def add(self, topic: str, frame: str, stamp: int, run: Callable[[], None], rank: int) -> None:
        """Queue a job behind those of lower or equal rank."""
        if sum(map(len, self._queues.values())) >= MAX_WAITING:
            longest = max(self._queues, key=lambda key: len(self._queues[key]))
            oldest = heapq.heappop(self._queues[longest])
            self._refuse(
                f"{longest[0]} at {seconds(oldest.stamp)}: over the limit of {MAX_WAITING} "
                f"messages waiting for {self._causes.get(longest, 'their turn')}"
            )
        job = _Job((rank, next(self._arrivals)), stamp, run)
        heapq.heappush(self._queues.setdefault((topic, frame), []), job)

    def serve(self) -> None:
        """Run every job that can run. One that raises `InputError` is refused."""
        while any([self._serve(key) for key in list(self._queues)]):  # noqa: C419
            pass

    def abandon(self, keep: str = "") -> Iterator[str]:
        """Drop all jobs but those of the topic `keep`, and say what each queue was waiting for."""
        for key in [key for key in self._queues if key[0] != keep]:
            if queue := self._queues.pop(key):
                cause = self._causes.pop(key, "their turn")
                yield (
                    f"{key[0]} at {seconds(queue[0].stamp)}: "
                    f"{len(queue)} message(s) waited in vain for {cause}"
                )

    def _serve(self, key: tuple[str, str]) -> bool:
        """Whether any job of this queue was done."""
        queue = self._queues.get(key, [])
        before = len(queue)
        while queue:
            try:
                queue[0].run()
            except NotYet as lack:
                self._causes[key] = str(lack)
                if len(queue) > _PATIENCE and key not in self._told:
                    self._told.add(key)
                    self._warn(f"{key[0]} is waiting for {lack}")
                return len(queue) < before
            except Useless:
                pass
            except InputError as error:
                self._refuse(f"{key[0]} at {seconds(queue[0].stamp)}: {error}")
            heapq.heappop(queue)
        self._queues.pop(key, None)
        self._causes.pop(key, None)
        return before > 0
