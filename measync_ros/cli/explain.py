"""`measync explain`."""

from pathlib import Path
from typing import Annotated

import typer

from measync_ros.cli.console import say, waiting, warn
from measync_ros.cli.options import Assignments, Config
from measync_ros.errors import InputError


def explain(
    saved: Annotated[
        Path,
        typer.Argument(metavar="MAP", help="A saved map, a folder of results, or a graph file."),
    ],
    edge: Annotated[int, typer.Argument(metavar="EDGE", help="Its number, as in edges.csv.")],
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """Say why an edge got its verdict."""
    from measync_ros.io.graphs.problems import read_problem
    from measync_ros.io.state.records import SUFFIX
    from measync_ros.io.state.saving import settings_for, synchronizer_from
    from measync_ros.settings.loading import load_settings

    settings = load_settings(config, assignments or ())
    problem = read_problem(saved / f"map{SUFFIX}" if saved.is_dir() else saved)
    if not 0 <= edge < (count := problem.listed or problem.state.edge_count):
        raise InputError(f"{saved} has no edge {edge}: its edges are 0 to {count - 1}")
    for warning in problem.warnings:
        warn(warning)
    with waiting("Loading the solver; the first run compiles it"):
        sync = synchronizer_from(settings_for(problem.state, settings), problem.state, warn)
        sync.update(thorough=True)
        verdict = sync.verdict(edge)
    for line in verdict.text.split("\n"):
        say(line)
