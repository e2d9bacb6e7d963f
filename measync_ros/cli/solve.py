"""`measync solve`."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

from measync_ros.cli.console import print_summary, progress, waiting, warn
from measync_ros.cli.options import Assignments, Config, Out
from measync_ros.cli.overrides import OverridesFile, Pinned, Withdrawn, overruled, read_overrides
from measync_ros.errors import InputError

if TYPE_CHECKING:
    from measync_ros.io.state.records import SavedMap
    from measync_ros.pipeline.session import Session
    from measync_ros.settings import Settings

_PROGRESS_STEPS = 100


def solve(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A g2o, TORO or MH-iSAM2 file, maybe gzipped; a saved map; or RTAB-Map's .db.",
        ),
    ],
    out: Out,
    every: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Update after each N new frames, as a robot would."),
    ] = None,
    config: Config = None,
    assignments: Assignments = None,
    withdrawn: Withdrawn = None,
    pinned: Pinned = None,
    overrides_file: OverridesFile = None,
) -> None:
    """Solve a graph file, and write the trajectory, the clouds, the verdicts and a report."""
    from measync_ros.io.atomic import require_folder
    from measync_ros.io.graphs.problems import read_problem
    from measync_ros.io.state.saving import state_after
    from measync_ros.sensors.odometry.trail import Placements
    from measync_ros.settings.loading import load_settings

    settings = load_settings(config, assignments or ())
    overrides = read_overrides(withdrawn, pinned, overrides_file)
    require_folder(out)
    problem = read_problem(file)
    for warning in problem.warnings:
        warn(warning)
    if settings.group == "auto":
        settings = settings.model_copy(update={"group": problem.state.group})

    state = problem.state
    if state.snapshot and settings.solved_group != state.group:
        raise InputError(f"{file} was compacted in {state.group}: leave group at auto")
    state = overruled(state, overrides, problem.listed)
    session = solved(settings, state, every)
    summary = session.export(
        out,
        file.name,
        state_after(session.sync, state),
        stamps=problem.stamps,
        warnings=problem.warnings,
        listed=problem.listed,
        placements=Placements.of_frames(problem.times) if problem.times else None,
    )
    print_summary(summary, out)


def solved(settings: Settings, state: SavedMap, every: int | None) -> Session:
    """All at once from the saved solution, if any; or anew, `every` so many frames."""
    from measync_ros.cli.drive import (
        ConsoleDriver,  # only now, so that a refusal waits for no torch
    )
    from measync_ros.graph.overrides import Overrides
    from measync_ros.graph.table import EdgeTable
    from measync_ros.report.history import History

    if not every:
        session = ConsoleDriver(settings, state, listening=False).session
        with waiting("Converging"):
            session.update(thorough=True)
        return session
    edges, frames = state.edges, len(np.unique(state.edges.ends))
    start = replace(state, edges=EdgeTable.joined([]), overrides=Overrides(), solution=None)
    history = History(math.ceil(frames / every) + 1, frames)
    session = ConsoleDriver(settings, start, listening=False, every=every, history=history).session
    parts = np.array_split(np.arange(len(edges)), _PROGRESS_STEPS)
    for part in progress(parts, "Updating", len(parts)):
        session.add(edges.take(part), state.overrides)
    with waiting("Converging"):
        session.settle()
    return session
