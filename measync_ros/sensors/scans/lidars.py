"""The scans of all lidars in time order, and the edges that wait for them."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from measync_ros.arrays import Floats
from measync_ros.graph.edges import Kind
from measync_ros.lie.planar import lifted
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.fields import SECOND, Message
from measync_ros.sensors.common.track import Track
from measync_ros.sensors.odometry.keyframes import Keyframe
from measync_ros.sensors.odometry.trail import Trail
from measync_ros.sensors.scans.keyscans import KIND, Keyscan, keyscans_in
from measync_ros.sensors.scans.loops import Loops
from measync_ros.sensors.scans.self_filter import SelfFilter
from measync_ros.sensors.scans.steps import Steps
from measync_ros.sensors.scans.submap_index import SubmapIndex
from measync_ros.sensors.scans.sweeps import Sweep, sweep_of
from measync_ros.sensors.scans.thinning import thinned
from measync_ros.settings.inputs import InputSettings

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

_THINNING = 50  # new frames, at least, between two looks for keyscans to drop
_MOST_QUEUED = 1000  # sweeps; more than one topic overtakes another by
_TOGETHER = SECOND // 2  # sweeps of different lidars that are nearer in time are matched as one
# Edges wait for scans until both this much of the odometry and this many batches have come without.
_PATIENCE, _PATIENT_BATCHES = 3 * SECOND, 10


@dataclass(frozen=True)
class Tracked:
    """What the scans of one batch amounted to."""

    drafts: list[Draft]
    attachments: tuple[Attachment, ...]
    warnings: list[str]


class Lidars:
    """Edges pass through `amend`, which puts tracked steps in place of the odometry's."""

    def __init__(
        self,
        settings: InputSettings,
        saved: Sequence[Attachment],
        latest: Keyframe | None,
        trail: Trail | None,
    ) -> None:
        self._settings, self._trail = settings, trail
        self.loops = Loops(keyscans_in(saved), settings.scan_hypotheses)
        self.settled = latest  # the latest keyframe whose edge is known
        self._attachments: list[Attachment] = []
        self._bodies: defaultdict[tuple[str, str], SelfFilter] = defaultdict(SelfFilter)
        self._steps = self._new_steps()
        self._queue: list[tuple[int, int, Sweep]] = []
        self._arrivals = itertools.count()
        self._group: list[Sweep] = []  # of different lidars, not yet matched
        self._held: deque[Draft] = deque()
        self._amended: dict[int, Draft | None] = {}  # by the `id` of an edge; None while it waits
        self._originals: dict[int, Draft] = {}  # the edges that wait, by their keyframe
        self._quiet_batches, self._silent = 0, False
        self._thinned_at = 0  # frames

    @property
    def holding(self) -> bool:
        return bool(self._held)

    def put_first(self, loops: Iterable[Draft]) -> None:
        """Their frames are in the graph, so they need not wait behind a newer keyframe."""
        self._held.extendleft(reversed(list(loops)))

    def take_scan(
        self, topic: str, scan: Message, stamp: int, body_T_lidar: Floats, odometry: Track
    ) -> None:
        """Queue a `LaserScan`, or raise as `sweep_of` does."""
        sweep = sweep_of(topic, scan, stamp, body_T_lidar, odometry)
        self._quiet_batches, self._silent = 0, False
        heapq.heappush(self._queue, (sweep.stamp, next(self._arrivals), sweep))
        self._track(leave=_MOST_QUEUED)

    def take_keyframe(self, keyframe: Keyframe, edge: Draft | None) -> None:
        """Its edge is to come to `amend` too."""
        if edge is None or edge.kind != Kind.ODOMETRY or keyframe.after_loss:
            self.flush()
            self._steps = self._new_steps()
        if edge:
            self._originals[keyframe.frame], self._amended[id(edge)] = edge, None
        self._steps.pending.append((keyframe, edge))

    def flush(self) -> None:
        """Wait for no more scans of what has been driven so far."""
        self._track(leave=0)
        self._match_group()
        self._steps.settle(math.inf)

    def amend(self, drafts: Sequence[Draft], now: float) -> Tracked:
        """The edges that can go, in their order. `now` is the stamp of the latest pose."""
        self._track(leave=0)
        self._quiet_batches += 1
        pending, warnings = self._steps.pending, []
        overdue = bool(pending) and now - pending[0][0].stamp > _PATIENCE
        if overdue and self._quiet_batches > _PATIENT_BATCHES and not self._silent:
            self._silent = True
            topics = " or ".join(self._settings.scan_topics)
            warnings.append(f"no usable scan on {topics}: going on by odometry alone")
        if self._silent:
            self.flush()
        self._held += drafts
        ready = []
        while self._held and (draft := self._amended.get(id(self._held[0]), self._held[0])):
            self._amended.pop(id(self._held.popleft()), None)
            ready.append(draft)
        attachments, self._attachments = tuple(self._attachments), []
        return Tracked(ready, attachments, warnings)

    def thin(self, sync: Synchronizer, attachments: list[Attachment]) -> list[Attachment]:
        """Drop the keyscans that a lifelong map does not need, and give what stays of those."""
        if sync.frame_count < self._thinned_at + max(_THINNING, sync.active_frames // 4):
            return attachments
        self._thinned_at, scans = sync.frame_count, self.loops.submaps.scans()
        solution = sync.solution(sync.active(scan.frame for scan in scans))
        kept = thinned(scans, solution, set(sync.active()), self._settings.retirement_distance)
        if len(kept) == len(scans):
            return attachments
        submaps = SubmapIndex()
        for scan in kept:
            submaps.add(scan)
        self.loops.submaps = submaps  # only now, since a search may be reading them
        given = kept[: len(kept) - len(self._attachments)]
        return [each for each in attachments if each.kind != KIND] + [s.attachment() for s in given]

    def _new_steps(self) -> Steps:
        return Steps(self._settings, self._bodies, self._on_edge, self._on_keyscan)

    def _track(self, leave: int) -> None:
        while len(self._queue) > leave:
            sweep = heapq.heappop(self._queue)[2]
            repeated = any(sweep.lidar == other.lidar for other in self._group)
            if repeated or (
                self._group and not 0 <= sweep.stamp - self._group[0].stamp < _TOGETHER
            ):
                self._match_group()
            self._group.append(sweep)
            if len(self._group) >= max(len(self._settings.scan_topics), len(self._bodies)):
                self._match_group()

    def _match_group(self) -> None:
        group, self._group = self._group, []
        if group:
            self._steps.follow(group)
        for sweep in group:
            if self._trail and (placement := self._steps.placement(sweep)):
                self._trail.place(sweep.stamp, placement[0], tuple(lifted(placement[1]).tolist()))

    def _on_edge(self, keyframe: Keyframe, edge: Draft | None) -> None:
        self.settled = keyframe
        if edge:
            self._amended[id(self._originals.pop(keyframe.frame))] = edge

    def _on_keyscan(self, scan: Keyscan) -> None:
        assert self.settled  # the keyframe of this scan
        if self._settings.mode != "localization":
            self.loops.add(scan, self.settled.stamp)
        self._attachments.append(scan.attachment())
