"""A state file that grows a record at a time, so that a killed process loses nothing it kept."""

import fcntl
import logging
import os
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from measync_ros.errors import InputError
from measync_ros.graph.overrides import Overrides
from measync_ros.graph.table import EdgeTable
from measync_ros.io.atomic import StorageError, storing, write_files
from measync_ros.io.state.records import (
    SavedMap,
    encode_record,
    is_outdated,
    override_notes,
    read_whole_records,
    save_state,
)
from measync_ros.sensors.common.attachments import Attachment

_log = logging.getLogger(__name__)


class Journal:
    """Opens or creates the file at `path`, for this process alone.

    `recovered` is what it held, less the `torn_bytes` of an append that never finished.
    `group` is for a new file: one that exists keeps its own. One of an older version is rewritten.
    """

    def __init__(self, path: Path, group: str) -> None:
        self._path = path
        self._lock = _lock(path)
        try:
            if not path.exists():
                save_state(path, SavedMap(EdgeTable.joined([]), group))
            self.recovered, self.torn_bytes = read_whole_records(path)
            self._size = path.stat().st_size - self.torn_bytes  # of the whole records
            self._overrides = self.recovered.overrides
            if self.torn_bytes > 0:
                _keep_copy(path, self.torn_bytes)
            if is_outdated(path) or self.torn_bytes < 0:
                self.restart(self.recovered)
        except BaseException:
            self.close()
            raise

    @property
    def size(self) -> int:
        """In bytes."""
        return self._size

    def append(
        self,
        table: EdgeTable,
        frontend: Mapping[str, Any] | None = None,
        attachments: Sequence[Attachment] = (),
        overrides: Overrides | None = None,
    ) -> None:
        """Put edges on disk, with what else has changed, or raise `StorageError`."""
        overrides = overrides or self._overrides
        notes = {} if frontend is None else {"frontend": dict(frontend)}
        notes |= override_notes(overrides, self._overrides)
        record = encode_record(table, notes, attachments)
        with storing(self._path), self._path.open("r+b", buffering=0) as file:
            try:
                file.truncate(self._size)
                written = 0
                while written < len(record):
                    written += os.pwrite(file.fileno(), record[written:], self._size + written)
                os.fsync(file.fileno())
            except OSError:
                file.truncate(self._size)
                raise
        self._size, self._overrides = self._size + len(record), overrides

    def restart(self, state: SavedMap) -> None:
        """Replace all that the journal holds, or raise `StorageError` and leave it as it was."""
        save_state(self._path, state)
        self._size, self._overrides = self._path.stat().st_size, state.overrides

    def close(self) -> None:
        """Let another process open the journal."""
        if self._lock >= 0:
            os.close(self._lock)
            self._lock = -1


def _keep_copy(path: Path, torn_bytes: int) -> None:
    """Named by its content, so that starting again adds none. A full disk stops no robot."""
    content = path.read_bytes()
    copy = path.with_name(f"{path.name}.damaged-{zlib.crc32(content):08x}")
    try:
        write_files({copy: content})
        kept = f"The damaged file is kept as {copy}"
    except StorageError as error:
        kept = f"No copy of it could be kept: {error}"
    _log.warning(
        f"the journal's last write was cut short or damaged, as by a power cut; its {torn_bytes} "
        f"bytes are dropped, and all before them is used. {kept}"
    )


def _lock(path: Path) -> int:
    """On a file beside the journal, since a restart replaces the journal itself."""
    with storing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path.with_name(f".{path.name}.lock"), os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        raise InputError(f"{path}: another process is using this journal") from error
    return descriptor
