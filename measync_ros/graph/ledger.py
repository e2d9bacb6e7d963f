"""The edges that are held as they were given, under their numbers."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from measync_ros.arrays import Bools, Ints, put
from measync_ros.errors import InputError
from measync_ros.graph.log import EdgeLog
from measync_ros.graph.overrides import Overrides
from measync_ros.graph.table import EdgeTable


class Ledger:
    """Until an edge has been folded away, each one's position is its number."""

    def __init__(self) -> None:
        self._log = EdgeLog()
        self._numbers: Ints = np.zeros(0, np.int64)
        self.count = 0  # of the edges that were ever added

    @staticmethod
    def of(edges: EdgeTable, numbers: Ints, count: int) -> Ledger:
        """With what is left of the first `count`."""
        ledger = Ledger()
        ledger._log.append(edges)
        ledger._numbers, ledger.count = numbers.copy(), count
        return ledger

    def __len__(self) -> int:
        return self._log.count

    @property
    def edges(self) -> EdgeTable:
        """Sharing the ledger's memory."""
        return self._log.view(0, len(self))

    @property
    def numbers(self) -> Ints:
        """Of `edges`, rising."""
        return self._numbers[: len(self)]

    def append(self, table: EdgeTable, held: Bools | None = None) -> range:
        """Number all of the edges, and hold them or those that are `held`."""
        kept, start = np.arange(len(table)) if held is None else np.flatnonzero(held), len(self)
        self._log.append(table if held is None else table.take(kept))
        self._numbers = put(self._numbers, start, self.count + kept)
        self.count += len(table)
        return range(self.count - len(table), self.count)

    def positions(self, numbers: Iterable[int] | Ints) -> Ints:
        """Where edges that have been added are in `edges`."""
        asked = np.fromiter(numbers, np.int64)
        if len(self) == self.count:
            return asked
        positions = np.searchsorted(self.numbers, asked).clip(max=len(self) - 1)
        if len(gone := asked[self.numbers[positions] != asked]):
            raise InputError(f"edge {gone[0]} was beyond doubt, and has been folded into the map")
        return positions

    def by_position(self, overrides: Overrides) -> Overrides:
        """From overrides by number."""
        if len(self) == self.count:
            return overrides
        given = zip(self.positions(overrides.given).tolist(), overrides.given.values(), strict=True)
        return Overrides(dict(given), frozenset(self.positions(overrides.vanished).tolist()))
