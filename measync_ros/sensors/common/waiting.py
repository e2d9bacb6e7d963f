"""Messages that cannot be used until others have come, or whose turn in sensor time has not."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from measync_ros.errors import InputError
from measync_ros.sensors.common.fields import seconds

MAX_WAITING = 20_000  # messages; minutes of several cameras
_PATIENCE = 200  # messages may pile up behind one that waits before the user is told why

_Key = tuple[str, str]  # a topic and a sensor's tf frame


class NotYet(Exception):
    """Raised by a task that lacks something. It says what the task is waiting for."""


class Useless(Exception):
    """Raised by a task that is dropped without a word, since the user has been told the cause."""


@dataclass(frozen=True, order=True)
class _Task:
    rank: int
    arrival: int
    stamp: int = field(compare=False)
    due: int | None = field(compare=False)
    run: Callable[[], object] = field(compare=False)


@contextmanager
def refusing(where: str, refusals: list[str]) -> Iterator[None]:
    """Whatever goes wrong within costs only that work, and is appended to `refusals`."""
    try:
        yield
    except NotYet:
        raise
    except Useless:
        pass
    except InputError as error:
        refusals.append(f"{where}: {error}")
    except Exception as error:
        refusals.append(f"{where}: a fault in measync_ros, {error!r}")


class Waiting:
    """One queue for each topic and sensor frame, so that none holds up another.

    A task with a due time runs when the odometry's clock, `now`, reaches that. Tasks thus run in
    an order that their stamps alone decide, unless one arrives after it was due.
    """

    def __init__(self, longest_hold: int, refusals: list[str], warnings: list[str]) -> None:
        """A task that is due more than `longest_hold` ns ahead is on another clock, and runs."""
        self._longest_hold, self._refusals, self._warnings = longest_hold, refusals, warnings
        self.now: float = -math.inf
        self._queues: dict[_Key, list[_Task]] = {}
        self._arrivals = itertools.count()
        self._released = -1  # tasks that arrived before this are not held
        self._running: set[_Key] = set()
        self._causes: dict[_Key, str] = {}
        self._told: set[_Key] = set()

    def add(
        self,
        topic: str,
        frame: str,
        stamp: int,
        run: Callable[[], object],
        due: int | None = None,
        rank: int = 0,
    ) -> None:
        """Queue a task behind those of lower or equal rank."""
        if sum(map(len, self._queues.values())) >= MAX_WAITING:
            longest = max(self._queues, key=lambda key: len(self._queues[key]))
            self._refusals.append(
                f"{longest[0]} at {seconds(self._queues[longest][0].stamp)}: over the limit of "
                f"{MAX_WAITING} messages waiting for {self._causes.get(longest, 'their turn')}"
            )
            self._pop(longest)
        task = _Task(rank, next(self._arrivals), stamp, due, run)
        heapq.heappush(self._queues.setdefault((topic, frame), []), task)

    @property
    def holding(self) -> bool:
        """Whether a task waits only for the clock."""
        return any(self._is_early(queue[0]) for queue in self._queues.values())

    def lacks(self) -> dict[int, str]:
        """What each blocked queue waits for, by a number that stays while its first task does."""
        self._told |= self._causes.keys()  # whoever asks tells the user
        blocked = {key: self._queues[key][0] for key in self._causes if key in self._queues}
        return {
            task.arrival: f"{key[0]} is waiting for {self._causes[key]}"
            for key, task in blocked.items()
            if not self._is_early(task)
        }

    def release(self) -> None:
        """Run the tasks so far without waiting for the clock. A task may call this."""
        self._released = next(self._arrivals)
        self.serve()

    def serve(self) -> None:
        """Run every task that can run, the earliest first."""
        blocked = set(self._running)
        while keys := [
            key
            for key, queue in self._queues.items()
            if key not in blocked and not self._is_early(queue[0])
        ]:
            key = min(keys, key=self._turn)
            blocked = set(self._running) if self._run(key) else blocked | {key}

    def abandon(self) -> None:
        """Refuse all tasks but the one that is running and those of its topic."""
        running = {topic for topic, _ in self._running}
        for key in [key for key in self._queues if key[0] not in running]:
            queue, cause = self._queues.pop(key), self._causes.pop(key, "their turn")
            self._refusals.append(
                f"{key[0]} at {seconds(queue[0].stamp)}: "
                f"{len(queue)} message(s) waited in vain for {cause}"
            )

    def _is_early(self, task: _Task) -> bool:
        if task.due is None or task.arrival < self._released:
            return False
        return 0 < task.due - self.now <= self._longest_hold

    def _turn(self, key: _Key) -> tuple[int, bool, _Key]:
        task = self._queues[key][0]
        return task.stamp if task.due is None else task.due, task.due is not None, key

    def _run(self, key: _Key) -> bool:
        """Whether the first task of this queue is done with."""
        task = self._queues[key][0]
        self._running.add(key)
        try:
            with refusing(f"{key[0]} at {seconds(task.stamp)}", self._refusals):
                task.run()
        except NotYet as lack:
            self._causes[key] = str(lack)
            if len(self._queues[key]) > _PATIENCE and key not in self._told:
                self._told.add(key)
                self._warnings.append(f"{key[0]} is waiting for {lack}")
            return False
        finally:
            self._running.remove(key)
        self._pop(key)
        return True

    def _pop(self, key: _Key) -> None:
        heapq.heappop(self._queues[key])
        if not self._queues[key]:
            del self._queues[key]
            self._causes.pop(key, None)
