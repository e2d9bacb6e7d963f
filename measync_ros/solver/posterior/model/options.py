"""What an edge really offers: its usable rows and, if it is fallible, none of them.

A row is not usable if it has no weight, repeats an earlier row of its edge, or is a null
component, so wide that it says nothing. It shares the verdict of the option that it stands for.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph.store import Graph
from measync_ros.solver.geometry import compute, whitened

_SLIGHT = 16.0  # χ² between the hypotheses of an edge, by its own covariance


@dataclass(frozen=True)
class Options:
    """Columns for some edges and their rows, as `Model` describes them."""

    twins: Ints
    masses: Floats
    null_masses: Floats
    heaviest: Ints
    ambiguous: Bools
    scattered: Bools
    slight: Bools
    bits: Floats


def options_of(
    graph: Graph,
    rows: Ints,
    lines: Ints,
    priors: Floats,
    measurements: Callable[[Ints], tuple[Floats, ...]],
    telling: Bools,
) -> Options:
    """For consecutive `rows` of edges numbered `lines` from 0. Null rows are not `telling`."""
    count = int(lines[-1]) + 1
    if len(rows) == count:
        no, zero = np.zeros(count, np.bool_), np.zeros(count)
        return Options(rows, priors, zero, rows, no, no, no, zero)

    def per_edge(values: Floats | Bools, among: Ints = lines, size: int = count) -> Floats:
        return np.bincount(among, values, size).astype(np.float64)

    telling = telling & (priors > 0)
    telling |= (per_edge(telling) == 0)[lines] & (priors > 0)
    twins, several = np.where(telling, rows, -1), telling & (per_edge(telling) > 1)[lines]
    twins[several] = _first_alike(graph, rows[several], lines[several])
    masses = per_edge(priors[telling], twins[telling] - rows[0], len(rows))
    # Ties go by value, never by the order in which hypotheses were listed.
    tie = graph.poses[rows].sum((1, 2)), graph.ids[graph.ends[rows]].sum(1)
    heaviest = rows[np.lexsort((*tie, -masses, lines))[np.searchsorted(lines, np.arange(count))]]

    usable, apart = masses > 0, np.zeros(len(rows))
    elsewhere = usable & (graph.ends[rows] != graph.ends[heaviest[lines]]).any(1)
    best = graph.poses[heaviest[lines[several]]]
    ends = np.stack((np.broadcast_to(np.eye(graph.group.size), best.shape), best), 1)
    gaps = compute(whitened, graph.group, "cpu", ends, *measurements(rows[several]))
    apart[several] = np.square(gaps).sum(1)
    ambiguous, shares = per_edge(usable) > 1, masses / per_edge(masses)[lines]
    slight = ambiguous & (per_edge(elsewhere | usable & (apart > _SLIGHT)) == 0)
    bits = -per_edge(shares * np.log2(shares + 1e-300)) * ~slight
    nulls = per_edge(priors * ~telling)
    return Options(twins, masses, nulls, heaviest, ambiguous, per_edge(elsewhere) > 0, slight, bits)


def _first_alike(graph: Graph, rows: Ints, lines: Ints) -> Ints:
    if not len(rows):
        return rows
    columns = (lines, graph.ends[rows], graph.poses[rows], graph.information[rows])
    content = np.hstack([column.reshape(len(rows), -1) for column in columns])
    content = content.astype(np.float64) + 0.0  # so that −0 is 0
    whole = content.view(np.dtype((np.void, content.strides[0]))).ravel()
    _, firsts, same = np.unique(whole, return_index=True, return_inverse=True)
    return rows[firsts[same]]
