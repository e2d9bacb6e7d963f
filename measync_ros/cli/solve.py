"""`measync solve`."""

from pathlib import Path
from typing import Annotated

import typer

from measync_ros.cli.console import print_summary, warn
from measync_ros.cli.options import Assignments, Config, Out
from measync_ros.errors import InputError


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
) -> None:
    """Solve a graph file, and write the trajectory, the clouds, the verdicts and a report."""
    from measync_ros.cli.drive import drive
    from measync_ros.graph.table import EdgeTable
    from measync_ros.io.atomic import require_folder
    from measync_ros.io.graphs.problems import read_problem
    from measync_ros.io.state.saving import state_after, synchronizer_from
    from measync_ros.sensors.odometry.trail import Placements
    from measync_ros.settings.loading import load_settings

    settings = load_settings(config, assignments or ())
    require_folder(out)
    problem = read_problem(file)
    for warning in problem.warnings:
        warn(warning)
    if settings.group == "auto":
        settings = settings.model_copy(update={"group": problem.state.group})

    from measync_ros.backends.synchronizer import Synchronizer
    from measync_ros.report.export import export  # only now, so that a refusal waits for no torch

    state, dropped = problem.state, list[str]()
    if state.snapshot and settings.solved_group != state.group:
        raise InputError(f"{file} was compacted in {state.group}: leave group at auto")
    if state.solution is not None and not every:
        sync = synchronizer_from(settings, state, dropped.append)
        for warning in dropped:
            warn(warning)
        history = drive(sync, EdgeTable.joined([]), None, overrides_at=lambda _: state.overrides)
    else:
        sync = Synchronizer(settings)
        if state.snapshot:
            sync.resume(state.snapshot)
        history = drive(sync, state.edges, every, overrides_at=state.overrides.on_first)
    summary = export(
        sync,
        history,
        out,
        file.name,
        stamps=problem.stamps,
        warnings=[*problem.warnings, *dropped, *history.warnings],
        listed=problem.listed,
        state=state_after(sync, state),
        placements=Placements.of_frames(problem.times) if problem.times else None,
    )
    print_summary(summary, out)
