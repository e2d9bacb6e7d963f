"""Reliability tables: how often what is given a weight turns out true."""

import numpy as np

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
