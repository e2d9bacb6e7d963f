"""Array type aliases, and columns that grow in amortised constant time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Ids = NDArray[np.uint64]
Bools = NDArray[np.bool_]


def with_room(column: NDArray[Any], rows: int, fill: float = 0) -> NDArray[Any]:
    """`column` if it has at least `rows` rows, else a longer copy padded with `fill`."""
    if rows <= len(column):
        return column
    longer = np.zeros((max(rows, len(column) * 3 // 2), *column.shape[1:]), column.dtype)
    longer[: len(column)] = column
    if fill:
        longer[len(column) :] = fill
    return longer


def spans(starts: Ints, stops: Ints) -> Ints:
    """The concatenation of `range(start, stop)` over all pairs."""
    lengths = stops - starts
    return np.repeat(stops - lengths.cumsum(), lengths) + np.arange(lengths.sum())


def put(column: NDArray[Any], start: int, values: NDArray[Any]) -> NDArray[Any]:
    """`column`, or a longer copy of it, with `values` written from row `start` on."""
    column = with_room(column, start + len(values))
    column[start : start + len(values)] = values
    return column


class IndexSet:
    """Collects index arrays cheaply, in memory bounded by the number of distinct indices."""

    def __init__(self) -> None:
        self._parts: list[Ints] = []
        self._size, self._limit = 0, 4096

    def __bool__(self) -> bool:
        return self._size > 0

    def add(self, indices: Ints) -> None:
        """Keep `indices`, which the caller no longer changes."""
        if len(indices):
            self._parts.append(indices)
            self._size += len(indices)
            if self._size > self._limit:
                kept = self.take()
                self._parts, self._size = [kept], len(kept)
                self._limit = max(self._limit, 8 * self._size)

    def peek(self) -> Ints:
        """The distinct indices, in order."""
        self.add(indices := self.take())
        return indices

    def take(self) -> Ints:
        """The distinct indices, in order. The set is left empty."""
        parts, self._parts, self._size = self._parts, [], 0
        return distinct(np.concatenate(parts)) if parts else np.zeros(0, np.int64)


def distinct(indices: Ints) -> Ints:
    """`np.unique` for indices, by counting where they are dense enough to make that faster."""
    if len(indices) > 256 and indices.max() < 16 * len(indices):
        return np.flatnonzero(np.bincount(indices))
    ordered = np.sort(indices)
    fresh = np.ones(len(ordered), np.bool_)
    fresh[1:] = ordered[1:] != ordered[:-1]
    return ordered[fresh]
