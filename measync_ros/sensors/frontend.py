"""The one conversion from messages to checked edges."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from measync_ros.errors import InputError
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.sensors.common import timeline, topics
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.drafts import Draft, draft_of, sift
from measync_ros.sensors.common.fields import Message, seconds, stamp_of
from measync_ros.sensors.common.ids import FIXES, KEYFRAMES, range_of
from measync_ros.sensors.common.memory import recall, state_of, tie
from measync_ros.sensors.common.mounts import Mounts
from measync_ros.sensors.common.waiting import NotYet, Waiting
from measync_ros.sensors.observations import Observations
from measync_ros.sensors.odometry.calibration import Calibration
from measync_ros.sensors.odometry.keyframes import Keyframe
from measync_ros.sensors.odometry.readings import Reading, Readings
from measync_ros.sensors.odometry.runs import Runs
from measync_ros.sensors.odometry.trail import Trail
from measync_ros.sensors.stacks import Stacks
from measync_ros.settings.inputs import InputSettings

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer
    from measync_ros.sensors.scans.lidars import Lidars


@dataclass(frozen=True)
class Intake:
    """What some messages amounted to."""

    edges: EdgeTable
    keyframes: tuple[Keyframe, ...]  # the first of a run enters the graph with its first edge
    refusals: tuple[str, ...]  # each names a message and what was wrong with it
    warnings: tuple[str, ...]
    attachments: tuple[Attachment, ...] = ()  # to be kept with the edges
    # Edges that their stack took back: the number of each, and how many edges had come by then.
    vanished: tuple[tuple[int, int], ...] = ()


class Frontend:
    """Feed it the messages of `subscriptions(settings)`. Topics may overtake each other.

    To go on from a saved map, give its edges, its attachments and what `state()` gave;
    and if it was compacted, the `earlier` frames.
    A `trail` is given every pose of the odometry.
    """

    def __init__(
        self,
        settings: InputSettings,
        saved: EdgeTable | None = None,
        state: dict[str, Any] | None = None,
        trail: Trail | None = None,
        attachments: Sequence[Attachment] = (),
        earlier: Sequence[int] = (),
    ) -> None:
        saved = EdgeTable.joined([]) if saved is None else saved
        memory = recall(saved, state or {}, earlier)
        self._settings, self._trail = settings, trail
        self._types = {wanted.topic: wanted.type for wanted in topics.subscriptions(settings)}
        self._drafts: list[Draft] = []
        self._tables: list[EdgeTable] = []
        self._vanished: list[tuple[int, int]] = []
        self._edge_count = len(saved)
        self._keyframes: list[Keyframe] = []
        self._refusals: list[str] = []
        self._warnings: list[str] = []
        self._waiting = Waiting(self._refusals.append, self._warnings.append)
        self._mounts = Mounts(settings)
        warn = self._warnings.append
        self.calibration = Calibration(settings, memory.factors, warn)
        self._observations = Observations(settings, memory, self._mounts, self.calibration, warn)
        self._runs = Runs(
            settings,
            memory.next_keyframe,
            memory.latest,
            self._on_keyframe,
            self._on_break,
            warn,
            self.calibration,
        )
        self._readings = Readings(settings, self._mounts)
        self._mapping = settings.mode != "localization"  # else nothing is kept
        self._loose_origin = memory.loose_origin if self._mapping else None
        self._run_starts = dict(memory.run_starts)
        self.attachments = [each for each in attachments if each.kind != timeline.KIND]
        self.lidars = _lidars(settings, attachments, memory.latest, trail)
        self.timeline = timeline.Timeline.saved_in(attachments)
        self._extend_timeline(saved)
        self._stacks = Stacks(settings, saved, memory.links, self.timeline.stamps)

    @property
    def keyframes(self) -> list[Keyframe]:
        """Those of the current run, oldest first."""
        return self._runs.chain.keyframes if self._runs.chain else []

    @property
    def _base_frame(self) -> str:
        return self._readings.base_frame

    def state(self) -> dict[str, Any]:
        """What is needed beside the edges to resume. It is small, and fit for JSON."""
        datum, factors = self._observations.gnss.datum, self.calibration.factors
        latest = self.lidars.settled if self.lidars else self._runs.latest
        return state_of(latest, self._run_starts, datum, factors, self._stacks.runs())

    def feed(self, messages: Iterable[tuple[str, Message]], found: Iterable[Draft] = ()) -> Intake:
        """Take `(topic, message)` pairs. Bad messages are refused one by one, never raised.

        A measure may come as its `Draft`. `found` are the loops that `searches` gave.
        """
        if self.lidars:
            self.lidars.put_first(found)
        for topic, message in messages:
            self._take(topic, message)
            self._waiting.serve()
        return self._intake()

    def finish(self) -> Intake:
        """No more will come: end the trajectory, and refuse what is still waiting."""
        self._mounts.now = math.inf
        self._waiting.serve()
        self._runs.close()
        self._drafts += self._observations.gnss.restart()
        self._refusals += self._waiting.abandon()
        self.release()
        return self._intake()

    def without(self, intake: Intake, refused: Sequence[int]) -> Intake:
        """The last intake, less the edges at these rising places, which the graph turned away."""
        first = self._edge_count - len(intake.edges)
        self._edge_count -= len(refused)
        gone = set(refused)

        def moved_up(count: int) -> int:
            return count - bisect_left(refused, count - first)

        self._stacks.mirror.renumber(lambda n: None if n - first in gone else moved_up(n))
        vanished = [
            (moved_up(n), moved_up(at)) for n, at in intake.vanished if n - first not in gone
        ]
        edges = intake.edges.take(np.delete(np.arange(len(intake.edges)), list(refused)))
        return replace(intake, edges=edges, vanished=tuple(vanished))

    @property
    def holding(self) -> bool:
        """Whether edges wait for a scan."""
        return bool(self.lidars and self.lidars.holding)

    def release(self) -> None:
        """Let those go with the next intake."""
        if self.lidars:
            self.lidars.flush()

    def searches(
        self, sync: Synchronizer, most: float = math.inf
    ) -> list[Callable[[], Draft | None]]:
        """The loop searches that an update has made possible. Any one thread may run them."""
        if self.lidars and self._settings.mode == "lifelong":
            self.attachments = self.lidars.thin(sync, self.attachments)
        return self.lidars.loops.searches(sync, most) if self.lidars else []

    def closures(self, found: Iterable[Draft | None]) -> EdgeTable:
        """The edges of finished searches."""
        return sift([draft for draft in found if draft], self._settings).edges

    def _take(self, topic: str, message: Message) -> None:
        match self._types[topic]:
            case topics.MEASURE_TYPE:
                self._take_measure(message if isinstance(message, Draft) else draft_of(message))
            case kind if kind in topics.GRAPH_TYPES:
                self._take_graph(topic, message)
            case topics.CAMERA_TYPE:
                self._observations.cameras[topic] = message
            case topics.TRANSFORMS_TYPE:
                self._hear_transforms(topic, message)
            case topics.ODOMETRY_TYPE:
                self._mounts.now = stamp = stamp_of(message.header)
                child = getattr(message, "child_frame_id", "")
                self._waiting.add(topic, child, stamp, partial(self._follow_pose, message), 0)
            case topics.GNSS_TYPE if not self._observations.gnss.has_fix(topic, message):
                pass
            case _ if getattr(message, "detections", True):
                stamp, job = stamp_of(message.header), partial(self._attach, topic, message)
                self._waiting.add(topic, message.header.frame_id, stamp, job, rank=stamp)

    def _take_measure(self, draft: Draft) -> None:
        if self._settings.odometry_topic and draft.kind == Kind.ODOMETRY:
            newest = self._runs.latest.frame if self._runs.latest else 0
            for frame in (candidate.to_frame for candidate in draft.candidates):
                reserved = range_of(frame) in (KEYFRAMES, FIXES)
                if reserved and frame != newest and frame not in self.timeline.stamps:
                    self._refusals.append(f"{draft}: ids with this top byte are made by the node")
                    return
        self._drafts.append(draft)

    def _take_graph(self, topic: str, message: Message) -> None:
        self._sift(self._drafts)  # the links' numbers follow theirs
        self._drafts.clear()
        change = self._stacks.take(topic, message, self._edge_count)
        self._run_starts |= change.starts
        self._emit(change.edges)
        self._vanished += [(edge, self._edge_count) for edge in change.vanished]
        self._refusals += change.refusals
        self._warnings += change.warnings

    def _hear_transforms(self, topic: str, message: Message) -> None:
        if not message.transforms:
            return
        stamp = stamp_of(message.transforms[0].header)
        try:
            self._mounts.hear(message, topics.is_static(topic))
        except InputError as error:
            self._refusals.append(f"{topic} at {seconds(stamp)}: {error}")
        else:
            if topic == self._settings.odometry_topic:
                self._waiting.add(topic, "", stamp, partial(self._follow_tf, message), 0)

    def _follow_tf(self, message: Message) -> None:
        for reading in self._readings.of_transforms(message):
            self._follow(reading)

    def _follow_pose(self, message: Message) -> None:
        self._follow(self._readings.of_pose(message))

    def _follow(self, reading: Reading) -> None:
        self._runs.push(reading)
        if self._trail and self._runs.chain:
            self._trail.follow(self._runs.chain)

    def _attach(self, topic: str, message: Message) -> None:
        if (chain := self._runs.chain) is None:
            raise NotYet(f"odometry on {self._settings.odometry_topic}")
        stamp, kind = stamp_of(message.header), self._types[topic]
        if stamp == 0 < chain.track.stamps[0]:  # as in tf, time zero means the latest
            stamp = chain.track.stamps[-1]
        if self.lidars and kind == topics.SCAN_TYPE:
            chain.keyframe_before(stamp)  # raises unless the odometry had a pose then
            body_T_lidar = self._mounts.between(self._base_frame, message.header.frame_id, stamp)
            self.lidars.take_scan(topic, message, stamp, body_T_lidar, chain.track)
            return
        observe = {
            topics.TAGS_TYPE: self._observations.tags,
            topics.OBJECTS_TYPE: self._observations.objects,
            topics.POSE_TYPE: self._observations.absolute_pose,
            topics.GNSS_TYPE: self._observations.gnss_fix,
        }[kind]
        self._drafts += observe(topic, message, chain.motion_to(stamp), self._base_frame)

    def _on_keyframe(self, keyframe: Keyframe, edge: Draft | None) -> None:
        self._keyframes.append(keyframe)
        if self._settings.mode != "mapping" and self._runs.chain and not self._trail:
            self._runs.chain.forget()
        if self.lidars:
            self.lidars.take_keyframe(keyframe, edge)
        if edge:
            self._drafts.append(edge)
        if self._mapping and (edge is None or edge.kind != Kind.ODOMETRY):
            self._run_starts[keyframe.frame] = keyframe.stamp
        if edge is None or keyframe.after_loss:
            self._observations.gnss.note_break(keyframe.frame)

    def _on_break(self, cause: str, rewound: bool) -> None:
        if rewound:  # what is waiting belongs to a time that will come again, in another place
            self._refusals += self._waiting.abandon(keep=self._settings.odometry_topic)
        self._warnings.append(f"{cause}: a new run begins, to be joined by what it sees")

    def _intake(self) -> Intake:
        now = self._runs.chain.track.stamps[-1] if self._runs.chain else 0
        tracked = self.lidars.amend(self._drafts, now) if self.lidars else None
        if tracked:
            self._warnings += tracked.warnings
            self.attachments += tracked.attachments if self._mapping else ()
        self._sift(tracked.drafts if tracked else self._drafts)
        intake = Intake(
            EdgeTable.joined(self._tables),
            tuple(self._keyframes),
            tuple(self._refusals),
            tuple(self._warnings),
            tracked.attachments if tracked else (),
            tuple(self._vanished),
        )
        for done in (self._drafts, self._keyframes, self._refusals, self._warnings):
            done.clear()
        self._tables, self._vanished = [], []
        return intake

    def _sift(self, drafts: Sequence[Draft]) -> None:
        sifted = sift(drafts, self._settings)
        self._refusals += sifted.refusals
        self._warnings += sifted.repairs
        if self._loose_origin is not None and (sifted.edges.ends[:, 0] == WORLD).any():
            if self._observations.gnss.datum is None:  # else the world is the Earth
                origin = tie(self._loose_origin, self.timeline.stamp(self._loose_origin))
                self._emit(sift([origin], self._settings).edges)
            self._loose_origin = None
        self._emit(sifted.edges)

    def _emit(self, edges: EdgeTable) -> None:
        if len(edges):
            self._tables.append(edges)
            self._edge_count += len(edges)
            self._extend_timeline(edges)

    def _extend_timeline(self, edges: EdgeTable) -> None:
        if not self._mapping:
            return
        if self._run_starts:
            starts = np.array(list(self._run_starts), np.uint64)
            for frame in starts[np.isin(starts, edges.ends)].tolist():
                if frame not in self.timeline.stamps:
                    self.timeline.mark(frame, self._run_starts[frame])
        self.timeline.add(edges)


def _lidars(
    settings: InputSettings,
    saved: Sequence[Attachment],
    latest: Keyframe | None,
    trail: Trail | None,
) -> Lidars | None:
    if not settings.scan_topics:
        return None
    from measync_ros.sensors.scans.lidars import Lidars  # only now, as it loads numba

    return Lidars(settings, saved, latest, trail)
