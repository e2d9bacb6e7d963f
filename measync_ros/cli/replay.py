"""`measync replay`."""

from pathlib import Path
from typing import Annotated

import typer

from measync_ros.cli.console import print_summary, warn
from measync_ros.cli.options import Assignments, Config, Out
from measync_ros.cli.overrides import OverridesFile, Pinned, Withdrawn, overruled, read_overrides
from measync_ros.errors import InputError, MeasyncError

_FAR_OFF = 10.0  # degrees


def replay(
    bag: Annotated[
        Path,
        typer.Argument(metavar="BAG", help="A ROS 2 bag's folder, or an .mcap, .db3 or .bag file."),
    ],
    out: Out,
    config: Config = None,
    assignments: Assignments = None,
    every: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Update each N new frames, not when the node would."),
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="TUM", help="Score the trajectory against this one.")
    ] = None,
    max_error: Annotated[
        float | None,
        typer.Option(min=0, metavar="M", help="Exit with 1 if the aligned RMSE is above M metres."),
    ] = None,
    saved: Annotated[
        Path | None,
        typer.Option(
            "--map",
            metavar="FILE",
            help="A saved map, or Nav2's map.yaml.",
        ),
    ] = None,
    withdrawn: Withdrawn = None,
    pinned: Pinned = None,
    overrides_file: OverridesFile = None,
) -> None:
    """Run a bag through the front-ends and the solver, as fast as it goes and without ROS."""
    from measync_ros.cli.reference import read_reference
    from measync_ros.io.atomic import require_folder
    from measync_ros.io.bags import read_bag
    from measync_ros.io.state.saving import starting_state
    from measync_ros.settings.inputs import subscriptions
    from measync_ros.settings.loading import load_settings, make_settings

    if max_error is not None and reference is None:
        raise InputError("--max-error needs --reference")
    settings = load_settings(config, assignments or ())
    if saved:
        settings = make_settings(settings.model_dump(exclude_unset=True) | {"map_file": str(saved)})
    if settings.map_is_fixed and not settings.map_file:
        raise InputError("mode localization needs a saved map: name one with --map")
    overrides = read_overrides(withdrawn, pinned, overrides_file)
    if overrides and settings.map_is_fixed:
        raise InputError("in mode localization the map stays as it is: overrule it with `solve`")
    require_folder(out)
    state, truth = starting_state(settings), read_reference(reference) if reference else None
    if all(one.edge < state.edge_count for one in overrides):
        state, overrides = overruled(state, overrides), []
    recording = read_bag(bag, subscriptions(settings))

    from measync_ros.cli.replays import Replay  # only now, so that a refusal waits for no torch

    run = Replay(bag, recording, settings, state, every)
    run.overrule(overrides)
    summary = run.export(out, truth)
    print_summary(summary, out)
    if score := summary.get("reference"):
        error = score["position_rmse"]
        print(
            f"{error:.4f} m and {score['rotation_rmse_degrees']:.2f}° RMSE from the reference, "
            f"over {score['matched_frames']} of {score['frames']} frames"
        )
        if (turned := score["rotation_rmse_degrees"]) > _FAR_OFF:
            warn(f"the angles are {turned:.0f}° RMSE off, which --max-error does not test")
        if max_error is not None and not error <= max_error:
            raise MeasyncError(f"{error:.4f} m RMSE is above --max-error {max_error:g}")
