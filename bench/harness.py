"""What the suites share: options, tables, timing, and processes that can be cut short."""

import multiprocessing
import re
import signal
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.table import EdgeTable
from measync_ros.pipeline.schedule import UpdateSchedule
from measync_ros.settings import Settings


@dataclass(frozen=True)
class Options:
    """The command line."""

    device: str = "auto"
    limit: float = 60.0  # s
    seed: int = 0
    match: str = ""
    cut: int | None = None

    def chosen(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self.match in name]

    def shortened(self, table: EdgeTable) -> EdgeTable:
        return next(batches(table, self.cut))


class Unfinished(Exception):
    """A run ended without a result. The text fits a table's cell."""


def print_head(*columns: str) -> None:
    print_row(*columns)
    print("|" + "---|" * len(columns))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def update_points(table: EdgeTable, every: int) -> Ints:
    """Where `measync solve --every` cuts the edges, from 0 to their count."""
    return np.unique([0, *UpdateSchedule(Settings(), every).cuts(table), len(table)])


def batches(table: EdgeTable, every: int | None) -> Iterator[EdgeTable]:
    """The edges as `measync solve --every` gives them to the solver."""
    points = update_points(table, every) if every else (0, len(table))
    return (table.take(np.arange(start, stop)) for start, stop in pairwise(points))


def timed(work: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def megabytes(field: str) -> float:
    """From /proc, since getrusage's peak includes the parent's."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def in_new_process(limit: float | None, work: Callable[..., Any], *arguments: object) -> Any:
    """The result of `work`. The limit is in seconds of processor time, so load does not matter."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, limit, work, arguments), daemon=True)
    process.start()
    theirs.close()
    try:
        result = ours.recv()
    except EOFError:
        process.join()
        timed_out = process.exitcode == -signal.SIGPROF
        raise Unfinished(f"over {limit:g} s" if timed_out else "crashed") from None
    process.join()
    if isinstance(result, Unfinished):
        raise result
    return result


def _serve(
    pipe: Connection, limit: float | None, work: Callable[..., Any], arguments: tuple[object, ...]
) -> None:
    signal.setitimer(signal.ITIMER_PROF, limit or 0)  # its signal ends the process, even in C++
    try:
        pipe.send(work(*arguments))
    except Unfinished as reason:
        pipe.send(reason)
    except (RuntimeError, MemoryError, IndexError, ValueError) as error:  # GTSAM's, from C++
        pipe.send(Unfinished(f"fails: {' '.join(str(error).split()[:3])}"))
