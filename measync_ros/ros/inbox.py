"""Where messages wait between the executor's callbacks and the worker."""

import threading
from collections import deque
from dataclasses import dataclass
from typing import Any

from measync_ros.errors import InputError

# Bytes. A hypothesis takes 368, so this is far above any real edge, and decodes within seconds.
MAX_MESSAGE_SIZE = 2**24
# Bytes. Keeps a backlog of large messages from exhausting memory before its count is reached.
MAX_BACKLOG_SIZE = 2**30
# Bytes. Snapshots tell when each frame came, but past this much that is not worth their decoding.
_MAX_SNAPSHOT_BACKLOG = 2**20


@dataclass(frozen=True)
class RawMessage:
    """A message as it came, not yet decoded."""

    topic: str
    type: Any  # the message class
    data: bytes
    latched: bool
    snapshot: bool = False  # the next one on its topic can stand in for it


class Inbox:
    """A bounded queue that any thread may use."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._letters: deque[RawMessage] = deque()
        self._size = 0
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._letters)

    def put(self, raw: RawMessage) -> None:
        """Queue a message, or raise InputError if it is past a limit."""
        size = len(raw.data)
        if size > MAX_MESSAGE_SIZE:
            raise InputError(f"a message has {size} bytes; the limit is {MAX_MESSAGE_SIZE}")
        with self._lock:
            if raw.snapshot and self._size + size > _MAX_SNAPSHOT_BACKLOG:
                self._letters = deque(old for old in self._letters if old.topic != raw.topic)
                self._size = sum(len(old.data) for old in self._letters)
            if len(self) >= self._limit or self._size + size > MAX_BACKLOG_SIZE:
                raise InputError(
                    f"the backlog is full, at {len(self)} messages and {self._size} bytes "
                    f"(backlog_limit is {self._limit})"
                )
            self._letters.append(raw)
            self._size += size

    def take(self, most: int) -> list[RawMessage]:
        """The oldest messages."""
        with self._lock:
            waiting = [self._letters.popleft() for _ in range(min(most, len(self)))]
            self._size -= sum(len(raw.data) for raw in waiting)
        return waiting
