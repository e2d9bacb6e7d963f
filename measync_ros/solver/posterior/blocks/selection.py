"""Which blocks of the graph have no backbone, told from their shape alone."""

import numpy as np

from measync_ros.arrays import Ints, distinct
from measync_ros.graph.edges import Kind
from measync_ros.graph.paths import components, find_blocks
from measync_ros.graph.terms import NONE, Terms
from measync_ros.solver.population.triangles import triangle_links
from measync_ros.solver.posterior.model import Model

_PIECES = 8  # odometry leaves such a block in at least so many, of at most so many frames each
# A block of more frames needs so many loops to each. Otherwise it is a trajectory with gaps in its
# ids, whose long cycles only the factor can judge.
_SMALL, _DENSE = 128, 4


def may_have_blocks(model: Model) -> bool:
    """A quick test, which a robot with odometry fails."""
    steps = np.count_nonzero(model.graph.kinds[: model.edge_count] == Kind.ODOMETRY.value)
    unchained = np.count_nonzero(model.schedule.observers) - steps
    return bool(model.has_options and unchained >= _PIECES)


def without_backbone(model: Model) -> list[Ints]:
    """The edges of each block that odometry does not hold together, and that has triangles."""
    graph, edges = model.graph, np.arange(model.edge_count)
    edges = edges[graph.originals[edges] == edges]
    plain, scattered = edges[~model.scattered[edges]], edges[model.scattered[edges]]
    choices = np.full(model.edge_count, NONE)
    choices[plain] = model.heaviest[plain]
    no_terms = np.zeros(0, np.bool_), np.zeros((0, 0, 0))
    terms = Terms(model.heads, model.links, graph.ends, model.owners, choices, *no_terms)
    labels, blocks = find_blocks(terms, graph.frame_count)[plain], []
    for label in np.flatnonzero(np.bincount(labels) > _PIECES):
        if _lacks_backbone(model, own := plain[labels == label]):
            rows = model.usable(scattered)
            outside = ~np.isin(graph.ends[rows], graph.ends[model.heaviest[own]]).all(1)
            inside = np.setdiff1d(scattered, model.owners[rows[outside]])
            blocks.append(distinct(np.concatenate((own, inside))))
    return blocks


def _lacks_backbone(model: Model, edges: Ints) -> bool:
    rows, kinds = model.heaviest[edges], model.graph.kinds[edges]
    frames, ends = np.unique(model.graph.ends[rows], return_inverse=True)
    count, ends = len(frames), ends.reshape(-1, 2)
    pieces = components(ends[kinds == Kind.ODOMETRY.value], count).max() + 1
    loops = (kinds == Kind.LOOP_CLOSURE.value) & (model.none_masses[edges] > 0)
    loops &= model.ranks[rows] == model.group.dim  # a tree cannot run over a position alone
    return bool(
        pieces >= max(_PIECES, count / _PIECES)
        and loops.sum() >= max(len(edges) / 2, _DENSE * count * (count > _SMALL))
        and len(triangle_links(ends, edges)) >= count
    )
