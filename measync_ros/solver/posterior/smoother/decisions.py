"""What a particle remembers of how each of its choices came about."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntFlag

import numpy as np

from measync_ros.arrays import Bools, Floats, IndexSet, Ints, with_room


class Mark(IntFlag):
    """Facts about an edge. Saved maps hold these bits, so none may take another meaning."""

    JUDGED = 1  # it has had its turn
    RIGID = 2  # each of its hypotheses could be a bridge between the same two sides
    SETTLED = 4  # a cycle through waiting edges settled it, so as a bridge it is not open
    UNTESTED = 8  # the map has so far been too loose there to refute it
    TRIED = 16  # a trial chose it, so that only a trial may overrule it
    IN_BLOCK = 32  # the population search decides it, and it has no other mark


@dataclass
class Decisions:
    """Columns with spare rows, as the graph's."""

    marks: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # (edges,)
    plan: Floats = field(default_factory=lambda: np.zeros(0))  # (rows,): given all other choices
    # (clusters,): nats for "true" against "look-alike"; infinite if the map checked it as it came
    odds: Floats = field(default_factory=lambda: np.zeros(0))
    waiting: dict[int, float] = field(default_factory=dict)  # edge: bits in its way when last tried
    failures: int = 0  # long searches in a row that settled nothing
    skipped: int = 0  # long searches put off since the last one
    cleared: set[int] = field(default_factory=set)  # edges whose search has succeeded
    judged: IndexSet = field(default_factory=IndexSet)  # edges, for whoever follows the verdicts

    def reserve(self, edges: int, rows: int) -> None:
        """Make room for that many edges and rows."""
        self.marks, self.plan = with_room(self.marks, edges), with_room(self.plan, rows)
        self.odds = with_room(self.odds, rows, np.inf)

    def fork(self) -> Decisions:
        """An independent copy that has judged nothing yet."""
        columns = self.marks.copy(), self.plan.copy(), self.odds.copy()
        return Decisions(*columns, dict(self.waiting), self.failures, self.skipped)

    def has(self, mark: Mark, edges: Ints | slice) -> Bools:
        """Which of `edges` have any of the marks."""
        return np.asarray(self.marks[edges] & mark.value != 0)

    def mark(self, mark: Mark, edges: Ints, on: bool = True) -> None:
        """Give `edges` the marks, or take them away."""
        marks = self.marks[edges]
        self.marks[edges] = marks | mark.value if on else marks & ~mark.value
