"""A session as the commands run it: no wall-clock budget, and warnings on the console."""

import gc
from typing import Any

from measync_ros.cli.console import waiting, warn
from measync_ros.errors import SolverError
from measync_ros.estimates import Update
from measync_ros.io.state.records import SavedMap
from measync_ros.pipeline.session import Driver, Session
from measync_ros.pipeline.warm_up import warm_up
from measync_ros.report.tracks import Live
from measync_ros.sensors.frontend import Intake
from measync_ros.settings import Settings


class ConsoleDriver(Driver):
    """It collects what the sensors say, and fills `live` once that is set."""

    def __init__(self, settings: Settings, saved: SavedMap, **options: Any) -> None:
        """`options` are those of `Session`."""
        self.session = Session(settings, saved, self, **options)
        self.warnings: list[str] = []
        self.refusals: list[str] = []
        self.live: Live | None = None
        with waiting("Loading the solver; the first run compiles it"):
            warm_up(settings)
        gc.freeze()  # what is loaded stays

    def on_intake(self, intake: Intake) -> None:
        self.warnings += intake.warnings
        self.refusals += intake.refusals

    def on_update(self, update: Update) -> None:
        if self.live and (frame := self.session.newest_frame()) is not None:
            self.live.record(self.session.sync, frame)

    def on_failure(self, error: SolverError) -> None:
        if self.session.history.failures == 1:
            warn(f"{error}; going on from the last good solution")

    def warn(self, text: str) -> None:
        warn(text)
