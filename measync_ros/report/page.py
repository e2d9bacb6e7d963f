"""report.html: the page's assets and its data in one file."""

import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from measync_ros.backends.localization.localiser import Estimate
from measync_ros.graph.edges import Kind
from measync_ros.graph.table import NO_STAMP
from measync_ros.report.edge_list import EdgeList
from measync_ros.report.geometry import dead_reckoning, heaviest_rows
from measync_ros.report.headline import headline, overruling_command
from measync_ros.report.history import History, Moment
from measync_ros.report.landmarks import landmark_rows
from measync_ros.report.localised import run_data
from measync_ros.report.outcome import UNDECIDED, Outcome
from measync_ros.report.plotter import Plotter, names_of, packed
from measync_ros.report.summary import to_json
from measync_ros.sensors.objects.landmarks import Landmark
from measync_ros.sensors.scans.grid import Occupancy
from measync_ros.sensors.scans.keyscans import Keyscan

# Past these a page grows slow to open. It says what it left out; the CSV files have everything.
MOST_PARTICLES = 60_000
_MOST_PARTICLES_A_MOMENT = 1500
_MOST_AMBIGUITIES = 200

_SCRIPTS = "data", "map", "layers", "charts", "sphere", "tables", "edges", "reason", "marks", "main"


def render(
    outcome: Outcome,
    history: History,
    summary: Mapping[str, Any],
    grid: Occupancy | None,
    scans: Sequence[Keyscan],
    run: Sequence[Estimate],
    landmarks: Sequence[Landmark] = (),
) -> str:
    """The page of the map or, after localization, of the `run` in it.

    Users' text travels as JSON, and the scripts only ever set it as text.
    """
    assets, plotter = files(__package__) / "assets", Plotter(outcome)
    data = {
        "summary": {key: summary[key] for key in sorted(summary) if key != "open_ambiguities"},
        "undecided": UNDECIDED,
        "centre": plotter.centre.tolist(),
        "grid": grid and plotter.grid(grid),
        "times": packed(history.times, "f4"),
        "losses": packed(history.losses, "f8"),
        "lossesUpdate": history.losses_update,
    }
    if not run:
        data |= _map_data(outcome, history, plotter, scans) | headline(outcome, summary)
        data["listed"] = landmark_rows(landmarks, outcome)
        for row, name, *_ in data["listed"]:
            if row in data["names"]:  # a bare number would pass for a frame
                data["names"][row] = f"class {name}" if name.isdecimal() else name
    else:
        data |= run_data(outcome, run, plotter)
    parts = {
        "style": (assets / "report.css").read_text("utf-8"),
        "script": "".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
        "data": to_json(data).replace("<", "\\u003c"),
    }
    template = (assets / "report.html").read_text("utf-8")
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], template)


def _map_data(
    outcome: Outcome, history: History, plotter: Plotter, scans: Sequence[Keyscan]
) -> dict[str, Any]:
    solution, table, edges = outcome.solution, outcome.table, EdgeList(outcome)
    landmarks = outcome.rows_of(table.ends[table.kinds[table.owners()] == Kind.LANDMARK, 1])
    stamps = table.stamps[table.stamps != NO_STAMP]
    return {
        "ids": packed(edges.frames, "u8"),
        "names": names_of(edges.frames),
        "after": plotter.points(solution.poses),
        "before": plotter.points(dead_reckoning(outcome)),
        "turns": plotter.turns(solution.poses),
        "landmarks": packed(np.unique(landmarks[landmarks >= 0]), "i4"),
        "clouds": plotter.clouds(outcome.clouds, np.arange(len(solution.frames)), MOST_PARTICLES),
        "links": _links(outcome),
        "edges": edges.columns(plotter),
        "scans": edges.scans(scans) if scans else None,
        "command": overruling_command(outcome.settings),
        "ambiguityCount": len(outcome.open_ambiguities),
        "ambiguities": [
            {**vars(ambiguity), "frames": None}
            for ambiguity in outcome.open_ambiguities[:_MOST_AMBIGUITIES]
        ],
        "moments": [_moment(each, outcome, plotter, edges) for each in _moments(history, outcome)],
        "stamps": [stamps.min() / 1e9, stamps.max() / 1e9] if len(stamps) else None,
    }


def _moments(history: History, outcome: Outcome) -> list[Moment]:
    """The final map stands for the last one. A withdrawn edge may have changed the frames' rows."""
    return [
        moment
        for moment in history.moments
        if moment.update != history.updates - 1
        and np.array_equal(outcome.rows_of(moment.clouds.frames), moment.rows)
    ]


def _moment(moment: Moment, outcome: Outcome, plotter: Plotter, edges: EdgeList) -> dict[str, Any]:
    return {
        "update": moment.update,
        "stamp": None if moment.stamp == NO_STAMP else moment.stamp / 1e9,
        "seconds": moment.seconds,
        "frameCount": moment.frame_count,
        "edgeCount": moment.edge_count,
        "linkCount": outcome.verdicts.edges.searchsorted(moment.edge_count),
        "stride": moment.stride,
        "points": plotter.points(moment.poses),
        "turns": plotter.turns(moment.poses),
        "clouds": plotter.clouds(moment.clouds, moment.rows, _MOST_PARTICLES_A_MOMENT),
        "sampled": packed(moment.rows, "i4"),
        "beliefs": edges.differences(moment),
    }


def _links(outcome: Outcome) -> dict[str, Any]:
    """For each edge, the frames that it joins in the solution, and as first guessed."""
    table, chosen = outcome.table, outcome.chosen_rows()
    ends = np.full((len(table), 2), -1)
    ends[table.owners()[chosen]] = outcome.rows_of(table.ends[chosen])
    return {
        "kinds": packed(table.kinds, "u1"),
        "after": packed(ends, "i4"),
        "before": packed(outcome.rows_of(table.ends[heaviest_rows(outcome)]), "i4"),
    }
