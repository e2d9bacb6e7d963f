"""A lookup table of 16 bytes an entry, for what grows with time."""

import numpy as np

from measync_ros.arrays import Ids, Ints

_RECENT = 4096  # entries in the dict, or a 64th of all, before they are sorted in


class Index:
    """Numbers 64-bit keys in the order in which they were first added."""

    def __init__(self, keys: Ids | None = None) -> None:
        """`keys` are distinct."""
        keys = np.zeros(0, np.uint64) if keys is None else keys
        self._rows: Ints = np.argsort(keys)
        self._sorted: Ids = keys[self._rows]
        self._recent: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._sorted) + len(self._recent)

    def rows(self, keys: Ids) -> Ints:
        """−1 for a key that was never added."""
        rows = np.array([self._recent.get(key, -1) for key in keys.tolist()], np.int64)
        if len(self._sorted):
            places = np.searchsorted(self._sorted, keys).clip(max=len(self._sorted) - 1)
            rows = np.where(self._sorted[places] == keys, self._rows[places], rows)
        return rows

    def add(self, keys: Ids) -> Ids:
        """Return those that are new, each once."""
        fresh = list(dict.fromkeys(keys[self.rows(keys) < 0].tolist()))
        self._recent.update(zip(fresh, range(len(self), len(self) + len(fresh)), strict=True))
        if len(self._recent) > max(_RECENT, len(self._sorted) // 64):
            recent = np.array(list(self._recent), np.uint64)
            order = np.argsort(recent)
            places = np.searchsorted(self._sorted, recent[order])
            self._rows = np.insert(self._rows, places, len(self._sorted) + order)
            self._sorted, self._recent = np.insert(self._sorted, places, recent[order]), {}
        return np.array(fresh, np.uint64)

    def keys(self) -> Ids:
        """In their order."""
        keys = np.empty(len(self), np.uint64)
        keys[self._rows] = self._sorted
        keys[len(self._sorted) :] = np.array(list(self._recent), np.uint64)
        return keys
