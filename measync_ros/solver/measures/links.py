"""Edges as measures between two frames."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
import torch

from measync_ros.arrays import Bools, Floats, Ints, spans
from measync_ros.graph.store import Graph
from measync_ros.graph.table import offsets_of
from measync_ros.lie import rotation
from measync_ros.settings import Settings
from measync_ros.transport.cost import GroundCost
from measync_ros.transport.divergence import Divergence
from measync_ros.transport.mmd import MMD
from measync_ros.transport.ragged import Bins, Pairs, batches, owners
from measync_ros.transport.sinkhorn import Sinkhorn

DIVERGENCES: dict[str, type[Divergence]] = {"sinkhorn": Sinkhorn, "mmd": MMD}

_NO_WEIGHT = 1e-12  # of an edge: a hypothesis this light is left out, as its logarithm would be
_NO_INFORMATION = 1e-9  # of a matrix's largest entry: a direction this weak is not observed
BY_ROW = ("rows", "weights", "poses", "inverses", "xyz_xyzw")


@dataclass(frozen=True)
class Links:
    """A link is those hypotheses of one edge that join the same two frames, turned one way.

    Most edges are one link. An exact repeat of an edge has none.
    """

    offsets: Ints  # (links + 1,), into the rows; a link's heaviest row comes first
    edges: Ints  # (links,), rising
    ends: Ints  # (links, 2)
    shares: Floats  # (links,): its part of the edge's weight
    observed: Floats  # (links, 6, 6): projects onto what it has information on, in `from` axes
    partial: Bools  # (links,): whether that is not everything
    own_terms: Floats  # (links,): what its hypotheses add to the divergence by themselves
    rows: Ints  # (rows,): in the graph
    weights: Floats  # (rows,), summing to 1 in each link
    poses: Floats  # (rows, size, size)
    inverses: Floats  # (rows, size, size)
    xyz_xyzw: Floats  # (rows, 7)

    def __len__(self) -> int:
        return len(self.edges)

    def take(self, links: Ints) -> Links:
        """The given links, in the given order."""
        starts, stops = self.offsets[links], self.offsets[links + 1]
        rows = spans(starts, stops)
        columns = (
            getattr(self, field.name)[rows if field.name in BY_ROW else links]
            for field in fields(self)[1:]
        )
        return Links(offsets_of(stops - starts), *columns)


def links_of(graph: Graph, edges: Ints, settings: Settings) -> Links:
    """The links of some edges of the graph."""
    edges = edges[graph.originals[edges] == edges]
    starts, stops = graph.offsets[edges], graph.offsets[edges + 1]
    rows, edge_of = spans(starts, stops), np.repeat(edges, stops - starts)
    keys = np.column_stack((edge_of, np.sort(graph.ends[rows])))
    order = np.lexsort((-graph.weights[rows], *keys.T[::-1]))
    order = order[graph.weights[rows[order]] > _NO_WEIGHT]
    rows, keys = rows[order], keys[order]
    firsts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(-1))
    offsets = np.append(firsts, len(rows))
    link_of = owners(offsets)

    observed = _observed(graph, rows[firsts])
    partial = np.trace(observed, axis1=1, axis2=2) < 5.5
    # A link runs from the lower id, so that reversing an edge changes nothing. WORLD wraps round
    # to the lowest. A partial link keeps its direction, which gives its information its meaning.
    ends = graph.ends[rows[firsts]]
    ranks = graph.ids[ends] + np.uint64(1)
    ends = np.where(((ranks[:, 0] > ranks[:, 1]) & ~partial)[:, None], ends[:, ::-1], ends)
    given = graph.poses[rows]
    inverted = graph.group.inverse(torch.from_numpy(given)).numpy()
    forward = (graph.ends[rows, 0] == ends[link_of, 0])[:, None, None]
    poses = np.where(forward, given, inverted)

    shares = np.bincount(link_of, graph.weights[rows], len(firsts)).astype(float)
    links = Links(
        offsets=offsets,
        edges=keys[firsts, 0],
        ends=ends,
        shares=shares,
        observed=observed,
        partial=partial,
        own_terms=np.zeros(len(firsts)),
        rows=rows,
        weights=graph.weights[rows] / shares[link_of],
        poses=poses,
        inverses=np.where(forward, inverted, given),
        xyz_xyzw=graph.group.to_xyz_xyzw(torch.from_numpy(poses)).numpy(),
    )
    terms = [_own_terms(links.take(batch), settings) for batch in batches(np.diff(offsets) ** 2)]
    return replace(links, own_terms=np.concatenate(terms)) if terms else links


def _observed(graph: Graph, rows: Ints) -> Floats:
    """Projectors onto the shifts and the turns that the rows have information on."""
    axes = np.array(graph.group.axes)
    given = graph.information[rows]
    largest = np.abs(given).max((1, 2), keepdims=True)
    information = np.tile(np.eye(6), (len(rows), 1, 1))  # what the group lacks counts as known
    information[:, axes[:, None], axes] = given / np.where(largest > 0, largest, 1.0)
    xyzw = graph.group.to_xyz_xyzw(torch.from_numpy(graph.poses[rows]))[:, 3:]
    observed = np.zeros_like(information)
    for part in (slice(0, 3), slice(3, 6)):
        strengths, directions = np.linalg.eigh(information[:, part, part])
        kept = rotation.from_xyzw(xyzw).numpy() @ directions
        kept *= strengths[:, None] > _NO_INFORMATION
        observed[:, part, part] = kept @ kept.transpose(0, 2, 1)
    return observed


def _own_terms(links: Links, settings: Settings) -> Floats:
    host = torch.device("cpu")
    bins = Bins.of(owners(links.offsets), len(links), host)
    pairs = Pairs.between(links.offsets, links.offsets, host)
    poses, observed = torch.from_numpy(links.xyz_xyzw), None
    if links.partial.any():
        observed = pairs.rows.spread(bins.spread(torch.from_numpy(links.observed)))
    costs = GroundCost(settings)(pairs.rows.spread(poses), pairs.columns.spread(poses), observed)
    terms = DIVERGENCES[settings.objective].own_terms(
        bins, pairs, torch.from_numpy(links.weights), costs, settings.sinkhorn_entropy
    )
    return terms.numpy()
