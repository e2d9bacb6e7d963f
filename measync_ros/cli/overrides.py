"""`--withdraw`, `--pin` and `--overrides`: what a user says of edges, over the solver's head."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from measync_ros.cli.console import warn
from measync_ros.errors import InputError

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer
    from measync_ros.io.state.records import SavedMap

Withdrawn = Annotated[
    list[str] | None,
    typer.Option("--withdraw", metavar="EDGE", help="Leave this edge out. Repeatable."),
]
Pinned = Annotated[
    list[str] | None,
    typer.Option("--pin", metavar="EDGE:HYPOTHESIS", help="Take this one as true. Repeatable."),
]
OverridesFile = Annotated[
    Path | None,
    typer.Option("--overrides", metavar="FILE", help="Many of those, as the report writes them."),
]

_NUMBER = r"([0-9]{1,18})"
_FORMS = re.compile(rf"(withdraw|restore|pin)\s+{_NUMBER}(?:(?:\s*:\s*|\s+){_NUMBER})?")
_EXPECTED = "`withdraw EDGE`, `pin EDGE:HYPOTHESIS` or `restore EDGE`, with numbers as in edges.csv"


@dataclass(frozen=True)
class Override:
    origin: str  # the flag, or the file and line
    action: str
    edge: int
    hypothesis: int | None


def read_overrides(
    withdrawn: Sequence[str] | None, pinned: Sequence[str] | None, file: Path | None
) -> list[Override]:
    """One for each edge that is named. Two that contradict each other are refused."""
    flags = [("withdraw", edge) for edge in withdrawn or ()] + [("pin", e) for e in pinned or ()]
    given = [(f"--{action}", f"{action} {value}") for action, value in flags]
    found: dict[int, Override] = {}
    lines = list(_lines(file)) if file else []
    if file and not lines:
        warn(f"{file} holds no overrides")
    for origin, text in [*lines, *given]:
        match = _FORMS.fullmatch(text.strip().lower())
        if not match or (match[3] and match[1] != "pin"):
            raise InputError(f"{origin}: expected {_EXPECTED}, not {reprlib.repr(text.strip())}")
        new = Override(origin, match[1], int(match[2]), int(match[3]) if match[3] else None)
        old = found.setdefault(new.edge, new)
        if (old.action, old.hypothesis) != (new.action, new.hypothesis):
            raise InputError(f"{origin}: {old.origin} says otherwise of edge {new.edge}")
    return list(found.values())


def overrule(sync: Synchronizer, overrides: Sequence[Override], listed: int | None = None) -> None:
    """Edges after the first `listed` are the reader's own, and unknown to the user."""
    count = sync.edge_count if listed is None else listed
    for one in overrides:
        try:
            if one.edge >= count:
                raise InputError(f"there is no edge {one.edge}: the edges are 0 to {count - 1}")
            if one.action != "pin":
                (sync.withdraw if one.action == "withdraw" else sync.restore)(one.edge)
            elif one.hypothesis is None and (options := len(sync.edges([one.edge]).weights)) > 1:
                raise InputError(
                    f"edge {one.edge} has {options} hypotheses: name one after a colon"
                )
            else:
                sync.pin(one.edge, one.hypothesis or 0)
        except InputError as error:
            raise InputError(f"{one.origin}: {error}") from None


def overruled(
    saved: SavedMap, overrides: Sequence[Override], listed: int | None = None
) -> SavedMap:
    """The map with these overrides too. If they change anything, it loses its solution."""
    if not overrides:
        return saved
    from measync_ros.io.state.saving import synchronizer_from
    from measync_ros.settings import Settings

    unsolved = replace(saved, solution=None)
    sync = synchronizer_from(Settings(device="cpu"), unsolved, warn)
    overrule(sync, overrides, listed)
    return (
        saved if sync.overrides == saved.overrides else replace(unsolved, overrides=sync.overrides)
    )


def _lines(path: Path) -> Iterator[tuple[str, str]]:
    from measync_ros.io.text import read_lines

    for number, line in enumerate(read_lines(path), 1):
        if text := line.partition("#")[0].strip():
            yield f"{path}:{number}", text
