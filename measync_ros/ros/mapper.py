"""The node's work: take messages in, journal, update, publish. It runs on the worker's thread."""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message

from measync_ros.errors import Alarm, MeasyncError, SolverError
from measync_ros.estimates import Update
from measync_ros.graph.table import EdgeTable
from measync_ros.io.atomic import StorageError
from measync_ros.io.state.records import SavedMap
from measync_ros.io.state.saving import check_fit, starting_state
from measync_ros.pipeline.schedule import Tick, interleaved
from measync_ros.pipeline.session import Driver, Session
from measync_ros.report.history import History
from measync_ros.ros.diagnostics import Diagnostics
from measync_ros.ros.grid import Drawer
from measync_ros.ros.health import PATIENCE
from measync_ros.ros.inbox import Inbox, RawMessage
from measync_ros.ros.outputs import Outputs
from measync_ros.ros.parameters import Parameters
from measync_ros.ros.reading import read_measure
from measync_ros.ros.storage import Folder, Storage, default_folder
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.topics import MEASURES
from measync_ros.sensors.frontend import Intake

_BATCH = 5000  # messages an update takes in at most: about half a second of decoding
_MAP_SHARE = 0.1  # of the time, at most, goes to the path and markers of a large map
# Edges not yet solved, or their share, below which the journal may be rewritten.
_CAUGHT_UP, _CAUGHT_UP_SHARE = 256, 0.125
_WORTH_SAVING = 1.0  # s of solving
_JOURNAL_RETRY = 1.0  # s
# No edge is held back after this many s without any message, or without the sensors' clock moving.
_SILENCE, _STALL = 2.0, 10.0
_MOST_TICKS = 4  # in one batch. With more the node is behind, and makes one update of them all.
_HISTORY_SHARE = 0.01  # of the time, at most, goes to the report's moments of a large map


class Mapper(Driver):
    """`step` does what is due, and `due` says when that will be."""

    def __init__(
        self, node: Node, parameters: Parameters, outputs: Outputs, diagnostics: Diagnostics
    ) -> None:
        self._log = node.get_logger()
        self._parameters, self._outputs, self._diagnostics = parameters, outputs, diagnostics
        settings = parameters.settings
        self.inbox = Inbox(settings.backlog_limit)
        self.folder = Folder(
            settings.state_folder or default_folder(node.get_fully_qualified_name())
        )
        self.storage = None
        if settings.state_folder:
            self.storage = Storage(self.folder.path, settings.solved_group)
        self._latched: dict[RawMessage, None] = {}  # sent only once, but each session needs them
        self._last_step = self._last_message = self._last_progress = self._next_map = -math.inf
        self._stale, self._map_stale = True, False
        self._opening = True  # a saved solution goes out before any update
        self._unsaved = 0.0  # s of solving that a restart from the journal would repeat
        self._ticks: deque[Tick] = deque()
        self._lacking: dict[int, float] = {}  # since when each blocked message has waited
        self.session = self._resume()
        self._drawer = Drawer(settings.map_resolution, outputs.publish_grid)

    @property
    def backlog(self) -> int:
        """Messages not yet decoded, edges not yet solved, and searches. Any thread may ask."""
        return len(self.inbox) + self.session.sync.backlog + self.session.jobs.backlog

    def due(self) -> float:
        """On the monotonic clock; infinite while there is nothing to do."""
        settings, sync = self._parameters.settings, self.session.sync
        times = [self._rewrite_due()]
        if len(self.inbox) or self._ticks or sync.busy or self._stale or self.session.jobs.running:
            times.append(0.0)
        if self.session.frontend.holding:
            times.append(self._release_due())
        elif not sync.settled:
            times.append(self._last_progress + settings.settle_time)
        if self._map_stale:
            times.append(self._next_map)
        if self.storage and self.storage.behind:
            times.append(self._last_step + _JOURNAL_RETRY)
        return max(min(times), self._last_step + settings.update_period)

    def step(self) -> None:
        """Take a batch in, descend from the last solution, and publish what changed."""
        self._last_step = time.monotonic()
        session, sync = self.session, self.session.sync
        if len(self.inbox):
            self._diagnostics.note(settled=False)
        settled = sync.settled
        if self._opening and sync.frame_count:
            self._take_in()
            self._last_progress = self._last_step
        else:
            self._advance()
        self._opening = False
        if self._stale:
            self._stale, self._map_stale = False, sync.edge_count > 0
            self._outputs.publish_changes(session)
        self._outputs.publish_estimate(session)
        self._outputs.correction.stand_in(session.frontend.robot)
        self._flag_lacks()
        if time.monotonic() >= self._rewrite_due():
            self._rewrite_journal()
        just_settled = sync.settled and not settled
        if self._map_stale and (just_settled or time.monotonic() >= self._next_map):
            self._publish_map()
        unfinished = (
            self._map_stale or session.jobs.running or (session.frontend.holding and self._idle())
        )
        self._diagnostics.note(
            frames=sync.frame_count,
            active_frames=sync.active_frames,
            edges=sync.edge_count,
            noise_scale=sync.noise_scale,
            device=sync.device,
            device_fault=sync.device_fault,
            settled=sync.settled and not unfinished,
            **{
                f"noise_scale.{own.source}.{part}": scale
                for own in sync.noise_scales
                for part, scale in (("translation", own.translation), ("rotation", own.rotation))
                if scale is not None
            },
        )
        if just_settled:
            self._diagnostics.publish()

    def on_intake(self, intake: Intake) -> None:
        for cause in intake.refusals:
            self._diagnostics.refuse(cause)
        for warning in intake.warnings:
            (self.warn if isinstance(warning, Alarm) else self._log.warning)(warning)
        if len(intake.edges):
            self._last_progress = time.monotonic()
        news = len(intake.edges) or intake.keyframes or intake.withdrawn or intake.attachments
        behind = self.storage and self.storage.behind
        if (news or behind) and not self._parameters.settings.map_is_fixed:
            self._journal(intake.edges, intake.attachments)
            self._stale = True
        self._outputs.publish_keyframes(intake.keyframes)

    def on_update(self, update: Update) -> None:
        self._diagnostics.note(update_time=update.seconds, stop_reason=update.stop_reason.value)
        self._stale, self._unsaved = True, self._unsaved + update.seconds

    def on_failure(self, error: SolverError) -> None:
        raise error  # the worker reports it, and tries again later

    def warn(self, text: str) -> None:
        self._diagnostics.warn(text)

    def refresh(self) -> None:
        """Publish again at the next step, although no edge has come."""
        self._stale = True

    def retune(self) -> None:
        self.session.sync.retune(self._parameters.settings)
        self.session.schedule.settings = self._parameters.settings
        self._outputs.clouds.owes_all_clouds = True
        self.refresh()

    def take_backlog(self) -> None:
        """Accept and journal what is waiting now, without an update."""
        for _ in range(math.ceil(len(self.inbox) / _BATCH) or 1):
            self._take_in()

    def keep_override(self) -> None:
        """Journal what was just withdrawn, pinned or restored."""
        self._diagnostics.note(settled=self.session.sync.settled)
        self._journal(EdgeTable.joined([]))

    def replace(self, saved: SavedMap) -> None:
        """Go on with another map. The backlog belonged to the old one, and is dropped."""
        session = self._session_from(saved)
        if self.storage:
            self.storage.restart(session.state())
        self._take_raw(len(self.inbox))
        self._ticks.clear()
        self.session, self._stale, self._next_map = session, True, -math.inf
        self._opening, self._unsaved = True, 0.0
        session.take(self._decoded(self._latched))
        self._drawer.close()
        self._drawer = Drawer(self._parameters.settings.map_resolution, self._outputs.publish_grid)
        self._outputs.clear()
        self._diagnostics.forget()

    def close(self) -> None:
        self._drawer.close()
        if self.storage:
            self.take_backlog()
            self.session.release()
            if self._keeps_solution() and self._unsaved:
                self._rewrite_journal()
            self.storage.close()

    def _resume(self) -> Session:
        settings = self._parameters.settings
        if not self.storage:
            return self._session_from(starting_state(settings))
        try:
            localising, recovered = settings.map_is_fixed, self.storage.take_recovered()
            if settings.map_file and (localising or not recovered.edge_count):
                session = self._session_from(starting_state(settings))
                if not localising:
                    self.storage.restart(session.state())
                return session
            session = self._session_from(recovered)
        except MeasyncError:
            self.storage.close()
            raise
        if session.sync.edge_count:
            self._log.info(f"Resuming with {session.sync.edge_count} edges from the journal")
        if settings.map_file:
            self._log.warning("map_file is not read, since the journal holds a map")
        return session

    def _session_from(self, saved: SavedMap) -> Session:
        check_fit(settings := self._parameters.settings, saved)
        return Session(settings, saved, self, live=True, history=History(share=_HISTORY_SHARE))

    def _take_raw(self, most: int) -> list[RawMessage]:
        waiting = self.inbox.take(most)
        own = self._parameters.settings.tf_topic  # the node hears its own tf
        if any(raw.topic != own for raw in waiting):
            self._last_message = time.monotonic()
        self._latched.update((raw, None) for raw in waiting if raw.latched)
        return waiting

    def _read_batch(self) -> None:
        """Decode the next messages, and cut them into ticks."""
        schedule, messages = self.session.schedule, self._decoded(self._take_raw(_BATCH))
        ticks = list(schedule.ticks(interleaved(messages, schedule.settings.motion_topic)))
        if len(ticks) > _MOST_TICKS:
            ticks = [Tick(ticks[-1].stamp, [pair for tick in ticks for pair in tick.messages])]
        self._ticks += ticks

    def _take_in(self) -> None:
        """A batch, without an update."""
        self._read_batch()
        while self._ticks:
            self.session.schedule.begin(self._ticks[0])
            self.session.take(self._ticks.popleft().messages)

    def _advance(self) -> None:
        """A batch by the session's schedule. While the input pauses, the wall clock stands in."""
        session, budget = self.session, self._parameters.settings.update_budget
        self._read_batch()
        if paused := not self._ticks:
            session.take(())
        while self._ticks:
            before = session.schedule.now
            session.advance(self._ticks.popleft(), budget)
            if session.schedule.now != before:
                self._last_progress = max(self._last_progress, self._last_step)
        if session.frontend.holding and time.monotonic() >= self._release_due():
            session.release()
        review = self._idle() and not session.frontend.holding
        if paused or review:
            session.step(budget, review)

    def _flag_lacks(self) -> None:
        """Messages that have waited long, as for a transform that never comes."""
        now, lacks = time.monotonic(), self.session.frontend.robot.waiting.lacks()
        self._lacking = {task: self._lacking.get(task, now) for task in lacks}
        long = [lacks[task] for task, since in self._lacking.items() if now > since + PATIENCE]
        self._diagnostics.flag("waiting", "; ".join(long))

    def _idle(self) -> bool:
        """Whether no edge has come, and the sensors' clock has stood, for `settle_time`."""
        return time.monotonic() >= self._last_progress + self._parameters.settings.settle_time

    def _release_due(self) -> float:
        return min(self._last_message + _SILENCE, self._last_progress + _STALL)

    def _journal(self, edges: EdgeTable, attachments: Sequence[Attachment] = ()) -> None:
        """A full disk must not stop the robot, so the map goes on while diagnostics say ERROR."""
        if self.storage:
            try:
                self.storage.record(
                    edges, self.session.frontend.notes(), attachments, self.session.sync.overrides
                )
                self._diagnostics.recover("journal")
            except StorageError as error:
                self._diagnostics.fail("journal", str(error))

    def _keeps_solution(self) -> bool:
        settings = self._parameters.settings
        return settings.objective == "posterior" and not settings.map_is_fixed

    def _rewrite_due(self) -> float:
        """When the journal is to start anew from the present solution and compacted map."""
        storage, sync = self.storage, self.session.sync
        behind = sync.backlog > max(_CAUGHT_UP, _CAUGHT_UP_SHARE * sync.edge_count)
        if not storage or behind or not self._keeps_solution():
            return math.inf
        worth = self._unsaved >= _WORTH_SAVING
        if storage.overgrown and (worth or sync.snapshot()):
            return 0.0
        return storage.next_rewrite(sync.settled) if worth else math.inf

    def _rewrite_journal(self) -> None:
        """A failure leaves the journal as it was, and it goes on growing."""
        assert self.storage
        try:
            self.storage.restart(self.session.state())
            self._unsaved = 0.0
            self._diagnostics.recover("journal")
            self._diagnostics.recover("journal's rewrite")
        except StorageError as error:
            self._unsaved = math.inf  # so that it is tried again
            self._diagnostics.fail("journal's rewrite", str(error))

    def _decoded(self, waiting: Iterable[RawMessage]) -> Iterator[tuple[str, Any]]:
        for raw in waiting:
            if raw.topic == MEASURES and (draft := read_measure(raw.data)):
                yield raw.topic, draft
                continue
            try:
                message = deserialize_message(raw.data, raw.type)
            except (RuntimeError, ValueError, MemoryError) as error:
                self._diagnostics.refuse(f"a message on {raw.topic} that is damaged: {error}")
            else:
                yield raw.topic, message

    def _publish_map(self) -> None:
        start, self._map_stale = time.monotonic(), False
        self._outputs.publish_map(self.session)
        self._map_stale = not self._drawer.draw(self.session)
        spent = time.monotonic() - start
        self._next_map = start + max(self._parameters.settings.map_period, spent / _MAP_SHARE)
