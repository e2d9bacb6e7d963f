"""report.html: the page's assets and its data in one file."""

import base64
import math
import re
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from measync_ros.arrays import Floats, Ints, spans
from measync_ros.estimates import Clouds
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.table import offsets_of
from measync_ros.report.geometry import dead_reckoning, heaviest_rows, places, predictions
from measync_ros.report.history import History, Moment
from measync_ros.report.outcome import UNDECIDED, Outcome
from measync_ros.report.summary import to_json
from measync_ros.sensors.scans.grid import Occupancy

# Past these a page grows slow to open. It says what it left out; the CSV files have everything.
MOST_PARTICLES = 60_000
MOST_CONTESTED_HYPOTHESES = 60_000
_MOST_PARTICLES_A_MOMENT = 1500
_MOST_AMBIGUITIES = 200
_LONGEST_GRID = 4096  # cells along a side

_SCRIPTS = ("data", "map", "layers", "charts", "sphere", "tables", "main")


def render(
    outcome: Outcome, history: History, summary: Mapping[str, Any], grid: Occupancy | None = None
) -> str:
    """The page. Users' text travels as JSON, and the scripts only ever set it as text."""
    assets = files(__package__) / "assets"
    parts = {
        "style": (assets / "report.css").read_text("utf-8"),
        "script": "".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
        "data": to_json(_data(outcome, history, summary, grid)).replace("<", "\\u003c"),
    }
    template = (assets / "report.html").read_text("utf-8")
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], template)


def _data(
    outcome: Outcome, history: History, summary: Mapping[str, Any], grid: Occupancy | None
) -> dict[str, Any]:
    solution = outcome.solution
    plotter = _Plotter(outcome)
    landmarks = outcome.table.ends[outcome.table.kinds[outcome.table.owners()] == Kind.LANDMARK, 1]
    return {
        "summary": {key: summary[key] for key in summary.keys() - {"open_ambiguities"}},
        "undecided": UNDECIDED,
        "centre": plotter.centre.tolist(),
        "ids": _packed(solution.frames, "u8"),
        "after": plotter.points(solution.poses),
        "before": plotter.points(dead_reckoning(outcome)),
        "turns": _packed(solution.poses[:, 3:], "f4"),
        "landmarks": _packed(np.unique(outcome.rows_of(landmarks)), "i4"),
        "clouds": plotter.ambiguities(
            outcome.clouds, np.arange(len(solution.frames)), MOST_PARTICLES
        ),
        "grid": grid and plotter.grid(grid),
        "links": _links(outcome),
        "contested": _contested(outcome, plotter),
        "ambiguityCount": len(outcome.open_ambiguities),
        "ambiguities": [
            {**vars(ambiguity), "frames": [str(frame) for frame in ambiguity.frames]}
            for ambiguity in outcome.open_ambiguities[:_MOST_AMBIGUITIES]
        ],
        "moments": [plotter.moment(m) for m in _moments(history, outcome)],
        "times": _packed(history.times, "f4"),
        "losses": _packed(history.losses, "f8"),
        "lossesUpdate": history.losses_update,
    }


def _moments(history: History, outcome: Outcome) -> list[Moment]:
    """The final map stands for the last one. A withdrawn edge may have changed the frames' rows."""
    return [
        moment
        for moment in history.moments
        if moment.update != history.updates - 1
        and np.array_equal(outcome.rows_of(moment.clouds.frames), moment.rows)
    ]


class _Plotter:
    """Points as float32, from a centre of the map's own, since UTM coordinates would not fit."""

    def __init__(self, outcome: Outcome) -> None:
        self._group = outcome.group
        self.centre = np.median(places(outcome.solution.poses, self._group), 0).round()

    def points(self, poses: Floats) -> dict[str, str]:
        return _packed(places(poses, self._group) - self.centre, "f4")

    def ambiguities(self, clouds: Clouds, rows: Ints, most_particles: int) -> dict[str, Any]:
        """The clouds of several particles, thinned evenly, but keeping the newest."""
        counts = np.diff(clouds.offsets)
        split = np.flatnonzero(counts > 1)
        stride = max(1, math.ceil(counts[split].sum() / most_particles))
        shown = split[::-stride][::-1]
        particles = spans(clouds.offsets[shown], clouds.offsets[shown + 1])
        return {
            "count": len(split),
            "frames": _packed(rows[shown], "i4"),
            "offsets": _packed(offsets_of(counts[shown]), "i4"),
            "weights": _packed(clouds.weights[particles], "f4"),
            "points": self.points(clouds.poses[particles]),
            "turns": _packed(clouds.poses[particles, 3:], "f4"),
        }

    def grid(self, grid: Occupancy) -> dict[str, Any]:
        """Runs of equal cells, from the top left. Where cells are merged, a wall wins."""
        merged = math.ceil(max(grid.cells.shape) / _LONGEST_GRID)
        cells = grid.cells
        for axis in (0, 1):
            cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], merged), axis)
        flat = cells[::-1].ravel()
        starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]])
        low = np.array([*grid.corner, 0]) - self.centre
        high = low + np.array([*cells.shape[::-1], 0]) * merged * grid.resolution
        return {
            "size": cells.shape[::-1],
            "corners": _packed([low, high], "f4"),
            "starts": _packed(starts, "i4"),
            "kinds": _packed(np.sign(flat[starts]) + 1, "u1"),  # unknown, free, occupied
        }

    def moment(self, moment: Moment) -> dict[str, Any]:
        return {
            "update": moment.update,
            "frameCount": moment.frame_count,
            "edgeCount": moment.edge_count,
            "stride": moment.stride,
            "points": self.points(moment.poses),
            "clouds": self.ambiguities(moment.clouds, moment.rows, _MOST_PARTICLES_A_MOMENT),
        }


def _links(outcome: Outcome) -> dict[str, Any]:
    """For each edge, the frames that it joins in the solution, and as first guessed."""
    table, chosen = outcome.table, outcome.chosen_rows()
    ends = np.full((len(table), 2), -1)
    ends[table.owners()[chosen]] = outcome.rows_of(table.ends[chosen])
    return {
        "kinds": _packed(table.kinds, "u1"),
        "after": _packed(ends, "i4"),
        "before": _packed(outcome.rows_of(table.ends[heaviest_rows(outcome)]), "i4"),
    }


def _contested(outcome: Outcome, plotter: _Plotter) -> dict[str, Any]:
    """Edges that had rival hypotheses, lost or are undecided, the least certain first."""
    verdicts, certainties = outcome.verdicts, outcome.certainties()
    counts = np.diff(verdicts.offsets)
    every = np.flatnonzero((counts > 1) | (verdicts.chosen < 0) | (certainties < UNDECIDED))
    ends = outcome.table.ends  # those of a withdrawn edge may be gone
    gone = ((outcome.rows_of(ends) < 0) & (ends != np.uint64(WORLD))).any(1)
    every = np.setdiff1d(every, outcome.table.owners()[gone])
    every = every[np.argsort(certainties[every].round(2), kind="stable")]
    edges = every[counts[every].cumsum() <= MOST_CONTESTED_HYPOTHESES]
    rows = spans(verdicts.offsets[edges], verdicts.offsets[edges + 1])
    return {
        "count": len(every),
        "edges": _packed(verdicts.edges[edges], "i4"),
        "offsets": _packed(offsets_of(counts[edges]), "i4"),
        "chosen": _packed(verdicts.chosen[edges], "i4"),
        "nones": _packed(verdicts.none_posteriors[edges], "f4"),
        "ends": _packed(outcome.rows_of(outcome.table.ends[rows]), "i4"),
        "priors": _packed(verdicts.priors[rows], "f4"),
        "posteriors": _packed(verdicts.posteriors[rows], "f4"),
        "points": plotter.points(predictions(outcome, rows)),
    }


def _packed(values: ArrayLike, code: str) -> dict[str, str]:
    """A flat typed array for the page's scripts."""
    content = np.asarray(values).astype(f"<{code}").tobytes()
    return {"packed": code, "base64": base64.b64encode(content).decode()}
