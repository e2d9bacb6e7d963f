"""Verdicts with their reasons: as columns for all edges, and in words for one."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.estimates import Verdict, Verdicts
from measync_ros.graph.edges import Kind
from measync_ros.graph.overrides import WITHDRAWN
from measync_ros.graph.table import EdgeTable, offsets_of
from measync_ros.sensors.common.ids import name_of
from measync_ros.solver.objective import MOST_NAMED, Evidence

STATES = ("accepted", "rejected", "waiting", "withdrawn", "pinned")
_MOST_DESCRIBED = 5  # hypotheses of one edge


class Cause(Enum):
    """An edge's state, and the sentence that says why. The first that applies holds."""

    VANISHED = "withdrawn", "The stack that sent it has taken it back."
    WITHDRAWN = "withdrawn", "A user withdrew it, so the map is made without it."
    FORCED = "pinned", "A user pinned it against the other edges, so the map bends to hold it."
    PINNED = "pinned", "A user pinned it, so it cannot be false."
    WAITING = "waiting", "It is set aside until shorter loops settle the steps in its way."
    MISSED = "rejected", "The other edges put its frames elsewhere, by more than noise explains."
    DOUBTED = (
        "rejected",
        "By itself it could fit, but the map is likelier without it and the edges that go with it.",
    )
    MODES = "accepted", "This objective takes every hypothesis as a mode, and rejects none."
    UNTESTED = "accepted", "It lies on no cycle of the map, so no accepted edge tests it."
    TRUSTED = "accepted", "The other edges disagree with it, but it is taken as unable to be false."
    STRAINED = "accepted", "It fits badly, but the map is still likelier with it than without."
    FITS = "accepted", "It fits the map that the other edges make."


@dataclass(frozen=True)
class EdgeLists:
    """A few edge numbers for each hypothesis row."""

    offsets: Ints  # (rows + 1,)
    edges: Ints

    @staticmethod
    def of(pairs: Ints, rows: int) -> EdgeLists:
        """From `[row, edge]` pairs, of which each row keeps its first few."""
        keys = pairs @ [pairs[:, 1].max(initial=0) + 1, 1]
        pairs = pairs[np.sort(np.unique(keys, return_index=True)[1])]
        pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
        places = np.arange(len(pairs)) - np.searchsorted(pairs[:, 0], pairs[:, 0])
        owners, edges = pairs[places < MOST_NAMED].T
        return EdgeLists(offsets_of(np.bincount(owners, minlength=rows)), edges)

    def __getitem__(self, row: int) -> tuple[int, ...]:
        return tuple(self.edges[self.offsets[row] : self.offsets[row + 1]].tolist())


@dataclass(frozen=True)
class Reasons:
    """For the edges of `verdicts`, which are the first of `table`. See `Verdict`."""

    table: EdgeTable
    verdicts: Verdicts
    misses: Floats  # (rows, 2): m and rad
    evidence: Evidence  # its edges go by their numbers
    overrides: Ints  # (edges,): a hypothesis, `WITHDRAWN` or `FREE`
    vanished: frozenset[int]

    @cached_property
    def supports(self) -> EdgeLists:
        return EdgeLists.of(self.evidence.supports, len(self.misses))

    @cached_property
    def conflicts(self) -> EdgeLists:
        """An edge that was left out is also named by those that it conflicts with."""
        verdicts, pairs = self.verdicts, self.evidence.conflicts
        owners, others = self.table.owners()[pairs[:, 0]], verdicts.edges.searchsorted(pairs[:, 1])
        chosen = np.append(verdicts.chosen, -1)
        mutual = (chosen[owners] < 0) & (chosen[others] >= 0)
        back = np.column_stack((verdicts.offsets[others] + chosen[others], verdicts.edges[owners]))
        return EdgeLists.of(np.concatenate((pairs, back[mutual])), len(self.misses))

    @cached_property
    def causes(self) -> Ints:
        """(edges,): positions in `Cause`."""
        verdicts, evidence = self.verdicts, self.evidence
        unused, rows = verdicts.chosen < 0, verdicts.offsets[:-1] + verdicts.chosen.clip(0)
        beyond = evidence.chi2 > evidence.gates
        applies = {
            Cause.VANISHED: np.isin(verdicts.edges, list(self.vanished)),
            Cause.WITHDRAWN: self.overrides == WITHDRAWN,
            Cause.FORCED: (self.overrides >= 0) & beyond[rows],
            Cause.PINNED: self.overrides >= 0,
            Cause.WAITING: unused & (verdicts.none_posteriors < 0.5),
            Cause.MISSED: unused & np.logical_and.reduceat(beyond, verdicts.offsets[:-1]),
            Cause.DOUBTED: unused,
            Cause.MODES: np.isnan(evidence.chi2[rows]) & (verdicts.divergences is not None),
            Cause.UNTESTED: np.isnan(evidence.gates[rows]),
            Cause.TRUSTED: beyond[rows] & (verdicts.none_priors == 0),
            Cause.STRAINED: beyond[rows],
            Cause.FITS: ~unused,
        }
        return np.array([applies[cause] for cause in Cause]).argmax(0)

    @cached_property
    def states(self) -> Ints:
        """(edges,): positions in `STATES`."""
        return np.array([STATES.index(cause.value[0]) for cause in Cause])[self.causes]

    def verdict(self, line: int) -> Verdict:
        """On the edge at that position."""
        verdicts, evidence = self.verdicts, self.evidence
        rows = np.arange(*verdicts.offsets[line : line + 2])
        state, cause = list(Cause)[self.causes[line]].value
        return Verdict(
            int(verdicts.edges[line]),
            state,
            int(verdicts.chosen[line]),
            verdicts.priors[rows],
            verdicts.posteriors[rows],
            float(verdicts.none_posteriors[line]),
            self.misses[rows, 0],
            self.misses[rows, 1],
            evidence.chi2[rows],
            evidence.gates[rows],
            tuple(self.supports[row] for row in rows.tolist()),
            tuple(self.conflicts[row] for row in rows.tolist()),
            self._text(line, rows, state, cause),
        )

    def _text(self, line: int, rows: Ints, state: str, cause: str) -> str:
        verdicts, chosen = self.verdicts, self.verdicts.chosen[line]
        rows = rows[np.lexsort((-verdicts.posteriors[rows], rows != rows[0] + chosen))]
        kind = ("an odometry step", "a loop closure", "a sighting")[Kind(self.table.kinds[line])]
        outcome = f"is {state}" + f" with hypothesis {chosen}" * int(chosen >= 0 and len(rows) > 1)
        if state in ("accepted", "rejected"):
            belief = verdicts.none_posteriors[line] if chosen < 0 else verdicts.posteriors[rows[0]]
            outcome += f", at a probability of {belief:.2f}"
        lines = [f"Edge {verdicts.edges[line]}, {kind} {self._ends(rows[0])}, {outcome}. {cause}"]
        for row in rows[:_MOST_DESCRIBED]:
            name = "it"
            if len(rows) > 1:
                name = f"hypothesis {row - verdicts.offsets[line]} ("
                if self._ends(row) != self._ends(rows[0]):
                    name += f"{self._ends(row)}, "
                name += f"prior {verdicts.priors[row]:.2f}, now {verdicts.posteriors[row]:.2f})"
            lines.append(self._fit(row, name))
        if len(rows) > _MOST_DESCRIBED:
            lines.append(f"Its other {len(rows) - _MOST_DESCRIBED} hypotheses are no likelier.")
        return "\n".join(lines)

    def _ends(self, row: int) -> str:
        return "from {} to {}".format(*map(name_of, self.table.ends[row].tolist()))

    def _fit(self, row: int, name: str) -> str:
        (distance, angle), evidence = self.misses[row], self.evidence
        if np.isnan(distance):
            return f"The map cannot test {name}, since nothing else joins its frames."
        text = f"The map misses {name} by {distance:.3f} m and {np.degrees(angle):.1f}°."
        if not np.isnan(gate := evidence.gates[row]):
            side = "beyond" if evidence.chi2[row] > gate else "within"
            text += f" With the edge left out its χ² is {evidence.chi2[row]:,.1f},"
            text += f" {side} the gate of {gate:,.1f}."
        for verb, lists in (("agrees", self.supports), ("conflicts", self.conflicts)):
            if edges := lists[row]:
                text += f" It {verb} with edge{'s' * (len(edges) > 1)} {str([*edges])[1:-1]}."
        return text
