"""The mug of examples/mug.py."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench.harness import print_head, print_row
from examples import mug


def run(out: Path) -> None:
    """Tabulate and plot how the clouds lie about the mug's axis."""
    clouds = mug.synchronize()
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panel = figure.subplots()
    print_head("handle", "views", "particles", "spread", "worst nearest turn", "worst tilt")
    for label, views in (("seen", mug.SEES_HANDLE), ("hidden", ~mug.SEES_HANDLE)):
        group = [clouds[view] for view in np.flatnonzero(views)]
        turns, tilts = zip(*(np.degrees(mug.errors(cloud)) for cloud in group), strict=True)
        sizes, spreads = [len(turn) for turn in turns], [mug.spread(cloud) for cloud in group]
        print_row(
            label,
            len(group),
            f"{min(sizes)} to {max(sizes)}",
            f"{min(spreads):.2f} to {max(spreads):.2f}",
            f"{max(abs(turn).min() for turn in turns):.1f}°",
            f"{np.concatenate(tilts).max():.1f}°",
        )
        areas = 200 * np.concatenate([cloud.weights for cloud in group])
        frames = np.repeat(np.flatnonzero(views), sizes)
        panel.scatter(frames, np.concatenate(turns), areas, label=f"handle {label}")
    panel.set(xlabel="view", ylabel="turn about the axis (°)", yticks=range(-180, 181, 90))
    panel.set_title("Each view's particles against the truth; area is weight", fontsize="medium")
    panel.legend(loc="upper left", markerscale=0.7)
    figure.savefig(out / "paper_mug.png", dpi=90)
