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
