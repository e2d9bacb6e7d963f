"""The state folder: the journal, saved maps and exported results."""

import math
import os
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from measync_ros.errors import InputError
from measync_ros.graph.overrides import Overrides
from measync_ros.graph.table import EdgeTable
from measync_ros.io.atomic import remove_drafts, require_folder
from measync_ros.io.state.journal import Journal
from measync_ros.io.state.records import SUFFIX, SavedMap
from measync_ros.sensors.common.attachments import Attachment

# Bytes, and a share of its size. A restart solves what has been appended, so that is kept short.
_LEAST_GROWTH, _GROWTH = 2**20, 0.125
# Other rewrites are rationed, to spare flash memory: bytes a second, and the least s for one.
_WRITE_RATE, _LEAST_PERIOD = 2**17, 5.0
_ADVANCE = 2  # rewrites that a settled solution may take ahead of the ration
_DEFAULT_NAME = "map"
_PLAIN_NAME = re.compile(r"\w[\w .+-]{0,99}")


def default_folder(node_name: str) -> Path:
    """Where a node without a `state_folder` saves: under ROS's home, by its full name."""
    return Path(os.environ.get("ROS_HOME") or "~/.ros") / node_name.lstrip("/")


class Folder:
    """Anyone on the DDS domain can call the services, so no name may lead out of it."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().resolve()

    def state_path(self, name: str) -> Path:
        return self._inside(_plain(name).removesuffix(SUFFIX) + SUFFIX)

    def export_path(self, name: str) -> Path:
        return self._inside(f"exports/{_plain(name)}")

    def _inside(self, relative: str) -> Path:
        path = self.path / relative
        if path.resolve() != path:
            raise InputError(f"{path} is a link, and links are not followed")
        return path


class Storage:
    """The journal in a folder, and when it may be rewritten."""

    def __init__(self, folder: Path, group: str) -> None:
        require_folder(folder)
        self._journal = Journal(folder / "journal", group)
        remove_drafts(folder)
        # Bytes in the journal when it was last to be rewritten.
        self._base = self._journal.size if self._journal.recovered.solution else 0
        self._paid_at = -math.inf  # when the ration will have covered the rewrites so far
        self._unwritten: list[EdgeTable] = []
        self._unattached: list[Attachment] = []

    @property
    def behind(self) -> bool:
        """Whether a write failed, so that some edges are not yet on disk."""
        return bool(self._unwritten)

    @property
    def overgrown(self) -> bool:
        """Whether the journal has grown by enough to be worth rewriting, whatever the ration."""
        return self._journal.size > self._base + max(_LEAST_GROWTH, _GROWTH * self._base)

    def take_recovered(self) -> SavedMap:
        """What the journal held at the start. It is given once, so that its memory is let go."""
        state = self._journal.recovered
        self._journal.recovered = SavedMap(EdgeTable.joined([]), state.group)
        return state

    def next_rewrite(self, settled: bool) -> float:
        """When the ration allows one, on the monotonic clock."""
        return self._paid_at - settled * _ADVANCE * self._period

    def record(
        self,
        edges: EdgeTable,
        frontend: dict[str, Any],
        attachments: Sequence[Attachment] = (),
        overrides: Overrides | None = None,
    ) -> None:
        """Journal the edges. After a StorageError they are written by the next call."""
        self._unwritten = [EdgeTable.joined([*self._unwritten, edges])]
        self._unattached += attachments
        self._journal.append(self._unwritten[0], frontend, self._unattached, overrides)
        self._unwritten, self._unattached = [], []

    def restart(self, state: SavedMap) -> None:
        """Make `state` what the node resumes from."""
        rationed = not self.overgrown
        try:
            self._journal.restart(state)
        finally:
            self._base = self._journal.size
            if rationed:
                now = time.monotonic()
                self._paid_at = min(max(self._paid_at, now), now + _ADVANCE * self._period)
                self._paid_at += self._period
        self._unwritten, self._unattached = [], []

    def close(self) -> None:
        self._journal.close()

    @property
    def _period(self) -> float:
        return max(self._base / _WRITE_RATE, _LEAST_PERIOD)


def _plain(name: str) -> str:
    if name and not _PLAIN_NAME.fullmatch(name):
        raise InputError(
            f"{name[:200]!r} is not a plain name of at most 100 letters, digits, spaces and "
            "_.+-. The services reach only the state folder."
        )
    return name or _DEFAULT_NAME
