"""The page's table of edges: their verdicts and reasons, and the scans that they join."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from measync_ros.arrays import Ints, spans
from measync_ros.backends.reasons import Cause, EdgeLists
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.table import offsets_of
from measync_ros.lie.planar import flattened
from measync_ros.report.geometry import predictions
from measync_ros.report.history import Moment, probabilities_of
from measync_ros.report.outcome import UNDECIDED, Outcome
from measync_ros.report.plotter import Plotter, packed
from measync_ros.sensors.scans.keyscans import Keyscan

MOST_HYPOTHESES = 250_000
_SCAN_POINTS, _FEWEST_POINTS = 500_000, 60  # of all scans together, and of each
_SCAN_UNIT = 0.01  # m
_NOTICEABLE = 0.005  # of a probability


class EdgeList:
    """Every listed edge, or in a huge map those that most need a look."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, verdicts = outcome, outcome.verdicts
        counts, self._probabilities = np.diff(verdicts.offsets), probabilities_of(verdicts)
        self._plain = (outcome.table.kinds[: len(counts)] == Kind.ODOMETRY) & (counts == 1)
        causes = outcome.reasons.causes[: len(counts)]
        usual = np.isin(causes, [list(Cause).index(each) for each in (Cause.FITS, Cause.UNTESTED)])
        decided = outcome.certainties() >= UNDECIDED
        order = np.lexsort((-outcome.strains(), self._plain, usual, decided))
        order = order[counts[order].cumsum() <= MOST_HYPOTHESES]
        self._lines, self._urgency = np.sort(order), np.argsort(order)
        self._rows = spans(verdicts.offsets[self._lines], verdicts.offsets[self._lines + 1])

        # The frames of a withdrawn edge may have left the map. They follow the others.
        ends = outcome.table.ends[self._rows]
        self._ends = outcome.rows_of(ends)
        gone = (self._ends < 0) & (ends != np.uint64(WORLD))
        others, places = np.unique(ends[gone], return_inverse=True)
        self._ends[gone] = len(outcome.solution.frames) + places
        self.frames = np.concatenate((outcome.solution.frames, others))

    def columns(self, plotter: Plotter) -> dict[str, Any]:
        """In the order of their numbers. `urgency` is 0 for the edge to look at first."""
        outcome, lines, rows = self._outcome, self._lines, self._rows
        verdicts, reasons = outcome.verdicts, outcome.reasons
        figures = np.column_stack((reasons.misses, reasons.evidence.chi2, reasons.evidence.gates))
        return {
            "omitted": len(verdicts.edges) - len(lines),
            "wordings": [cause.value for cause in Cause],
            "numbers": packed(verdicts.edges[lines], "i4"),
            "lines": packed(lines, "i4"),
            "urgency": packed(self._urgency, "i4"),
            "causes": packed(reasons.causes[lines], "u1"),
            "undecided": packed(outcome.certainties()[lines] < UNDECIDED, "u1"),
            "chosen": packed(verdicts.chosen[lines], "i2"),
            "probabilities": packed(self._probabilities[lines], "f4"),
            "offsets": packed(offsets_of(np.diff(verdicts.offsets)[lines]), "i4"),
            "ends": packed(self._ends, "i4"),
            "priors": packed(verdicts.priors[rows], "f4"),
            "posteriors": packed(verdicts.posteriors[rows], "f4"),
            "figures": packed(figures[rows].clip(max=1e38), "f4"),
            "points": plotter.points(predictions(outcome, rows)),
            "supports": _lists(reasons.supports, rows),
            "conflicts": _lists(reasons.conflicts, rows),
        }

    def differences(self, moment: Moment) -> dict[str, Any] | None:
        """The verdicts of that moment, where they are not the final ones."""
        if (then := moment.beliefs) is None:
            return None
        verdicts, lines = self._outcome.verdicts, self._lines
        numbers = verdicts.edges[lines]
        chosen, probabilities = np.zeros(len(lines), np.int64), np.ones(len(lines))
        _, ours, theirs = np.intersect1d(numbers, then.edges, True, True)
        chosen[ours], probabilities[ours] = then.chosen[theirs], then.probabilities[theirs]
        differs = np.abs(probabilities - self._probabilities[lines]) > _NOTICEABLE
        differs = (differs | (chosen != verdicts.chosen[lines])) & (numbers < moment.edge_count)
        return {
            "edges": packed(np.flatnonzero(differs), "i4"),
            "chosen": packed(chosen[differs], "i2"),
            "probabilities": packed(probabilities[differs], "f4"),
        }

    def scans(self, scans: Sequence[Keyscan]) -> dict[str, Any]:
        """Those at the ends of loops and ambiguous steps, thinned, and each hypothesis's pose."""
        table = self._outcome.table
        contested = self._rows[~self._plain[table.owners()[self._rows]]]
        rows = {frame: row for row, frame in enumerate(self.frames.tolist())}
        wanted = set(table.ends[contested].ravel().tolist())
        scans = [scan for scan in scans if scan.frame in wanted]
        most = max(_FEWEST_POINTS, _SCAN_POINTS // max(len(scans), 1))
        returns = [np.concatenate([fan.points for fan in scan.fans()]) for scan in scans]
        returns = [points[:: math.ceil(len(points) / most) or 1] for points in returns]
        return {
            "unit": _SCAN_UNIT,
            "frames": packed([rows[scan.frame] for scan in scans], "i4"),
            "offsets": packed(offsets_of(np.array([*map(len, returns)], np.int64)), "i4"),
            "points": packed((np.vstack([np.zeros((0, 2)), *returns]) / _SCAN_UNIT).round(), "i2"),
            "poses": packed(flattened(table.poses[self._rows]), "f4"),
        }


def _lists(lists: EdgeLists, rows: Ints) -> dict[str, Any]:
    starts, stops = lists.offsets[rows], lists.offsets[rows + 1]
    return {
        "offsets": packed(offsets_of(stops - starts), "i4"),
        "edges": packed(lists.edges[spans(starts, stops)], "i4"),
    }
