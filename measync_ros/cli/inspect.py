"""`measync inspect`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from measync_ros.cli.console import print_table, say, waiting, warn
from measync_ros.errors import InputError


def inspect(
    bag: Annotated[
        Path,
        typer.Argument(metavar="BAG", help="A ROS 2 bag's folder, or an .mcap, .db3 or .bag file."),
    ],
    out: Annotated[Path, typer.Option(metavar="YAML", help="Where to write the settings.")] = Path(
        "measync.yaml"
    ),
    skip: Annotated[
        list[str] | None, typer.Option(metavar="TOPIC", help="Do without this topic. Repeatable.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is there.")] = False,
) -> None:
    """List what can be used in a bag, and write settings to start from."""
    from measync_ros.io.atomic import require_folder, storing, write_files
    from measync_ros.pipeline.inspection import inspect_bag

    if out.is_dir():
        raise InputError(f"--out: {out} is a folder; name a file, such as {out / 'measync.yaml'}")
    require_folder(out.parent)
    with waiting("Reading"):
        suggestion = inspect_bag(bag, skip or ())
    rows = [
        (topic, kind.replace("/msg/", "/"), str(suggestion.counts.get(topic, "")), use)
        for topic, kind in suggestion.types.items()
        for use in [suggestion.uses.get(topic, "")]
    ]
    print_table([("topic", "type", "messages", "use"), *rows])
    for warning in suggestion.warnings:
        warn(warning)
    if not suggestion.usable:
        raise InputError(
            f"{bag}: a map needs odometry, scans or a pose graph, and this bag has none"
        )
    text = "".join(suggestion.lines())
    with storing(out):
        if not force and out.exists() and out.read_bytes() != text.encode():
            raise InputError(f"{out} exists and is kept: give another --out, or --force")
    write_files({out: [text]})
    print()
    for setting, caveat in suggestion.checks:
        value = "" if setting == "mounts" else f" = {suggestion.values[setting]}"
        say(f"check {setting}{value}: {caveat}")
    say(f"wrote {out}; now run")
    say(f"  {shlex.join(['measync', 'replay', str(bag), '--config', str(out), '--out', 'map'])}")
