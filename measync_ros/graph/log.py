"""Every edge as it was given."""

from measync_ros.arrays import put
from measync_ros.errors import InputError
from measync_ros.graph.checks import MAX_FRAMES
from measync_ros.graph.table import EdgeTable

_EDGE_COLUMNS, _ROW_COLUMNS = ("kinds", "stamps"), ("ends", "weights", "poses", "information")


class EdgeLog:
    """An `EdgeTable` that grows in amortised constant time."""

    def __init__(self) -> None:
        empty = EdgeTable.joined([])
        self._offsets = empty.offsets.copy()
        self._columns = {name: getattr(empty, name) for name in _EDGE_COLUMNS + _ROW_COLUMNS}
        self._frames: set[int] = set()
        self.count = 0

    def append(self, table: EdgeTable) -> None:
        """Add all the edges or, past the limit on frames, none."""
        new = set(table.ends.ravel().tolist()).difference(self._frames)
        if len(self._frames) + len(new) > MAX_FRAMES:
            raise InputError(f"the graph would have more than the limit of {MAX_FRAMES} frames")
        if not len(table):
            return
        self._frames |= new
        rows = int(self._offsets[self.count])
        self._offsets = put(self._offsets, self.count, table.offsets + rows)
        for name, column in self._columns.items():
            start = self.count if name in _EDGE_COLUMNS else rows
            self._columns[name] = put(column, start, getattr(table, name))
        self.count += len(table)

    def view(self, start: int, stop: int) -> EdgeTable:
        """Those edges, sharing the log's memory."""
        offsets = self._offsets[start : stop + 1]
        return EdgeTable(
            offsets - offsets[0] if start else offsets,
            *(self._columns[name][start:stop] for name in _EDGE_COLUMNS),
            *(self._columns[name][offsets[0] : offsets[-1]] for name in _ROW_COLUMNS),
        )
