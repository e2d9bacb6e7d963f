"""The node's work: take messages in, journal, update, publish. It runs on the worker's thread."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message

from measync_ros.errors import MeasyncError
from measync_ros.graph.table import EdgeTable
from measync_ros.io.atomic import StorageError
from measync_ros.io.state.saving import starting_state
from measync_ros.pipeline.ordering import interleaved
from measync_ros.ros.diagnostics import Diagnostics
from measync_ros.ros.inbox import Inbox, RawMessage
from measync_ros.ros.locating import Locating, session_for
from measync_ros.ros.outputs import Outputs
from measync_ros.ros.parameters import Parameters
from measync_ros.ros.reading import read_measure
from measync_ros.ros.scans import Drawer
from measync_ros.ros.session import Session
from measync_ros.ros.storage import Storage
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.topics import MEASURES, TRANSFORMS

_BATCH = 5000  # messages an update takes in at most: about half a second of decoding
_MAP_SHARE = 0.1  # of the time, at most, goes to the path and markers of a large map
# Edges not yet solved, or their share, below which the journal may be rewritten.
_CAUGHT_UP, _CAUGHT_UP_SHARE = 256, 0.125
_WORTH_SAVING = 1.0  # s of solving
_JOURNAL_RETRY = 1.0  # s
_SILENCE = 2.0  # s without any message, after which no edge waits for a scan


class Mapper:
    """`step` does what is due, and `due` says when that will be."""

    def __init__(
        self, node: Node, parameters: Parameters, outputs: Outputs, diagnostics: Diagnostics
    ) -> None:
        self._log = node.get_logger()
        self._parameters, self._outputs, self._diagnostics = parameters, outputs, diagnostics
        settings = parameters.settings
        self.inbox = Inbox(settings.backlog_limit)
        self.storage = None
        if settings.state_folder:
            self.storage = Storage(settings.state_folder, settings.solved_group)
        self._latched: dict[
            RawMessage, None
        ] = {}  # they come only once, and each session needs them
        self._last_step = self._last_message = self._last_edge = self._next_map = -math.inf
        self._stale, self._map_stale = True, False
        self._searching, self._opening = False, True
        self.session = self._resume()
        self._drawer = Drawer(settings.map_resolution, outputs.publish_grid)

    @property
    def backlog(self) -> int:
        """Messages not yet decoded, edges not yet solved, and searches. Any thread may ask."""
        return len(self.inbox) + self.session.sync.backlog + self.session.searcher.backlog

    def due(self) -> float:
        """On the monotonic clock; infinite while there is nothing to do."""
        settings, sync = self._parameters.settings, self.session.sync
        times = [self._rewrite_due()]
        if len(self.inbox) or sync.busy or self._stale or self._searching:
            times.append(0.0)
        if not sync.settled:
            times.append(self._last_edge + settings.settle_time)
        if self.session.holding:
            times.append(self._last_message + _SILENCE)
        if self._map_stale:
            times.append(self._next_map)
        if self.storage and self.storage.behind:
            times.append(self._last_step + _JOURNAL_RETRY)
        return max(min(times), self._last_step + settings.update_period)

    def step(self) -> None:
        """Take a batch in, descend from the last solution, and publish what changed."""
        self._last_step = time.monotonic()
        settings, sync = self._parameters.settings, self.session.sync
        if len(self.inbox):
            self._diagnostics.note(settled=False)
        self._take_in()
        if self.session.holding and self._last_step >= self._last_message + _SILENCE:
            self._release()
        opening, self._opening = self._opening and sync.frame_count > 0, False
        if opening:  # a saved solution goes out first, and the edges after it count as new
            self._last_edge = self._last_step
        quiet = self._last_step >= self._last_edge + settings.settle_time
        thorough = quiet and not sync.settled and not self._searching
        if (sync.busy or thorough) and not opening:
            update = self.session.update(settings.update_budget, thorough)
            self._diagnostics.note(update_time=update.seconds, stop_reason=update.stop_reason.value)
            self._stale = True
        for warning in self.session.take_warnings():
            self._log.warning(warning)
            self._diagnostics.caution(warning, log=False)
        if self._stale:
            self._stale, self._map_stale = False, sync.edge_count > 0
            self._outputs.publish_changes(self.session)
        self._searching = self.session.searcher.start()
        if time.monotonic() >= self._rewrite_due():
            self._rewrite_journal()
        just_settled = thorough and sync.settled
        if self._map_stale and (just_settled or time.monotonic() >= self._next_map):
            self._publish_map()
        unfinished = self._map_stale or self._searching or self.session.holding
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

    def refresh(self) -> None:
        """Publish again at the next step, although no edge has come."""
        self._stale = True

    def retune(self) -> None:
        self.session.sync.retune(self._parameters.settings)
        self._outputs.owes_all_clouds = True
        self.refresh()

    def take_backlog(self) -> None:
        """Accept and journal what is waiting now, without an update."""
        for _ in range(math.ceil(len(self.inbox) / _BATCH)):
            self._take_in()

    def finish_searches(self) -> None:
        """Solve what has come, and close every loop that it leads to."""
        if self.session.holding:
            self._release()
        while self.session.searcher.backlog:
            self.session.update(None, thorough=False)
            if not self.session.searcher.start():
                return
            self.session.searcher.wait()
            self._take_in(most=0)

    def keep_override(self) -> None:
        """Journal what was just withdrawn, pinned or restored."""
        self._diagnostics.note(settled=self.session.sync.settled)
        self._journal(EdgeTable.joined([]))

    def replace(self, session: Session) -> None:
        """Go on with another map. The backlog belonged to the old one, and is dropped."""
        if self.storage:
            self.storage.restart(session.state())
        self._take_raw(len(self.inbox))
        session.take(self._decoded(self._latched))
        self.session, self._stale, self._next_map = session, True, -math.inf
        self._opening = True
        self._drawer.close()
        self._drawer = Drawer(self._parameters.settings.map_resolution, self._outputs.publish_grid)
        self._outputs.clear()
        self._diagnostics.forget()

    def close(self) -> None:
        self._drawer.close()
        if self.storage:
            self.take_backlog()
            self._release()
            if self._keeps_solution() and self.session.unsaved:
                self._rewrite_journal()
            self.storage.close()

    def _resume(self) -> Session:
        settings = self._parameters.settings
        if not self.storage:
            return session_for(settings, starting_state(settings))
        try:
            localising, recovered = settings.mode == "localization", self.storage.take_recovered()
            if settings.map_file and (localising or not recovered.edge_count):
                session = session_for(settings, starting_state(settings))
                if not localising:
                    self.storage.restart(session.state())
                return session
            session = session_for(settings, recovered)
        except MeasyncError:
            self.storage.close()
            raise
        if self.storage.torn_bytes:
            self._log.warning("The journal's last write was cut short; it had not been published")
        if session.sync.edge_count:
            self._log.info(f"Resuming with {session.sync.edge_count} edges from the journal")
        if settings.map_file:
            self._log.warning("map_file is not read, since the journal holds a map")
        return session

    def _take_raw(self, most: int) -> list[RawMessage]:
        waiting = self.inbox.take(most)
        if any(raw.topic != TRANSFORMS for raw in waiting):  # the node hears its own tf
            self._last_message = time.monotonic()
        self._latched.update((raw, None) for raw in waiting if raw.latched)
        return waiting

    def _take_in(self, most: int = _BATCH) -> None:
        messages = self._decoded(self._take_raw(most))
        intake = self.session.take(interleaved(messages, self._parameters.settings.odometry_topic))
        for cause in intake.refusals:
            self._diagnostics.refuse(cause)
        for warning in intake.warnings:
            self._log.warning(warning)
        if len(intake.edges):
            self._last_edge = time.monotonic()
        if isinstance(self.session, Locating):
            self._outputs.publish_estimate(self.session)
        elif (
            len(intake.edges)
            or intake.keyframes
            or intake.vanished
            or intake.attachments
            or (self.storage and self.storage.behind)
        ):
            self._journal(intake.edges, intake.attachments)
            self._stale = True
        self._outputs.publish_keyframes(intake.keyframes)

    def _release(self) -> None:
        self.session.release()
        self._take_in(most=0)

    def _journal(self, edges: EdgeTable, attachments: Sequence[Attachment] = ()) -> None:
        """A full disk must not stop the robot, so the map goes on while diagnostics say ERROR."""
        if self.storage:
            try:
                self.storage.record(
                    edges, self.session.frontend.state(), attachments, self.session.sync.overrides
                )
                self._diagnostics.recover("journal")
            except StorageError as error:
                self._diagnostics.fail("journal", str(error))

    def _keeps_solution(self) -> bool:
        posterior = self._parameters.settings.objective == "posterior"
        return posterior and not isinstance(self.session, Locating)

    def _rewrite_due(self) -> float:
        """When the journal is to start anew from the present solution and compacted map."""
        storage, sync = self.storage, self.session.sync
        behind = sync.backlog > max(_CAUGHT_UP, _CAUGHT_UP_SHARE * sync.edge_count)
        if not storage or behind or not self._keeps_solution():
            return math.inf
        worth = self.session.unsaved >= _WORTH_SAVING
        if storage.overgrown and (worth or sync.snapshot()):
            return 0.0
        return storage.next_rewrite(sync.settled) if worth else math.inf

    def _rewrite_journal(self) -> None:
        """A failure leaves the journal as it was, and it goes on growing."""
        assert self.storage
        try:
            self.storage.restart(self.session.state())
            self.session.unsaved = 0.0
            self._diagnostics.recover("journal")
            self._diagnostics.recover("journal's rewrite")
        except StorageError as error:
            self.session.unsaved = math.inf  # so that it is tried again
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
        self._map_stale = not self._drawer.draw(self.session.frontend, self.session.sync)
        spent = time.monotonic() - start
        self._next_map = start + max(self._parameters.settings.map_period, spent / _MAP_SHARE)
