"""`measync simulate`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from measync_ros.errors import InputError


def simulate(
    out: Annotated[
        Path,
        typer.Option(
            metavar="PATH",
            help="NAME.g2o for a graph file; NAME.mcap, NAME.db3 or a new folder for a bag.",
        ),
    ],
    frames: Annotated[
        int | None, typer.Option(min=50, max=500_000, help="The town run's length; 600.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same run.")] = 0,
    lidar: Annotated[
        bool, typer.Option("--lidar", help="Odometry and scans in a warehouse of like aisles.")
    ] = False,
) -> None:
    """Make up a run with ambiguous odometry, look-alike places and tags that flip.

    Its truth goes to NAME.reference.tum, or to reference.tum in the folder.
    """
    from measync_ros.io.atomic import require_folder, write_files

    if out.suffix not in ("", ".g2o", ".mcap", ".db3"):
        raise InputError(f"{out}: expected .g2o, .mcap, .db3, or a folder's name without a suffix")
    if lidar and out.suffix == ".g2o":
        raise InputError(f"{out}: a graph file cannot hold scans; with --lidar, name a bag")
    if lidar and frames:
        raise InputError("--frames does not go with --lidar: the warehouse run has one length")
    require_folder(out.parent)
    lines = _warehouse(out, seed) if lidar else _town(out, frames or 600, seed)
    truth = out.with_suffix(".reference.tum") if out.suffix else out / "reference.tum"
    write_files({truth: lines})
    print(f"the run is in {out}, and its truth in {truth}")


def _town(out: Path, frames: int, seed: int) -> Iterable[str]:
    """Write the run, and return the lines of its truth."""
    import numpy as np

    from measync_ros import simulation
    from measync_ros.io.bags import measures_of, write_bag
    from measync_ros.io.graphs.writer import write_graph
    from measync_ros.io.results import trajectory_lines

    run = simulation.simulate(frames, seed)
    if out.suffix == ".g2o":
        write_graph(out, run.edges, "se3")
        stamps = None
    else:
        write_bag(out, measures_of(run.edges))
        stamps = dict(enumerate(simulation.stamp_of(np.arange(frames)).tolist()))
    ambiguous = (np.diff(run.edges.offsets) > 1).sum()
    false = (run.true_hypotheses == simulation.NONE).sum()
    print(f"{frames} frames and {len(run.edges)} edges, {ambiguous} ambiguous and {false} false")
    return trajectory_lines(run.truth, stamps)


def _warehouse(out: Path, seed: int) -> Iterable[str]:
    from measync_ros.io.bags import write_bag
    from measync_ros.io.bags.sensors import messages_of
    from measync_ros.io.results import tum_lines
    from measync_ros.lie.planar import lifted
    from measync_ros.sensors.common.fields import seconds
    from measync_ros.simulation.warehouse import warehouse

    run = warehouse(seed)
    write_bag(out, messages_of(run))
    print(
        f"{run.times[-1]:.0f} s; replay with --set odometry_topic=/odom --set scan_topics=[/scan]"
    )
    return tum_lines([seconds(stamp) for stamp in run.stamps.tolist()], lifted(run.truth))
