"""Runs of rows that stay on a device, and are read and written a few at a time."""

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Ints, spans, with_room


class Pool:
    """One run for each item. Where the runs lie is known on the host, so no access waits."""

    def __init__(self) -> None:
        self.counts: Ints = np.zeros(0, np.int64)  # (items, and spare ones)
        self._starts: Ints = np.zeros(0, np.int64)
        self._rooms: Ints = np.zeros(0, np.int64)
        self._used = 0
        self._rows: Tensor

    def reserve(self, items: int) -> None:
        """Make room for that many items. New ones have no rows."""
        self.counts, self._starts, self._rooms = (
            with_room(column, items) for column in (self.counts, self._starts, self._rooms)
        )

    def move_to(self, device: torch.device) -> None:
        if self._used:
            self._rows = self._rows.to(device)

    def read(self, items: Ints) -> Tensor:
        """Their runs, end to end. Some run must have been written."""
        return self._rows.index_select(0, self._places(items))

    @torch.inference_mode()
    def write(self, items: Ints, counts: Ints, rows: Tensor) -> None:
        """Give the items new runs of `counts` rows."""
        cramped = counts > self._rooms[items]
        rooms = np.maximum(counts[cramped], 2 * self._rooms[items[cramped]])
        self._starts[items[cramped]] = self._used + rooms.cumsum() - rooms
        self._rooms[items[cramped]], self.counts[items] = rooms, counts
        kept = self._rows if self._used else rows[:0]
        self._used += int(rooms.sum())
        if self._used > len(kept):
            more = max(self._used - len(kept), len(kept) // 2)
            kept = torch.cat((kept, kept.new_zeros((more, *kept.shape[1:]))))
        self._rows = kept
        self._rows.index_copy_(0, self._places(items), rows.to(kept.device))

    def _places(self, items: Ints) -> Tensor:
        starts = self._starts[items]
        return torch.from_numpy(spans(starts, starts + self.counts[items])).to(self._rows.device)
