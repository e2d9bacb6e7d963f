"""What commands show. Warnings and progress go to stderr, and users' text is never markup."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

Item = TypeVar("Item")

_MOST_AMBIGUITIES_SHOWN = 3
_started = time.monotonic()


def start_clock(spent: float) -> None:
    """A command begins, after that many seconds of start-up."""
    global _started
    _started = time.monotonic() - spent


def say(text: str) -> None:
    """Print a line of the result."""
    print(_printable(text))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """In columns."""
    cells = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def warn(text: str) -> None:
    """Say that something was mended or skipped."""
    print(f"warning: {_printable(text)}", file=sys.stderr)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextmanager
def logs_as_warnings() -> Iterator[None]:
    """Show what the package logs, which is how it speaks to a program that imports it."""
    logger, handler = logging.getLogger("measync_ros"), _Warnings()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def complain(text: str) -> None:
    """Say why the command failed."""
    for line in text.split("\n"):
        print(f"error: {_printable(line)}", file=sys.stderr)


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """The items, under a bar if someone is watching."""
    if not sys.stderr.isatty():
        yield from items
        return
    with _bar() as bar:
        yield from bar.track(items, total, description=description)


@contextmanager
def waiting(description: str) -> Iterator[None]:
    """A bar for work of unknown length, if someone is watching."""
    if not sys.stderr.isatty():
        yield
        return
    with _bar() as bar:
        bar.add_task(description, total=None)
        yield


def print_summary(summary: Mapping[str, Any], folder: Path) -> None:
    """The few lines of summary.json that matter most."""
    print(
        f"{summary['frames']} frames and {summary['edges']} edges in "
        f"{time.monotonic() - _started:.2f} s: {summary['stop_reason']}, "
        f"noise scale {summary['noise_scale']:.3g}"
    )
    print(
        f"edges with several hypotheses: {summary['ambiguous_edges']}, "
        f"rejected as false: {summary['rejected_edges']}, "
        f"frames still in doubt: {summary['frames_in_doubt']}"
    )
    if summary["withdrawn_edges"] or summary["pinned_edges"]:
        print(f"edges withdrawn: {summary['withdrawn_edges']}, pinned: {summary['pinned_edges']}")
    if waiting := summary["waiting_edges"]:
        print(f"edges that wait until shorter loops settle the steps in their way: {waiting}")
    for doubt in summary["open_ambiguities"][:_MOST_AMBIGUITIES_SHOWN]:
        weights = " : ".join(f"{weight:.2f}" for weight in doubt["weights"][:4])
        print(
            f"open: edge {doubt['edges'][0]} at {weights} moves the last frame by "
            f"{doubt['distance']:.2f} m and {doubt['angle']:.2f} rad"
        )
    say(f"results in {folder}; open {folder / 'report.html'}")


def _bar() -> "Progress":
    from rich import progress as bars
    from rich.console import Console

    return bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
    )


def _printable(text: str) -> str:
    """With control characters spelt out, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
