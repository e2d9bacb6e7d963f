"""One map, from the node's start, reset or load until the next."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from measync_ros.arrays import Ids, Ints
from measync_ros.errors import InputError, SolverError
from measync_ros.estimates import Clouds, Update
from measync_ros.graph.table import EdgeTable
from measync_ros.io.state.records import SavedMap
from measync_ros.io.state.saving import check_fit, frontend_from, state_of, synchronizer_from
from measync_ros.report.export import export
from measync_ros.report.history import History
from measync_ros.ros.scans import Searcher
from measync_ros.sensors.common.fields import Message
from measync_ros.sensors.common.ids import tell
from measync_ros.sensors.frontend import Intake
from measync_ros.sensors.odometry.keyframes import Keyframe
from measync_ros.settings import Settings

_HISTORY_SHARE = 0.01  # of the time, at most, goes to the report's moments of a large map
_MOST_WARNINGS = 100  # the latest, which an export repeats


class Session:
    """Joins the front-end to the synchronizer. Only the worker's thread uses it."""

    def __init__(self, settings: Settings, saved: SavedMap | None = None) -> None:
        saved = saved or SavedMap(EdgeTable.joined([]), settings.solved_group)
        check_fit(settings, saved)
        self.frontend = frontend_from(settings, saved)
        self._untold: list[str] = []
        self.sync = synchronizer_from(settings, saved, self._untold.append)
        self.unsaved = 0.0  # s of solving that a restart from the journal would repeat
        self.searcher = Searcher(self.frontend, self.sync)
        self._history = History(share=_HISTORY_SHARE)

    @property
    def holding(self) -> bool:
        """Whether edges wait for a scan."""
        return self.frontend.holding

    def release(self) -> None:
        """Let those go with the next intake."""
        self.frontend.release()

    def take(self, messages: Iterable[tuple[str, Message]]) -> Intake:
        """Queue the edges that the messages amount to, and say which those were."""
        intake = self.frontend.feed(messages, self.searcher.take())
        try:
            self.sync.extend(intake.edges)
        except InputError:
            intake = self._take_singly(intake)
        if vanished := {edge for edge, _ in intake.vanished}:
            overrides = self.sync.overrides
            self.sync.overrule(replace(overrides, vanished=overrides.vanished | vanished))
        return intake

    def update(self, budget: float | None, thorough: bool) -> Update:
        try:
            update = self.sync.update(budget, thorough)
        except SolverError:
            self._history.failures += 1
            raise
        self._history.record(self.sync, update)
        self.unsaved += update.seconds
        return update

    def take_warnings(self) -> list[str]:
        """Since the last call: of landmarks found moved or twice, and of a dropped solution."""
        changes, landmarks = self.sync.changed_landmarks(), self.frontend.timeline.landmarks
        for change in changes:
            landmarks |= dict.fromkeys(change.twins, landmarks.get(change.frame, 0))
        told, self._untold = [*self._untold, *map(tell, changes)], []
        self._history.warnings = [*self._history.warnings, *told][-_MOST_WARNINGS:]
        return told

    def stamps(self, frames: Ids) -> Ints:
        """In ns; 0 where it is unknown."""
        timeline = self.frontend.timeline
        stamps = timeline.stamps_of(frames)
        stamps[stamps < 0] = list(map(timeline.stamp, frames[stamps < 0].tolist()))
        return stamps

    def clouds(self, frames: Sequence[int]) -> Clouds:
        """Of these frames, or of all."""
        return self.sync.clouds(frames or None)

    def newest_frame(self) -> int | None:
        """The robot's latest frame among those that have been solved."""
        timeline = self.frontend.timeline
        candidates = chain([timeline.newest], reversed(timeline.stamps))
        return next((f for f in candidates if f is not None and f in self.sync), None)

    def newest_keyframe(self) -> Keyframe | None:
        """The latest one in the graph, or the one that is to begin its run."""
        keyframes = self.frontend.keyframes
        solved = (keyframe for keyframe in reversed(keyframes) if keyframe.frame in self.sync)
        return next(solved, keyframes[0] if keyframes and not self.sync.busy else None)

    def state(self) -> SavedMap:
        return state_of(self.sync, self.frontend)

    def export(self, folder: Path, source: str) -> None:
        """Write the files that `measync replay` writes, from a fully converged solution."""
        if not self.sync.edge_count:
            raise InputError("there is nothing to export: no edge has come yet")
        self.update(None, thorough=True)
        stamps = {f: stamp for f, stamp in self.frontend.timeline.stamps.items() if f in self.sync}
        export(
            self.sync,
            self._history,
            folder,
            source,
            stamps=stamps,
            warnings=self._history.warnings,
            state=self.state(),
        )

    def _take_singly(self, intake: Intake) -> Intake:
        """The graph is at a limit: keep the edges that still fit."""
        refused, refusals = [], list(intake.refusals)
        for number in range(len(intake.edges)):
            edge = intake.edges.take(np.array([number]))
            try:
                self.sync.extend(edge)
            except InputError as error:
                refused.append(number)
                refusals.append(f"the edge from {edge.ends[0, 0]} to {edge.ends[0, 1]}: {error}")
        return replace(self.frontend.without(intake, refused), refusals=tuple(refusals))
