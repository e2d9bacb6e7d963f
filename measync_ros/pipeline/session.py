"""One map, and the loop that the node, `replay`, `solve` and `merge` all run on it."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from measync_ros.backends.backend import Backend
from measync_ros.backends.lifelong.backend import LifelongBackend
from measync_ros.backends.localization.backend import LocalizationBackend
from measync_ros.backends.mapping import MappingBackend
from measync_ros.errors import SolverError
from measync_ros.estimates import Clouds, Update
from measync_ros.graph.overrides import Overrides
from measync_ros.graph.table import EdgeTable
from measync_ros.io.state.records import SavedMap
from measync_ros.pipeline.jobs import Jobs
from measync_ros.pipeline.rejections import Rejections
from measync_ros.pipeline.schedule import Received, Tick, UpdateSchedule
from measync_ros.report.export import export
from measync_ros.report.history import History
from measync_ros.sensors.frontend import Frontend, Intake
from measync_ros.sensors.objects.landmarks import with_equivalents
from measync_ros.sensors.odometry.trail import Trail
from measync_ros.settings import Settings
from measync_ros.settings.inputs import InputSettings

_MOST_WARNINGS = 100  # the latest of the backend's, which an export repeats


class Driver(Protocol):
    """What a session tells whoever runs it."""

    def on_intake(self, intake: Intake) -> None:
        """The map has been given these edges. No update has seen them yet."""

    def on_update(self, update: Update) -> None:
        """The map has been updated."""

    def on_failure(self, error: SolverError) -> None:
        """A scheduled update has failed. Its edges stay queued for the next."""

    def warn(self, text: str) -> None:
        """The backend has something to tell the user."""


class Session:
    """Messages go through the sensors to the backend, which is updated as the schedule says."""

    def __init__(
        self,
        settings: Settings,
        saved: SavedMap,
        driver: Driver,
        *,
        listening: bool = True,
        live: bool = False,
        every: int | None = None,
        history: History | None = None,
    ) -> None:
        """One that is not `listening` has no sensors, and takes edges only through `add`.

        A `live` one must not wait for jobs, and may run for days, so it keeps no `trail`.
        """
        self.driver, self.history = driver, history or History()
        self.trail = None if live else Trail()
        if listening:
            self.frontend = Frontend(settings, saved.inputs, self.trail)
        else:
            self.frontend = Frontend(InputSettings())
        self.timeline, self.image = self.frontend.timeline, saved.image
        self.backend: Backend
        if settings.map_is_fixed and listening:
            self.backend, every = LocalizationBackend(settings, saved, recording=not live), None
        elif settings.graph_is_bounded:
            self.backend = LifelongBackend(settings, saved, self.timeline)
        else:
            self.backend = MappingBackend(settings, saved)
        self.sync, self._rejections = self.backend.sync, Rejections()
        self.schedule = UpdateSchedule(settings, every)
        self.jobs = Jobs(self.frontend, in_background=live)

    def advance(self, tick: Tick, budget: float | None = None) -> None:
        """Take the next of `schedule.ticks`, and do what is due. `budget` is an update's, in s."""
        self.schedule.begin(tick)
        if self.schedule.review_due:
            self.step(budget)
        self.take(tick.messages)
        if not self.schedule.every:
            self.step(budget)

    def take(self, messages: Iterable[Received]) -> None:
        """Queue the edges that these messages and the finished jobs amount to."""
        self._accept(self.frontend.feed(messages, self.jobs.take()))

    def add(self, edges: EdgeTable, overrides: Overrides | None = None) -> None:
        """Queue checked edges that no sensor made. An override holds once its edge is in."""
        for start, stop in self._between_updates(edges):
            self.sync.extend(edges.take(np.arange(start, stop)))
            if overrides:
                self.sync.overrule(overrides.on_first(self.sync.edge_count))

    def step(self, budget: float | None = None, review: bool = False) -> None:
        """Update if edges are queued or a review is due, then start the jobs that this allows."""
        review = (review or self.schedule.review_due) and not self.jobs.running
        if self.sync.busy or (review and not self.sync.settled):
            try:
                self.update(budget, thorough=review)
            except SolverError as error:
                self.driver.on_failure(error)
        self._pass_on_warnings()
        self.jobs.start(self.sync)

    def update(self, budget: float | None = None, thorough: bool = False) -> None:
        """Now, whatever the schedule. A failure raises `SolverError`."""
        try:
            update = self.sync.update(budget, thorough)
        except SolverError:
            self.history.failures += 1
            raise
        if self.sync.settled:
            self.schedule.note_review(self.sync.edge_count)
        self.history.record(self.sync, update)
        self._pass_on_warnings(self._rejections.alarms(self.sync))
        self.driver.on_update(update)

    def release(self) -> None:
        """The input has paused: let the edges go that wait for further messages."""
        self._accept(self.frontend.release())

    def settle(self, final: bool = False) -> None:
        """Solve all that has come, close each loop that it leads to, and converge fully."""
        self._accept(self.frontend.finish() if final else self.frontend.release())
        self.step()
        while self.jobs.running:
            self.jobs.wait()
            self.take(())
            self.release()
            self.step()
        self.update(thorough=True)

    def newest_frame(self) -> int | None:
        """The robot's latest frame among those that have been solved."""
        candidates = chain([self.timeline.newest], reversed(self.timeline.stamps))
        return next((f for f in candidates if f is not None and f in self.sync), None)

    def robot_stamps(self) -> dict[int, int]:
        """Of the robot's frames in the solution, in ns."""
        return {frame: at for frame, at in self.timeline.stamps.items() if frame in self.sync}

    def with_equivalents(self, clouds: Clouds) -> Clouds:
        """As they are published: a symmetric object's shows all the poses that look the same."""
        return with_equivalents(clouds, self.frontend.robot.objects, self.sync.settings)

    def state(self) -> SavedMap:
        """To be written before the map goes on, since it shares the map's memory."""
        return self.backend.save(self.frontend)

    def export(
        self, folder: Path, source: str, state: SavedMap | None = None, **details: Any
    ) -> dict[str, Any]:
        """Write the result files, and return the summary. `details` are those of `export`."""
        warnings = [*details.pop("warnings", ()), *self.history.warnings]
        state = state or self.state()
        if isinstance(self.backend, LocalizationBackend):
            details["run"] = self.backend.estimates
        return export(self.sync, self.history, folder, source, state, warnings=warnings, **details)

    def _accept(self, intake: Intake) -> None:
        for start, stop in self._between_updates(intake.edges):
            taken = self.backend.add(intake.part(start, stop))
            if len(taken.edges):
                self.schedule.note_edges()
            self._rejections.note(taken)
            self.driver.on_intake(taken)
        self._pass_on_warnings()

    def _between_updates(self, edges: EdgeTable) -> Iterator[tuple[int, int]]:
        """Where the parts start and stop, between which `every` has the map updated."""
        for start, stop in pairwise([0, *self.schedule.cuts(edges), len(edges)]):
            yield start, stop
            if stop < len(edges):
                self.step()

    def _pass_on_warnings(self, more: Iterable[str] = ()) -> None:
        for warning in chain(self.backend.take_warnings(), more):
            self.history.warnings = [*self.history.warnings, warning][-_MOST_WARNINGS:]
            self.driver.warn(warning)
