"""`measync solve`."""

from itertools import pairwise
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
    import numpy as np

    from measync_ros.cli.drive import drive, update_points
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
    points = update_points(graph.table, every) if every else [0, len(graph.table)]
    batches = (graph.table.take(np.arange(start, stop)) for start, stop in pairwise(points))
    history = drive(sync, batches, len(points) - 1)
    summary = export(sync, history, out, file.name, warnings=graph.warnings, listed=graph.listed)
    print_summary(summary, out)
