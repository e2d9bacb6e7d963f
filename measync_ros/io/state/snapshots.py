"""A compacted map as the parts that a state file holds."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from measync_ros.backends.lifelong.archive import Archive, LandmarkInstances, Snapshot
from measync_ros.backends.lifelong.index import Index
from measync_ros.backends.lifelong.register import RECORD, Register
from measync_ros.graph.checks import MAX_COORDINATE
from measync_ros.graph.edges import WORLD
from measync_ros.graph.table import EdgeTable

KINDS = FRAMES, DIGESTS, NUMBERS = "frames", "digests", "numbers"
"""Of its attachments."""

_Frame = Annotated[int, Field(ge=0, lt=WORLD)]
_Frames = Annotated[tuple[_Frame, ...], Field(min_length=1)]
_Count = Annotated[int, Field(ge=0, lt=2**62)]


class _Notes(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    summary: _Count  # the file's first edges; the held ones follow
    count: _Count
    least_noise: float = Field(ge=0, le=1e30)
    noise_unit: float = Field(ge=1, le=1e30)
    closed: int = Field(ge=-1, lt=2**62)
    lives: list[tuple[_Frame, _Frames, _Count, tuple[_Frame, ...], _Frames]]
    bound: list[tuple[_Count, _Frame]]


def parts_of(snapshot: Snapshot) -> tuple[dict[str, Any], dict[str, bytes], EdgeTable]:
    """Notes that are fit for JSON, data by its kind, and edges."""
    archive = snapshot.archive
    notes = _Notes(
        summary=len(archive.summary),
        count=snapshot.count,
        least_noise=archive.least_noise,
        noise_unit=archive.noise_unit,
        closed=archive.closed,
        lives=[
            (name, o.frames, o.born, o.visits, o.shown) for name, o in archive.instances.items()
        ],
        bound=list(archive.bound.items()),
    )
    data = {
        FRAMES: archive.register.records.tobytes(),
        DIGESTS: archive.digests.keys().astype("<u8").tobytes(),
        NUMBERS: snapshot.numbers.astype("<i8").tobytes(),
    }
    return notes.model_dump(mode="json"), data, EdgeTable.joined([archive.summary, snapshot.held])


def snapshot_of(
    notes: object, data: Mapping[str, bytes], edges: EdgeTable
) -> tuple[Snapshot, EdgeTable]:
    """The inverse of `parts_of`, and the edges that follow. Raises `ValueError` if unsound."""
    known = _Notes.model_validate(notes)
    records = np.frombuffer(data.get(FRAMES, b""), RECORD).copy()
    digests = np.frombuffer(data.get(DIGESTS, b""), "<u8")
    numbers = np.frombuffer(data.get(NUMBERS, b""), "<i8")
    stop = known.summary + len(numbers)
    if stop > len(edges) or not len(numbers) or (np.diff([-1, *numbers, known.count]) < 1).any():
        raise ValueError("the numbers of its edges do not add up")
    summary, held, later = map(edges.take, np.split(np.arange(len(edges)), [known.summary, stop]))
    lives = {landmark: LandmarkInstances(*own) for landmark, *own in known.lives}  # type: ignore[arg-type]
    register = Register(records)
    archive = Archive(
        summary,
        register,
        Index(digests),
        known.least_noise,
        known.noise_unit,
        known.closed,
        lives,
        dict(known.bound),
    )
    _check(register, summary, held)
    return Snapshot(archive, held, numbers, known.count), later


def _check(register: Register, summary: EdgeTable, held: EdgeTable) -> None:
    records = register.records
    named, parents = register.rows(summary.ends.ravel()), records["reference"].astype(np.int64)
    if (named < 0).any() or (register.rows(held.ends.ravel()) < 0).any():
        raise ValueError("its edges name frames that it does not list")
    if (np.diff(summary.offsets) > 1).any():
        raise ValueError("its summary has an edge with several hypotheses")
    retired = records[parents >= 0]
    lengths = np.linalg.norm(retired["offset"][:, 3:].astype(np.float64), axis=1)
    finite = (np.abs(retired["offset"]) < MAX_COORDINATE).all() and np.isfinite(
        retired["root"]
    ).all()
    if not (finite and (np.abs(lengths - 1) < 0.1).all() and (parents < len(parents)).all()):
        raise ValueError("a retired frame has no sound place")
    roots = np.where(parents < 0, np.arange(len(parents)), parents)
    roots[named] = named
    for _ in range(len(parents).bit_length()):  # each round doubles how far they are followed
        roots = roots[roots]
    if not np.isin(roots[parents >= 0], named).all():
        raise ValueError("a retired frame is fixed to no active one")
