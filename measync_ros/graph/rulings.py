"""Edges that were withdrawn or pinned, and the graph that is left for the solver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from measync_ros.arrays import Ints, put, spans
from measync_ros.estimates import Verdicts
from measync_ros.graph.edges import Kind
from measync_ros.graph.table import EdgeTable, offsets_of

WITHDRAWN = -1
"""As a ruling: no hypothesis is true. Any other ruling is the hypothesis that is."""

FREE = -2
"""In place of a ruling: the solver decides."""


@dataclass(frozen=True)
class Rulings:
    """What overrides the solver, by edge number."""

    given: Mapping[int, int] = field(default_factory=dict)  # by a person, who may undo them
    vanished: frozenset[int] = frozenset()  # taken back by the stack that sent them

    def on_first(self, count: int) -> "Rulings":
        """Those that concern the first `count` edges."""
        given = {edge: ruling for edge, ruling in self.given.items() if edge < count}
        return Rulings(given, frozenset(edge for edge in self.vanished if edge < count))


def content_of(table: EdgeTable, edge: int) -> bytes:
    """The same for an edge and its exact repeats, which the solver takes as one."""
    rows = slice(table.offsets[edge], table.offsets[edge + 1])
    numbers = (table.weights[rows], table.poses[rows], table.information[rows])
    return table.ends[rows].tobytes() + b"".join((part + 0.0).tobytes() for part in numbers)


class InForce:
    """Which of the added edges a solver has been given, and under which numbers of its own."""

    def __init__(self) -> None:
        self.count = 0  # of the added edges that have been looked at
        self._taken = 0
        self._rulings: Ints = np.zeros(0, np.int64)  # (count,)
        self._places: Ints = np.zeros(0, np.int64)  # (count,): the solver's number, or -1
        self._numbers: Ints = np.zeros(0, np.int64)  # (taken,): the number as added
        self._unreported: list[int] = []

    def take(self, added: EdgeTable, stop: int, rulings: Rulings) -> tuple[EdgeTable, Ints]:
        """The solver's next edges, as they are ruled, and their places in `added[:stop]`."""
        new = np.arange(self.count, stop)
        ruled = _rulings_on(added, new, rulings)
        kept = new[ruled != WITHDRAWN]
        if not self._taken:
            kept = _origin_first(added, kept)
        self._rulings = put(self._rulings, self.count, ruled)
        self._places = put(self._places, self.count, np.full(len(new), -1))
        self._places[kept] = self._taken + np.arange(len(kept))
        self._numbers = put(self._numbers, self._taken, kept)
        self._unreported += new[ruled == WITHDRAWN].tolist()
        self.count, self._taken = stop, self._taken + len(kept)
        whole = len(kept) == len(added)  # then they are in order, and a large map needs no copy
        return _pinned(added if whole else added.take(kept), self._rulings[kept]), kept

    def places(self, edges: Ints) -> Ints:
        """The solver's numbers for `edges`, and −1 for those that it does not have."""
        return self._places[edges]

    def numbers(self, places: Ints | Sequence[int]) -> Ints:
        """The numbers, as added, of the solver's edges."""
        return self._numbers[np.asarray(places, np.int64)]

    def take_withdrawn(self) -> Ints:
        """The edges that were left out since the last call."""
        edges, self._unreported = np.array(self._unreported, np.int64), []
        return edges

    def verdicts(self, added: EdgeTable, edges: Ints, solved: Verdicts, doubt: float) -> Verdicts:
        """On `edges`, given the solver's on those it has, and the prior that a loop is false."""
        ruled = self._rulings[edges]
        free, solver_has = ruled == FREE, ruled != WITHDRAWN
        if free.all():
            return replace(solved, edges=edges)
        table = added.take(edges)
        none_priors = np.where(table.kinds == Kind.ODOMETRY.value, 0.0, doubt)
        priors = table.weights * (1 - none_priors[table.owners()])
        posteriors, none_posteriors = np.zeros(len(priors)), (~solver_has).astype(float)
        posteriors[(table.offsets[:-1] + ruled)[ruled >= 0]] = 1
        theirs, rows = np.flatnonzero(free[solver_has]), free[table.owners()]
        their_rows = spans(solved.offsets[theirs], solved.offsets[theirs + 1])
        priors[rows], posteriors[rows] = solved.priors[their_rows], solved.posteriors[their_rows]
        none_priors[free] = solved.none_priors[theirs]
        none_posteriors[free] = solved.none_posteriors[theirs]
        ruled[free] = solved.chosen[theirs]
        divergences = None
        if solved.divergences is not None:
            divergences = np.zeros(len(edges))
            divergences[solver_has] = solved.divergences
        return Verdicts(
            edges,
            table.offsets,
            priors,
            posteriors,
            none_priors,
            none_posteriors,
            ruled,
            divergences,
        )


def _rulings_on(added: EdgeTable, edges: Ints, rulings: Rulings) -> Ints:
    """A person's ruling also holds for the edge's repeats, or sending it again would undo it."""
    ruled = np.full(len(edges), FREE)
    if given := rulings.given:
        by_content = {content_of(added, edge): ruling for edge, ruling in given.items()}
        targets = added.ends[added.offsets[list(given)], 1]
        for k in np.flatnonzero(np.isin(added.ends[added.offsets[edges], 1], targets)):
            ruled[k] = by_content.get(content_of(added, edges[k]), FREE)
    if rulings.vanished:
        ruled[np.array([edge in rulings.vanished for edge in edges.tolist()], bool)] = WITHDRAWN
    return ruled


def _origin_first(added: EdgeTable, edges: Ints) -> Ints:
    """The first edge names the origin, which should not move because that edge was withdrawn."""
    if not len(edges):
        return edges
    first = int((added.ends[added.offsets[edges], 0] == added.ends[0, 0]).argmax())
    return np.concatenate((edges[first : first + 1], np.delete(edges, first)))


def _pinned(table: EdgeTable, ruled: Ints) -> EdgeTable:
    """A pinned edge keeps its one hypothesis, and like odometry it cannot be false."""
    pinned = ruled >= 0
    if not pinned.any():
        return table
    owners = table.owners()
    rows = ~pinned[owners] | (np.arange(len(owners)) == (table.offsets[:-1] + ruled)[owners])
    return EdgeTable(
        offsets_of(np.where(pinned, 1, np.diff(table.offsets))),
        np.where(pinned, Kind.ODOMETRY.value, table.kinds),
        table.stamps,
        table.ends[rows],
        np.where(pinned[owners], 1.0, table.weights)[rows],
        table.poses[rows],
        table.information[rows],
    )
