"""Many small problems of unequal sizes, laid end to end so that none is padded."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Ints, spans

MAX_PAIRS = 4_000_000
"""The most pairs of atoms in one batch. Each takes about 300 bytes while its cost is found."""


@dataclass(frozen=True)
class Bins:
    """Which of `count` bins each entry of a flat tensor belongs to."""

    index: Tensor
    count: int

    @staticmethod
    def of(index: Ints, count: int, device: torch.device) -> "Bins":
        """Bins from an array on the host."""
        return Bins(torch.from_numpy(index).to(device), count)

    def spread(self, binned: Tensor) -> Tensor:
        """For each entry, the value of its bin."""
        if binned.dim() == 2:  # column by column, for those who then work on whole columns
            return binned.T.contiguous().gather(1, self.index.expand(binned.shape[1], -1)).T
        return binned.index_select(0, self.index)

    def sum(self, values: Tensor) -> Tensor:
        """The total of each bin."""
        columns = values.movedim(0, -1)
        totals = columns.new_zeros((*columns.shape[:-1], self.count))
        return totals.scatter_add_(-1, self.index.expand_as(columns), columns).movedim(-1, 0)

    def max(self, values: Tensor) -> Tensor:
        """The largest value of each bin."""
        lowest = values.new_full((self.count,), -torch.inf)
        return lowest.scatter_reduce_(0, self.index, values, "amax")

    def logsumexp(self, values: Tensor) -> Tensor:
        """log Σ exp over each bin."""
        peak = self.max(values)
        return self.sum((values - self.spread(peak)).exp()).log() + peak


@dataclass(frozen=True)
class Pairs:
    """The entries of every problem's cost matrix, binned by row and by column."""

    rows: Bins
    columns: Bins

    @staticmethod
    def between(rows: Ints, columns: Ints, device: torch.device) -> "Pairs":
        """For problems whose rows and columns start at the offsets `rows` and `columns`."""
        row, column = products(rows[:-1], rows[1:], columns[:-1], columns[1:])
        return Pairs(Bins.of(row, int(rows[-1]), device), Bins.of(column, int(columns[-1]), device))


def products(starts: Ints, stops: Ints, other_starts: Ints, other_stops: Ints) -> tuple[Ints, Ints]:
    """The concatenation of `range(start, stop) × range(other_start, other_stop)`, as columns."""
    lengths = stops - starts
    inner_starts, inner_stops = np.repeat(other_starts, lengths), np.repeat(other_stops, lengths)
    first = np.repeat(spans(starts, stops), inner_stops - inner_starts)
    return first, spans(inner_starts, inner_stops)


def owners(offsets: Ints) -> Ints:
    """The run that each row lies in."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def batches(pairs: Ints) -> Iterator[Ints]:
    """Split problems with so many `pairs` each into batches of about `MAX_PAIRS`."""
    batch = pairs.cumsum() // MAX_PAIRS
    return (np.flatnonzero(batch == number) for number in np.unique(batch))
