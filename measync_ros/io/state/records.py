"""Saved state: every edge and hypothesis, as a header and checksummed records.

All numbers are little-endian. A saved state has one record; a journal appends more.
The solution lies behind the first record and outside its checksum, so its loss costs no edge.
"""

from __future__ import annotations

import json
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from measync_ros.backends.lifelong.archive import Snapshot
from measync_ros.errors import InputError
from measync_ros.graph.checks import check
from measync_ros.graph.overrides import WITHDRAWN, Overrides
from measync_ros.graph.table import EdgeTable, offsets_of
from measync_ros.io.atomic import write_files
from measync_ros.io.state import snapshots
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.saved import SavedInputs

if TYPE_CHECKING:
    from measync_ros.sensors.scans.grid import Occupancy

VERSION = 2
MAGIC = b"MEASYNC\n"
SUFFIX = ".measync"

_CHECKED = 1024  # edges at a time, so that the work stays in the processor's cache
_HEADER = struct.Struct("<8sI")  # magic, version
_SIZES = struct.Struct("<QQQI")  # bytes of notes, edges, hypotheses, and the CRC-32 of all those
_CHECKSUM = struct.Struct("<I")  # of the sizes, so that a damaged size is not taken for a torn end
_EDGE = np.dtype([("hypotheses", "<i8"), ("kind", "<i8"), ("stamp", "<i8")])
_HYPOTHESIS = np.dtype(
    [("ends", "<u8", 2), ("weight", "<f8"), ("pose", "<f8", 7), ("information", "<f8", (6, 6))]
)


@dataclass(frozen=True)
class SavedMap:
    """What a new `Synchronizer`, and the front-ends before it, need in order to go on."""

    edges: EdgeTable
    group: str
    frontend: Mapping[str, Any] = field(default_factory=dict)  # anything that JSON can hold
    attachments: Sequence[Attachment] = ()
    overrides: Overrides = field(default_factory=Overrides)
    snapshot: Snapshot | None = None  # of the edges before `edges`, if the map was compacted
    solution: bytes | None = None  # a checkpoint of the first edges, encoded and not yet checked
    image: Occupancy | None = None  # the grid that the map was made from, which is not saved

    @property
    def edge_count(self) -> int:
        """With those that were folded away."""
        return len(self.edges) + (self.snapshot.count if self.snapshot else 0)

    @property
    def held(self) -> EdgeTable:
        """All edges that are still as they were given."""
        return EdgeTable.joined([self.snapshot.held, self.edges]) if self.snapshot else self.edges

    @property
    def inputs(self) -> SavedInputs:
        """What the sensors resume from."""
        earlier = self.snapshot.archive.register.records["frame"].tolist() if self.snapshot else []
        return SavedInputs(self.held, self.frontend, self.attachments, earlier)

    @staticmethod
    def empty(group: str) -> SavedMap:
        return SavedMap(EdgeTable.joined([]), group)


def save_state(path: Path, state: SavedMap) -> None:
    """Replace `path` whole, or raise `StorageError` and leave it as it was."""
    write_files({path: encode_state(state)})


def load_state(path: Path) -> SavedMap:
    """Refuses a file that is damaged, cut short or from a newer release."""
    state, torn_bytes = read_whole_records(path)
    if torn_bytes > 0:
        raise InputError(f"{path}: the state file is damaged: its end is cut short or unsound")
    return state


def encode_state(state: SavedMap) -> bytes:
    """A whole file."""
    notes: dict[str, Any] = {"group": state.group, "frontend": dict(state.frontend)}
    notes |= override_notes(state.overrides, Overrides())
    edges, attachments = state.edges, list(state.attachments)
    if state.snapshot:
        notes["snapshot"], data, first = snapshots.parts_of(state.snapshot)
        edges = EdgeTable.joined([first, edges])
        attachments += map(Attachment, data, data.values())
    if state.solution is not None:
        notes["solution"] = len(state.solution)
    record = encode_record(edges, notes, attachments)
    return b"".join((_HEADER.pack(MAGIC, VERSION), record, state.solution or b""))


def override_notes(overrides: Overrides, written: Overrides) -> dict[str, Any]:
    """What a record must say, when earlier ones amount to `written`."""
    notes: dict[str, Any] = {}
    if overrides.given != written.given:
        notes["rulings"] = list(overrides.given.items())
    if vanished := overrides.vanished - written.vanished:
        notes["vanished"] = sorted(vanished)
    return notes


def encode_record(
    table: EdgeTable, notes: Mapping[str, Any], attachments: Sequence[Attachment] = ()
) -> bytes:
    """Edges and attachments that follow those of earlier records, and notes that replace theirs."""
    edges, rows = np.empty(len(table), _EDGE), np.empty(len(table.weights), _HYPOTHESIS)
    edges["hypotheses"] = np.diff(table.offsets)
    edges["kind"], edges["stamp"] = table.kinds, table.stamps
    rows["ends"], rows["weight"] = table.ends, table.weights
    rows["pose"], rows["information"] = table.poses, table.information
    text = _encode_notes(notes, attachments)
    body = b"".join((text, edges.tobytes(), rows.tobytes()))
    sizes = _SIZES.pack(len(text), len(edges), len(rows), zlib.crc32(body))
    return b"".join((sizes, _CHECKSUM.pack(zlib.crc32(sizes)), body))


def read_whole_records(path: Path) -> tuple[SavedMap, int]:
    """The state in a file, and how many bytes of an unfinished record follow it.

    That number is negative if the file ends within the solution.
    """
    content = _read_records(path)
    notes: dict[str, Any] = {}
    attachments: list[Attachment] = []
    vanished: list[int] = []
    records, end = list[_Record](), 0
    solution = None
    try:
        while record := _record(content, end):
            later, attached = _decode_notes(bytes(record.notes))
            vanished += later.pop("vanished", [])
            notes.update(later)
            attachments += attached
            records.append(record)
            end = record.end
            if "solution" in later:
                if type(size := later["solution"]) is not int or size < 0:
                    raise ValueError("its solution has no size")
                solution, end = bytes(content[end : end + size]), end + size
        if not end:
            raise ValueError("it is cut short")
        if notes.get("group") not in ("auto", "se3", "se2", "so3"):
            raise ValueError("it names no group")
        table, frontend = _table(records), dict(notes.get("frontend", {}))
        snapshot = None
        if "snapshot" in notes:
            data = {each.kind: each.data for each in attachments}
            snapshot, table = snapshots.snapshot_of(notes["snapshot"], data, table)
            attachments = [each for each in attachments if each.kind not in snapshots.KINDS]
        state = SavedMap(
            table, notes["group"], frontend, tuple(attachments), Overrides(), snapshot, solution
        )
        state = replace(
            state, overrides=_overrides(state, dict(notes.get("rulings", ())), vanished)
        )
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: the state file is damaged: {error}") from error
    return state, len(content) - end


def is_outdated(path: Path) -> bool:
    """Whether a sound file has an older version, to which no record of this one may be added."""
    with path.open("rb") as file:
        return bool(_HEADER.unpack(file.read(_HEADER.size))[1] < VERSION)


def _encode_notes(notes: Mapping[str, Any], attachments: Sequence[Attachment]) -> bytes:
    """JSON, then a zero byte and the attachments' data, if there are any."""
    if not attachments:
        return json.dumps(notes).encode()
    index = [(attachment.kind, len(attachment.data)) for attachment in attachments]
    text = json.dumps({**notes, "attachments": index}).encode()
    return b"".join((text, b"\0", *(attachment.data for attachment in attachments)))


def _decode_notes(content: bytes) -> tuple[dict[str, Any], list[Attachment]]:
    text, _, data = content.partition(b"\0")
    notes, attachments, start = dict(json.loads(text)), [], 0
    for kind, size in notes.pop("attachments", ()):
        attachments.append(Attachment(str(kind), data[start : start + size]))
        start += size
    if start != len(data):
        raise ValueError("its attachments do not add up")
    return notes, attachments


@dataclass(frozen=True)
class _Record:
    notes: memoryview
    edges: memoryview
    rows: memoryview
    end: int


def _read_records(path: Path) -> memoryview:
    try:
        with path.open("rb") as file:
            header = file.read(_HEADER.size)
            if len(header) < _HEADER.size or not header.startswith(MAGIC):
                raise InputError(f"{path}: not a state file, or one damaged at its start")
            version = _HEADER.unpack(header)[1]
            if not 1 <= version <= VERSION:
                age = "from a newer release" if version > VERSION else "damaged"
                raise InputError(
                    f"{path}: the state file is {age}: it has version {version}, "
                    f"and this release reads up to {VERSION}"
                )
            return memoryview(np.fromfile(file, np.uint8).data if file.seekable() else file.read())
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error


def _record(content: memoryview, start: int) -> _Record | None:
    """None at the end of the file, and for a last append that a crash left short or damaged.

    A power cut can leave any of its blocks as zeros or as older data.
    """
    if start + _SIZES.size + _CHECKSUM.size > len(content):
        return None
    if sizes := _sizes(content, start):
        text_size, edge_count, row_count, checksum = sizes
        body = start + _SIZES.size + _CHECKSUM.size
        edges = body + text_size
        rows = edges + edge_count * _EDGE.itemsize
        if (end := rows + row_count * _HYPOTHESIS.itemsize) > len(content):
            return None
        if checksum == zlib.crc32(content[body:end]):
            return _Record(content[body:edges], content[edges:rows], content[rows:end], end)
    later = range(start + 1, len(content) - _SIZES.size - _CHECKSUM.size)
    if start and not any(_sizes(content, place) for place in later):
        return None
    raise ValueError(f"the record at byte {_HEADER.size + start} fails its checksum")


def _sizes(content: memoryview, start: int) -> tuple[int, ...] | None:
    """Those of a record that begins there, if their checksum says that one does."""
    sizes = content[start : start + _SIZES.size]
    sound = _CHECKSUM.unpack_from(content, start + _SIZES.size)[0] == zlib.crc32(sizes)
    return _SIZES.unpack(sizes) if sound else None


def _table(records: list[_Record]) -> EdgeTable:
    edges = np.frombuffer(b"".join(record.edges for record in records), _EDGE)
    rows = np.concatenate([np.frombuffer(record.rows, np.uint8) for record in records])
    rows = rows.view(_HYPOTHESIS)
    offsets = offsets_of(edges["hypotheses"])
    counted = (edges["hypotheses"] >= 0) & (edges["hypotheses"] <= len(rows))
    if offsets[-1] != len(rows) or not counted.all():
        raise ValueError("its edges and hypotheses do not add up")
    kinds, stamps, ends = edges["kind"].copy(), edges["stamp"].copy(), rows["ends"].copy()
    raw = EdgeTable(offsets, kinds, stamps, ends, rows["weight"], rows["pose"], rows["information"])
    for start in range(0, len(raw), _CHECKED):
        some = np.arange(start, min(start + _CHECKED, len(raw)))
        sound, own = check(raw.take(some)).table, slice(offsets[start], offsets[some[-1] + 1])
        raw.weights[own], raw.poses[own] = sound.weights, sound.poses
        raw.information[own] = sound.information
    return raw


def _overrides(state: SavedMap, given: dict[int, int], vanished: list[int]) -> Overrides:
    if not (given or vanished):
        return Overrides()
    numbers = state.snapshot.numbers.tolist() if state.snapshot else []
    numbers.extend(range(state.edge_count - len(state.edges), state.edge_count))
    counts = dict(zip(numbers, np.diff(state.held.offsets).tolist(), strict=True))
    for edge, override in (*given.items(), *dict.fromkeys(vanished, WITHDRAWN).items()):
        whole = type(edge) is int and type(override) is int
        if not (whole and edge in counts and WITHDRAWN <= override < counts[edge]):
            raise ValueError(f"its override of edge {edge!r} fits no edge")
    return Overrides(given, frozenset(vanished))
