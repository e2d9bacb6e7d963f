"""`measync replay`."""

from pathlib import Path
from typing import Annotated

import typer

from measync_ros.cli.console import print_summary, progress, warn
from measync_ros.cli.options import Assignments, Config, Out
from measync_ros.errors import InputError, MeasyncError

_MOST_SHOWN = 10  # of each kind of complaint; one wrong setting can spoil thousands of messages


def replay(
    bag: Annotated[
        Path, typer.Argument(metavar="BAG", help="A ROS 2 bag's folder, or an .mcap or .db3 file.")
    ],
    out: Out,
    config: Config = None,
    assignments: Assignments = None,
    every: Annotated[int, typer.Option(min=1, metavar="N", help="Update each N new frames.")] = 10,
    reference: Annotated[
        Path | None, typer.Option(metavar="TUM", help="Score the trajectory against this one.")
    ] = None,
    max_error: Annotated[
        float | None,
        typer.Option(min=0, metavar="M", help="Exit with 1 if the aligned RMSE is above M metres."),
    ] = None,
) -> None:
    """Run a bag through the front-ends and the solver, as fast as it goes and without ROS."""
    from measync_ros.accuracy import aligned_error
    from measync_ros.cli.drive import drive
    from measync_ros.cli.reference import match
    from measync_ros.frontends import Frontend, subscriptions
    from measync_ros.frontends.trail import Placements, Trail
    from measync_ros.io.atomic import require_folder
    from measync_ros.io.bags import convert, read_bag
    from measync_ros.io.saving import state_of
    from measync_ros.settings.loading import load_settings

    if max_error is not None and reference is None:
        raise InputError("--max-error needs --reference")
    settings = load_settings(config, assignments or ())
    require_folder(out)
    trail = Trail()
    frontend = Frontend(settings, trail=trail)
    recording = read_bag(bag, subscriptions(settings))
    run = convert(progress(recording.messages, "Reading", len(recording.messages)), frontend)
    refusals = [f"refused {refusal}" for refusal in run.refusals]
    warnings = [*recording.warnings, *_first(run.warnings), *_first(refusals)]
    for warning in warnings:
        warn(warning)
    if not len(run.edges):
        raise InputError(f"{bag}: its {len(recording.messages)} messages gave no edge")
    stamps = run.stamps()
    matches = match(reference, stamps) if reference else None

    from measync_ros.report.export import export  # only now, so that a refusal waits for no torch
    from measync_ros.report.tracks import Live
    from measync_ros.synchronizer import Synchronizer

    sync, live = Synchronizer(settings), Live()

    def after_update(sync: Synchronizer) -> None:
        live.record(sync)
        if searches := frontend.searches(sync):
            sync.extend(frontend.closures(search() for search in searches))

    history = drive(sync, run.edges, every, after_update, run.rulings_at)
    extra: dict[str, object] = {"messages": len(recording.messages), "refusals": len(refusals)}
    if matches:
        error = aligned_error(sync.solution(matches.frames).poses, matches.poses)
        extra["reference"] = {
            "matched_frames": len(matches.frames),
            "position_rmse": error.position,
            "rotation_rmse_degrees": error.rotation,
        }
    summary = export(
        sync,
        history,
        out,
        bag.name,
        stamps=stamps,
        warnings=[*warnings, *history.warnings],
        extra=extra,
        state=state_of(sync, frontend),
        placements=trail.placements() or Placements.of_frames(stamps),
        live=live,
    )
    print_summary(summary, out)
    if matches:
        print(
            f"{error.position:.4f} m and {error.rotation:.2f}° RMSE from the reference, "
            f"over {len(matches.frames)} of {len(stamps)} frames"
        )
        if max_error is not None and not error.position <= max_error:
            raise MeasyncError(f"{error.position:.4f} m RMSE is above --max-error {max_error:g}")


def _first(lines: list[str]) -> list[str]:
    hidden = len(lines) - _MOST_SHOWN
    return lines if hidden <= 0 else [*lines[:_MOST_SHOWN], f"and {hidden} more like these"]
