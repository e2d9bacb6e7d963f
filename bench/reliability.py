"""Reliability tables: how often what is given a weight turns out true."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench.harness import print_head, print_row
from measync_ros.arrays import Floats

_BINS = np.array([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0])


def reliability(forecasts: Floats) -> Floats:
    """From `(weight, true)` rows, a row for each bin: mean weight, share true, count."""
    bins = np.digitize(forecasts[:, 0], _BINS[1:-1])
    counts = np.bincount(bins, minlength=len(_BINS) - 1)
    sums = [np.bincount(bins, column, len(counts)) for column in forecasts.T]
    return np.column_stack((*(sums / np.where(counts, counts, np.nan)), counts))


def print_reliability(curves: dict[str, Floats]) -> None:
    """A column for each curve, whose cells are the mean weight → the share true (count)."""
    print_head("weight", *curves)
    for k in range(len(_BINS) - 1):
        rows = (curve[k] for curve in curves.values())
        cells = ("{:.2f} → {:.2f} ({:.0f})".format(*row) if row[2] else "" for row in rows)
        print_row(f"{_BINS[k]:g} to {_BINS[k + 1]:g}", *cells)


def plot_reliability(curves: dict[str, Floats], path: Path) -> None:
    """With bars of two standard errors, as if the forecasts were independent."""
    figure = Figure(figsize=(4.8, 4.6), layout="constrained")
    axes = figure.add_subplot(xlabel="weight given", ylabel="share that was true", aspect=1)
    axes.plot([0, 1], [0, 1], color="0.6", linewidth=1)
    for (name, curve), marker in zip(curves.items(), "osD^", strict=False):
        weight, share, count = curve.T
        spread = 2 * np.sqrt(weight * (1 - weight) / count)
        axes.errorbar(weight, share, spread, fmt=marker, markersize=4, linewidth=1, label=name)
    axes.legend(frameon=False)
    axes.set_ylim(-0.05, 1.05)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
