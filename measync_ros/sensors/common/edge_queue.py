"""Where the sensors put their edges, which leave in that order."""

from collections import deque
from dataclasses import dataclass
from itertools import groupby

from measync_ros.graph.table import EdgeTable
from measync_ros.sensors.common.drafts import Draft, sift
from measync_ros.settings.inputs import InputSettings


@dataclass(eq=False, slots=True)
class EdgeHandle:
    """A sensor's hold on one edge."""

    draft: Draft | None = None  # until it leaves the queue
    held: bool = False  # it is to be replaced, and all later edges wait for that
    number: int | None = None  # once the backend has accepted it
    topic: str = ""  # of the sensor that measured it

    def replace(self, draft: Draft) -> None:
        """Give a held edge its final form, and let it go."""
        self.draft, self.held = draft, False


@dataclass(frozen=True)
class CheckedEdges:
    """Edges that are sound, each with its handle."""

    table: EdgeTable
    handles: list[EdgeHandle]


class EdgeQueue:
    """What is wrong with an edge is appended to `refusals` or `warnings` when it leaves."""

    def __init__(self, settings: InputSettings, refusals: list[str], warnings: list[str]) -> None:
        self._settings, self._refusals, self._warnings = settings, refusals, warnings
        self._entries: deque[EdgeHandle | CheckedEdges] = deque()
        self.withdrawn: list[EdgeHandle] = []  # that their sensors have taken back

    def __bool__(self) -> bool:
        return bool(self._entries)

    def add(self, draft: Draft) -> EdgeHandle:
        self._entries.append(handle := EdgeHandle(draft, topic=draft.topic))
        return handle

    def add_checked(self, edges: CheckedEdges) -> None:
        self._entries.append(edges)

    def take(self) -> CheckedEdges:
        """The sound edges before the first that is held."""
        ready = []
        while self._entries and not getattr(self._entries[0], "held", False):
            ready.append(self._entries.popleft())
        parts: list[CheckedEdges] = []
        for _, alike in groupby(ready, type):
            entries = list(alike)
            unchecked = [entry for entry in entries if isinstance(entry, EdgeHandle)]
            checked = [entry for entry in entries if isinstance(entry, CheckedEdges)]
            parts += checked or [self._check(unchecked)]
        handles = [handle for part in parts for handle in part.handles]
        return CheckedEdges(EdgeTable.joined([part.table for part in parts]), handles)

    def _check(self, handles: list[EdgeHandle]) -> CheckedEdges:
        sifted = sift([handle.draft for handle in handles if handle.draft], self._settings)
        self._refusals += sifted.refusals
        for cause, (count, first) in sifted.repairs.items():
            self._warnings.append(f"{count} edge(s) with {cause}, first {first}")
        for handle in handles:
            handle.draft = None
        return CheckedEdges(sifted.edges, [handles[k] for k in sifted.kept])
