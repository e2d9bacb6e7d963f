"""`measync simulate`."""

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
    frames: Annotated[int, typer.Option(min=50, max=500_000, help="The run's length.")] = 600,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same run.")] = 0,
) -> None:
    """Make up a run with ambiguous odometry, look-alike places and tags that flip.

    Its truth goes to NAME.reference.tum, or to reference.tum in the folder.
    """
    import numpy as np

    from measync_ros import simulation
    from measync_ros.io.atomic import require_folder, write_files
    from measync_ros.io.bags import measures_of, write_bag
    from measync_ros.io.graph_writer import write_graph
    from measync_ros.io.results import trajectory_lines

    if out.suffix not in ("", ".g2o", ".mcap", ".db3"):
        raise InputError(f"{out}: expected .g2o, .mcap, .db3, or a folder's name without a suffix")
    require_folder(out.parent)
    run = simulation.simulate(frames, seed)
    if out.suffix == ".g2o":
        write_graph(out, run.edges, "se3")
        stamps = None
    else:
        write_bag(out, measures_of(run.edges))
        stamps = dict(enumerate(simulation.stamp_of(np.arange(frames)).tolist()))
    truth = out.with_suffix(".reference.tum") if out.suffix else out / "reference.tum"
    write_files({truth: trajectory_lines(run.truth, stamps)})
    ambiguous = (np.diff(run.edges.offsets) > 1).sum()
    false = (run.true_hypotheses == simulation.NONE).sum()
    print(f"{frames} frames and {len(run.edges)} edges, {ambiguous} ambiguous and {false} false")
    print(f"the run is in {out}, and its truth in {truth}")
