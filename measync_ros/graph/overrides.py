"""Edges that were withdrawn or pinned, and the graph that is left for the solver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from measync_ros.arrays import Ints, put, spans
from measync_ros.estimates import Verdicts
from measync_ros.graph.edges import Kind
from measync_ros.graph.table import EdgeTable, offsets_of

WITHDRAWN = -1
"""As an override: no hypothesis is true. Any other override is the hypothesis that is."""

FREE = -2
"""In place of an override: the solver decides."""


@dataclass(frozen=True)
class Overrides:
    """What overrides the solver, by edge number."""

    given: Mapping[int, int] = field(default_factory=dict)  # by a person, who may undo them
    vanished: frozenset[int] = frozenset()  # taken back by the stack that sent them

    def on_first(self, count: int) -> "Overrides":
        """Those that concern the first `count` edges."""
        given = {edge: override for edge, override in self.given.items() if edge < count}
        return Overrides(given, frozenset(edge for edge in self.vanished if edge < count))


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
        self._overrides: Ints = np.zeros(0, np.int64)  # (count,)
        self._indices: Ints = np.zeros(0, np.int64)  # (count,): the solver's number, or -1
        self._numbers: Ints = np.zeros(0, np.int64)  # (taken,): the number as added
        self._unreported: list[int] = []

    def take(self, added: EdgeTable, stop: int, overrides: Overrides) -> tuple[EdgeTable, Ints]:
        """The solver's next edges, with their overrides, and their positions in `added[:stop]`."""
        new = np.arange(self.count, stop)
        states = _overrides_on(added, new, overrides)
        kept = new[states != WITHDRAWN]
        if not self._taken:
            kept = _origin_first(added, kept)
        self._overrides = put(self._overrides, self.count, states)
        self._indices = put(self._indices, self.count, np.full(len(new), -1))
        self._indices[kept] = self._taken + np.arange(len(kept))
        self._numbers = put(self._numbers, self._taken, kept)
        self._unreported += new[states == WITHDRAWN].tolist()
        self.count, self._taken = stop, self._taken + len(kept)
        whole = len(kept) == len(added)  # then they are in order, and a large map needs no copy
        return _pinned(added if whole else added.take(kept), self._overrides[kept]), kept

    def indices(self, edges: Ints) -> Ints:
        """The solver's numbers for `edges`, and −1 for those that it does not have."""
        return self._indices[edges]

    def numbers(self, indices: Ints | Sequence[int]) -> Ints:
        """The numbers, as added, of the solver's edges."""
        return self._numbers[np.asarray(indices, np.int64)]

    @property
    def overrides(self) -> Ints:
        """(count,): a hypothesis, `WITHDRAWN` or `FREE`."""
        return self._overrides[: self.count]

    def pinned(self) -> Ints:
        """The solver's numbers for the edges that are pinned."""
        return self._indices[np.flatnonzero(self.overrides >= 0)]

    def take_withdrawn(self) -> Ints:
        """The edges that were left out since the last call."""
        edges, self._unreported = np.array(self._unreported, np.int64), []
        return edges

    def verdicts(
        self, added: EdgeTable, edges: Ints, solved: Verdicts, false_prior: float
    ) -> Verdicts:
        """On `edges`, given the solver's on those it has, and the prior that a loop is false."""
        states = self._overrides[edges]
        free, solver_has = states == FREE, states != WITHDRAWN
        if free.all():
            return replace(solved, edges=edges)
        table = added.take(edges)
        none_priors = np.where(table.kinds == Kind.ODOMETRY.value, 0.0, false_prior)
        priors = table.weights * (1 - none_priors[table.owners()])
        posteriors, none_posteriors = np.zeros(len(priors)), (~solver_has).astype(float)
        posteriors[(table.offsets[:-1] + states)[states >= 0]] = 1
        theirs, rows = np.flatnonzero(free[solver_has]), free[table.owners()]
        their_rows = spans(solved.offsets[theirs], solved.offsets[theirs + 1])
        priors[rows], posteriors[rows] = solved.priors[their_rows], solved.posteriors[their_rows]
        none_priors[free] = solved.none_priors[theirs]
        none_posteriors[free] = solved.none_posteriors[theirs]
        states[free] = solved.chosen[theirs]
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
            states,
            divergences,
        )


def _overrides_on(added: EdgeTable, edges: Ints, overrides: Overrides) -> Ints:
    """A person's override also holds for the edge's repeats, or sending it again would undo it."""
    states = np.full(len(edges), FREE)
    if given := overrides.given:
        by_content = {content_of(added, edge): override for edge, override in given.items()}
        targets = added.ends[added.offsets[list(given)], 1]
        for k in np.flatnonzero(np.isin(added.ends[added.offsets[edges], 1], targets)):
            states[k] = by_content.get(content_of(added, edges[k]), FREE)
    if overrides.vanished:
        states[np.array([edge in overrides.vanished for edge in edges.tolist()], bool)] = WITHDRAWN
    return states


def _origin_first(added: EdgeTable, edges: Ints) -> Ints:
    """The first edge names the origin, which should not move because that edge was withdrawn."""
    if not len(edges):
        return edges
    first = int((added.ends[added.offsets[edges], 0] == added.ends[0, 0]).argmax())
    return np.concatenate((edges[first : first + 1], np.delete(edges, first)))


def _pinned(table: EdgeTable, states: Ints) -> EdgeTable:
    """A pinned edge keeps its one hypothesis, and like odometry it cannot be false."""
    pinned = states >= 0
    if not pinned.any():
        return table
    owners = table.owners()
    rows = ~pinned[owners] | (np.arange(len(owners)) == (table.offsets[:-1] + states)[owners])
    return EdgeTable(
        offsets_of(np.where(pinned, 1, np.diff(table.offsets))),
        np.where(pinned, Kind.ODOMETRY.value, table.kinds),
        table.stamps,
        table.ends[rows],
        np.where(pinned[owners], 1.0, table.weights)[rows],
        table.poses[rows],
        table.information[rows],
    )
