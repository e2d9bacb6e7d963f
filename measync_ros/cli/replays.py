"""What `measync replay` does with a bag's messages: map with them, or localise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.cli.console import progress, say, warn
from measync_ros.cli.drive import drive
from measync_ros.cli.reference import Matches, match
from measync_ros.errors import InputError
from measync_ros.graph.overrides import Overrides
from measync_ros.graph.table import EdgeTable
from measync_ros.io.bags import convert
from measync_ros.io.bags.conversion import decoded
from measync_ros.io.bags.reader import Bag
from measync_ros.io.state.records import SavedMap
from measync_ros.io.state.saving import frontend_from, state_of, synchronizer_from
from measync_ros.sensors.odometry.trail import Placements, Trail
from measync_ros.settings import Settings

_MOST_SHOWN = 10  # of each kind of complaint; one wrong setting can spoil thousands of messages
_BATCH = 1000  # messages


@dataclass(frozen=True)
class Job:
    """The command line, with its files read."""

    source: Path
    bag: Bag
    saved: SavedMap
    settings: Settings
    out: Path
    every: int
    reference: Path | None


def map_with(job: Job) -> dict[str, Any]:
    """Extend the saved map, write the results, and return the summary."""
    trail, saved = Trail(), job.saved
    frontend = frontend_from(job.settings, saved, trail)
    earlier = set(frontend.timeline.stamps)
    messages = job.bag.messages
    run = convert(progress(messages, "Reading", len(messages)), frontend, saved.held)
    warnings = _warn_of(job, run.warnings, run.refusals)
    if not len(run.edges):
        raise InputError(f"{job.source}: its {len(messages)} messages gave no edge")
    stamps = run.stamps(saved.overrides.vanished)
    own = {frame: stamp for frame, stamp in stamps.items() if frame not in earlier}
    matches = match(job.reference, own) if job.reference else None

    from measync_ros.backends.synchronizer import Synchronizer
    from measync_ros.report.export import export  # only now, so that a refusal waits for no torch
    from measync_ros.report.tracks import Live

    sync, live = synchronizer_from(job.settings, saved, warn), Live(saved.edge_count)
    if saved.edge_count:
        drive(sync, EdgeTable.joined([]), None, overrides_at=lambda _: saved.overrides)

    def after_update(sync: Synchronizer) -> None:
        live.record(sync)
        if searches := frontend.searches(sync):
            sync.extend(frontend.closures(search() for search in searches))

    def overrides_at(count: int) -> Overrides:
        vanished = saved.overrides.vanished | run.overrides_at(count).vanished
        return replace(saved.overrides, vanished=vanished)

    history = drive(sync, run.edges, job.every, after_update, overrides_at)
    if saved.edge_count and own and not live.localised:
        warnings.append("nothing joins the end of this run to the saved map")
        warn(warnings[-1])
    extra = {"messages": len(messages), "refusals": len(run.refusals)}
    return export(
        sync,
        history,
        job.out,
        job.source.name,
        stamps=stamps,
        warnings=[*warnings, *history.warnings],
        extra=extra | _score(matches, lambda frames: sync.solution(frames).poses, len(own)),
        state=state_of(sync, frontend),
        placements=trail.placements() or Placements.of_frames(own),
        live=live,
    )


def localise_with(job: Job) -> dict[str, Any]:
    """The same, but the map stays as it is."""
    from measync_ros.backends.localization.fixed_map import FixedMap
    from measync_ros.backends.localization.localiser import Estimate, Localiser
    from measync_ros.lie.matrices import pose_of
    from measync_ros.report.export import export
    from measync_ros.report.localised import robot_files

    sync, trail = synchronizer_from(job.settings, job.saved, warn), Trail()
    history = drive(sync, EdgeTable.joined([]), None, overrides_at=lambda _: job.saved.overrides)
    localiser = Localiser(job.settings, job.saved, FixedMap(sync, job.saved.attachments), trail)
    messages = job.bag.messages
    estimates: list[Estimate] = []
    complaints: list[str] = []
    refusals: list[str] = []
    starts = range(0, len(messages) + _BATCH, _BATCH)
    for start in progress(starts, "Localising", len(starts)):
        batch, frontend = messages[start : start + _BATCH], localiser.frontend
        intake = frontend.feed(decoded(batch, refusals)) if batch else frontend.finish()
        estimates += localiser.take(intake)
        complaints += intake.warnings
        refusals += intake.refusals
    estimates += filter(None, [localiser.estimate])
    found = {each.frame: each for each in estimates if each.localised}
    if estimates and not found:
        complaints.insert(0, "the robot was never localised; live.csv has the places that fit")
    warnings = _warn_of(job, [*localiser.warnings, *complaints], refusals)
    if not estimates:
        raise InputError(f"{job.source}: its {len(messages)} messages gave no edge")
    stamps = {frame: each.stamp for frame, each in found.items()}
    matches = match(job.reference, stamps) if job.reference else None

    def poses_of(frames: Sequence[int]) -> Floats:
        return pose_of(np.array([found[frame].belief.modes[0].pose for frame in frames]))

    counts = {"frames": len(estimates), "localised_frames": len(found)}
    extra = {"messages": len(messages), "refusals": len(refusals), "localization": counts}
    placements = trail.placements() or Placements.of_frames(stamps)
    summary = export(
        sync,
        history,
        job.out,
        job.source.name,
        warnings=warnings,
        extra=extra | _score(matches, poses_of, len(estimates)),
        state=job.saved,
        files=robot_files(estimates, placements, job.settings.particles),
    )
    say(f"localised at {len(found)} of the robot's {len(estimates)} frames, in a map of")
    return summary


def _score(
    matches: Matches | None, poses_of: Callable[[Sequence[int]], Floats], frames: int
) -> dict[str, Any]:
    from measync_ros.report.accuracy import aligned_error

    if matches is None:
        return {}
    error = aligned_error(poses_of(matches.frames), matches.poses)
    score = {"position_rmse": error.position, "rotation_rmse_degrees": error.rotation}
    return {"reference": {"matched_frames": len(matches.frames), "frames": frames, **score}}


def _warn_of(job: Job, warnings: list[str], refusals: list[str]) -> list[str]:
    refused = [f"refused {refusal}" for refusal in refusals]
    shown = [*job.bag.warnings, *_first(warnings), *_first(refused)]
    for warning in shown:
        warn(warning)
    return shown


def _first(lines: list[str]) -> list[str]:
    hidden = len(lines) - _MOST_SHOWN
    return lines if hidden <= 0 else [*lines[:_MOST_SHOWN], f"and {hidden} more like these"]
