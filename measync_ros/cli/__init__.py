"""The `measync` command. Each subcommand imports the solver only once it needs it."""

import atexit
import gc
import os
import sys
import time
from collections.abc import Sequence
from typing import Annotated

import typer

from measync_ros import __version__
from measync_ros.cli.check_device import check_device
from measync_ros.cli.compare import compare
from measync_ros.cli.compile import compile
from measync_ros.cli.console import complain, logs_as_warnings, start_clock
from measync_ros.cli.explain import explain
from measync_ros.cli.inspect import inspect
from measync_ros.cli.merge import merge
from measync_ros.cli.play import play
from measync_ros.cli.replay import replay
from measync_ros.cli.simulate import simulate
from measync_ros.cli.solve import solve
from measync_ros.errors import InputError, MeasyncError

COMMANDS = (solve, inspect, replay, explain, compare, merge, play, simulate, compile, check_device)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input or usage, and 1 for any other failure."""
    start_clock(time.process_time() if arguments is None else 0.0)
    _spare_the_collector()
    for pool in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(pool, "1")  # more threads would only spin
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_measync)
    for command in COMMANDS:
        app.command()(command)
    try:
        with logs_as_warnings():
            app(arguments, prog_name="measync")
    except MeasyncError as error:
        complain(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        complain("out of memory")
        sys.exit(1)


def _spare_the_collector() -> None:
    """torch and numba make many lasting objects, and walking them over and over takes a second."""
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"measync {__version__}")
        raise typer.Exit


def _measync(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """A SLAM back-end for when the front-end is not sure."""
