"""A bag through a session, and the result files that only a replay has."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.backends.localization.backend import LocalizationBackend
from measync_ros.cli.console import progress, say, waiting, warn
from measync_ros.cli.drive import ConsoleDriver
from measync_ros.cli.overrides import Override, overrule
from measync_ros.cli.reference import ReferenceTrajectory, match
from measync_ros.errors import InputError
from measync_ros.io.bags.messages import decoded
from measync_ros.io.bags.reader import Bag
from measync_ros.io.state.records import SavedMap
from measync_ros.lie.matrices import pose_of
from measync_ros.report.accuracy import aligned_error
from measync_ros.report.localised import robot_files
from measync_ros.report.tracks import Live
from measync_ros.sensors.odometry.trail import Placements
from measync_ros.settings import Settings

_MOST_SHOWN = 10  # of each kind of complaint; one wrong setting can spoil thousands of messages


class Replay:
    """Making one runs the whole bag."""

    def __init__(
        self, source: Path, bag: Bag, settings: Settings, saved: SavedMap, every: int | None
    ) -> None:
        self._source, self._bag, self._saved_edges = source, bag, saved.edge_count
        self._driver = driver = ConsoleDriver(settings, saved, every=every)
        self.session = session = driver.session
        self._earlier = set(session.timeline.stamps)  # the saved map's robot frames
        if saved.edge_count:
            session.update(thorough=True)
        driver.live = self._live = Live()
        messages = progress(bag.messages, "Replaying", len(bag.messages))
        for tick in session.schedule.ticks(decoded(messages, driver.refusals)):
            session.advance(tick)
        with waiting("Converging"):
            session.settle(final=True)

    def overrule(self, overrides: Sequence[Override]) -> None:
        """Only now: any sooner it would change which loops are found, and so their numbers."""
        if overrides:
            overrule(self.session.sync, overrides)
            with waiting("Overruling"):
                self.session.update(thorough=True)

    def export(self, out: Path, reference: ReferenceTrajectory | None) -> dict[str, Any]:
        """Write the results, and return the summary."""
        if isinstance(self.session.backend, LocalizationBackend):
            return self._export_localised(self.session.backend, out, reference)
        session, stamps = self.session, self.session.robot_stamps()
        own = {frame: stamp for frame, stamp in stamps.items() if frame not in self._earlier}
        if self._saved_edges and own and not self._live.localised:
            self._driver.warnings.insert(0, "nothing joins the end of this run to the saved map")
        warnings = self._show_warnings(any_edge=session.sync.edge_count > self._saved_edges)
        score = _score(reference, own, lambda frames: session.sync.solution(frames).poses, len(own))
        return session.export(
            out,
            self._source.name,
            stamps=stamps,
            warnings=warnings,
            extra=self._counts() | score,
            placements=self._placements(own),
            files={"live.csv": self._live.lines(session.timeline)},
        )

    def _export_localised(
        self, backend: LocalizationBackend, out: Path, reference: ReferenceTrajectory | None
    ) -> dict[str, Any]:
        estimates = backend.estimates
        found = {each.frame: each for each in estimates if each.localised}
        stamps = {frame: each.stamp for frame, each in found.items()}
        if estimates and not found:
            never = "the robot was never localised; live.csv has the places that fit"
            self._driver.warnings.insert(0, never)
        warnings = self._show_warnings(any_edge=bool(estimates))

        def poses_of(frames: Sequence[int]) -> Floats:
            return pose_of(np.array([found[frame].belief.modes[0].pose for frame in frames]))

        counts = {"localization": {"frames": len(estimates), "localised_frames": len(found)}}
        summary = self.session.export(
            out,
            self._source.name,
            warnings=warnings,
            extra=self._counts() | counts | _score(reference, stamps, poses_of, len(estimates)),
            files=robot_files(estimates, self._placements(stamps), backend.sync.settings.particles),
        )
        say(f"localised at {len(found)} of the robot's {len(estimates)} frames, in a map of")
        return summary

    def _show_warnings(self, any_edge: bool) -> list[str]:
        """A bag without any edge is refused, after the warnings that may say why."""
        refused = [f"refused {refusal}" for refusal in self._driver.refusals]
        shown = [*self._bag.warnings, *_first(self._driver.warnings), *_first(refused)]
        for warning in shown:
            warn(warning)
        if not any_edge:
            raise InputError(f"{self._source}: its {len(self._bag.messages)} messages gave no edge")
        return shown

    def _counts(self) -> dict[str, Any]:
        return {"messages": len(self._bag.messages), "refusals": len(self._driver.refusals)}

    def _placements(self, stamps: dict[int, int]) -> Placements:
        assert self.session.trail
        return self.session.trail.placements() or Placements.of_frames(stamps)


def _score(
    reference: ReferenceTrajectory | None,
    stamps: dict[int, int],
    poses_of: Callable[[Sequence[int]], Floats],
    frames: int,
) -> dict[str, Any]:
    if reference is None:
        return {}
    matches = match(reference, stamps)
    error = aligned_error(poses_of(matches.frames), matches.poses)
    score = {"position_rmse": error.position, "rotation_rmse_degrees": error.rotation}
    return {"reference": {"matched_frames": len(matches.frames), "frames": frames, **score}}


def _first(lines: list[str]) -> list[str]:
    hidden = len(lines) - _MOST_SHOWN
    return lines if hidden <= 0 else [*lines[:_MOST_SHOWN], f"and {hidden} more like these"]
