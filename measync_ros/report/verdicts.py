"""edges.csv."""

from collections.abc import Iterator

import numpy as np

from measync_ros.backends.reasons import STATES, Reasons
from measync_ros.io.results import formatted

_FIGURE = "%.6g"  # further digits would be rounding, and differ once a map is saved and loaded
_OVERRIDES = [state if state in ("withdrawn", "pinned") else "" for state in STATES]


def verdict_lines(reasons: Reasons, listed: int) -> Iterator[str]:
    """For the first `listed` edges: a line for each hypothesis, and for `none` if it may be so."""
    yield "edge,hypothesis,from,to,prior,posterior,miss_m,miss_deg,chi2,conflicts,override\n"
    verdicts, conflicts = reasons.verdicts, [""] * len(reasons.misses)
    ends = [f"{i},{j}" for i, j in reasons.table.ends.tolist()]
    weights = formatted(np.column_stack((verdicts.priors, verdicts.posteriors)), ",")
    nones = formatted(np.column_stack((verdicts.none_priors, verdicts.none_posteriors)), ",")
    figures = np.column_stack((reasons.misses * [1, 180 / np.pi], reasons.evidence.chi2))
    fits = (line.replace("nan", "") for line in formatted(figures.round(6), ",", _FIGURE))
    for row in np.flatnonzero(np.diff(reasons.conflicts.offsets)).tolist():
        conflicts[row] = " ".join(map(str, reasons.conflicts[row]))
    columns = verdicts.edges, verdicts.offsets[:-1], verdicts.offsets[1:], reasons.states
    for edge, start, stop, state in np.column_stack(columns)[:listed].tolist():
        for row in range(start, stop):
            reason = f"{next(fits)},{conflicts[row]},{_OVERRIDES[state]}"
            yield f"{edge},{row - start},{ends[row]},{next(weights)},{reason}\n"
        if (none := next(nones)) != "0,0":
            yield f"{edge},none,{ends[start]},{none},,,,,{_OVERRIDES[state]}\n"
