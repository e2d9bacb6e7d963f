"""`measync solve`."""

from pathlib import Path
from typing import Annotated

import typer

from measync_ros.cli.console import print_summary, warn
from measync_ros.cli.options import Assignments, Config, Out


def solve(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A g2o, TORO or MH-iSAM2 file, maybe gzipped.")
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
    from measync_ros.io.atomic import require_folder
    from measync_ros.io.graph_reader import read_graph
    from measync_ros.settings.loading import load_settings

    settings = load_settings(config, assignments or ())
    require_folder(out)
    graph = read_graph(file)
    for warning in graph.warnings:
        warn(warning)
    if settings.group == "auto":
        settings = settings.model_copy(update={"group": graph.group})

    from measync_ros.report.export import export  # only now, so that a refusal waits for no torch
    from measync_ros.synchronizer import Synchronizer

    sync = Synchronizer(settings)
    history = drive(sync, graph.table, every)
    summary = export(sync, history, out, file.name, warnings=graph.warnings, listed=graph.listed)
    print_summary(summary, out)
