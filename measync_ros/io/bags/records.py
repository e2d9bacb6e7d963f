"""What the readers of every kind of bag file share."""

from collections.abc import Callable
from dataclasses import dataclass

MAX_RECORD = 2**29  # bytes in one message or chunk, unpacked; a raw 8K image has a fifth of it

Wants = Callable[[str, str], bool]
"""Is told every topic and its type, and says whether to read it."""


class Damage(Exception):
    """The rest of a file cannot be read."""


@dataclass(frozen=True, slots=True)
class Record:
    """A message as it was recorded, in CDR."""

    topic: str
    type: str
    log_time: int  # ns
    data: bytes


def limit(size: int, most: int = MAX_RECORD) -> None:
    """Refuse to unpack more than `most` bytes."""
    if size > most:
        raise Damage(f"it unpacks to more than the limit of {most} bytes")
