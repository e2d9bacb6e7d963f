"""The graph in an RTAB-Map database, from version 0.13 on. The file is only read."""

import math
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.lie.matrices import pose_of
from measync_ros.sensors.common.fields import SECOND
from measync_ros.sensors.stacks import rtabmap
from measync_ros.sensors.stacks.links import StackGraph

MAGIC = b"SQLite format 3\0"

_DELETED = -9  # the weight of a node that RTAB-Map has dropped from its graph
_LATEST = 2**63 / SECOND  # s, that a stamp can hold
_ROUNDING = 0.01  # how far a stored rotation matrix may be from orthonormal


def read_database(path: Path) -> StackGraph:
    """The links between the nodes of the map. Each is stored either way round, or both."""
    # `immutable` writes no lock or index beside the file, but would skip a write-ahead log.
    logged = path.with_name(f"{path.name}-wal").exists()
    address = f"{path.absolute().as_uri()}?{'mode=ro' if logged else 'immutable=1'}"
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            _require_links(database)
            stored = database.execute(
                "SELECT CAST(id AS INTEGER), CAST(stamp AS REAL) FROM Node "
                "WHERE IFNULL(weight, 0) > ?",
                [_DELETED],
            )
            nodes = {node: _nanoseconds(stamp) for node, stamp in stored if _is_id(node)}
            rows = (r for r in _rows(database) if all(n < 0 or n in nodes for n in r[:2]))
            return rtabmap.of_rows(rows, nodes)
    except (sqlite3.Error, UnicodeDecodeError) as error:  # its own message may be damaged too
        raise InputError(f"{path}: the database is damaged or in use: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _require_links(database: sqlite3.Connection) -> None:
    columns = {column[1] for column in database.execute("PRAGMA table_info(Link)")}
    if not columns:
        is_bag = database.execute("PRAGMA table_info(topics)").fetchall()
        raise InputError("a bag is for `measync replay`" if is_bag else "not an RTAB-Map database")
    if "information_matrix" not in columns:
        raise InputError("it is older than RTAB-Map 0.13; rtabmap-reprocess writes a new one")


def _rows(database: sqlite3.Connection) -> Iterator[rtabmap.Row]:
    for a, b, kind, transform, information in database.execute(
        "SELECT from_id, to_id, type, CAST(transform AS BLOB), CAST(information_matrix AS BLOB) "
        "FROM Link ORDER BY from_id, to_id, type"
    ):
        transform = transform or bytes(48)  # all zeros is RTAB-Map's null transform
        if not (_is_id(a) and _is_id(b) and len(transform) == 48 and len(information or "") == 288):
            raise InputError(
                f"the link {a!r:.20} -> {b!r:.20} is damaged: a field has a wrong size"
            )
        matrix = np.reshape(struct.unpack("<12f", transform), (3, 4))
        if not matrix.any():
            pose = (0.0,) * 7
        elif _is_rigid(matrix):
            pose = tuple(pose_of(matrix).tolist())
        else:
            raise InputError(f"the link {a} -> {b} is damaged: its transform is no rigid motion")
        yield rtabmap.Row(a, b, kind, pose, np.frombuffer(information, "<f8").reshape(6, 6))


def _is_id(value: object) -> bool:
    return isinstance(value, int) and abs(value) < 2**31


def _is_rigid(matrix: Floats) -> bool:
    turn = matrix[:, :3]
    if not np.isfinite(matrix).all():
        return False
    return bool(np.abs(turn @ turn.T - np.eye(3)).max() < _ROUNDING and np.linalg.det(turn) > 0)


def _nanoseconds(stamp: float | None) -> int | None:
    """A double holds today's time to a quarter of a microsecond."""
    known = stamp is not None and math.isfinite(stamp) and 0 < stamp < _LATEST
    return round(stamp * 10**6) * 1000 if stamp and known else None
