"""What the particles make of each edge."""

from dataclasses import replace

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints, spans
from measync_ros.estimates import Verdicts
from measync_ros.graph.gating import gate
from measync_ros.graph.store import Graph
from measync_ros.graph.table import offsets_of
from measync_ros.lie.groups import Group
from measync_ros.settings import Settings
from measync_ros.solver.measures.links import Links
from measync_ros.solver.measures.particles import Particles, embedded
from measync_ros.solver.measures.pushforward import atom_counts, atom_ends
from measync_ros.transport.cost import GroundCost
from measync_ros.transport.ragged import batches, owners, products
from measync_ros.transport.reported import Measures, divergences


def links_at(links: Links, originals: Ints) -> Ints:
    """The links of those edges."""
    return spans(*(np.searchsorted(links.edges, originals + past) for past in (0, 1)))


def verdicts(
    graph: Graph, links: Links, particles: Particles, edges: Ints, settings: Settings
) -> Verdicts:
    """From just the links of `edges`."""
    originals, position = np.unique(graph.originals[edges], return_inverse=True)
    particles = replace(particles, weights=particles.shares())
    pairs = atom_counts(links.ends, particles.counts(), particles.joint) * np.diff(links.offsets)
    judged = [
        _judged(graph.group, links.take(some), particles, settings) for some in batches(pairs)
    ]
    masses, reported = (np.concatenate([[], *(part[k] for part in judged)]) for k in (0, 1))

    starts, stops = graph.offsets[originals], graph.offsets[originals + 1]
    own_rows = spans(starts, stops)
    posteriors = np.zeros(len(own_rows))
    posteriors[own_rows.searchsorted(links.rows)] = masses * links.shares[owners(links.offsets)]
    starts, stops = starts[position], stops[position]
    rows = spans(starts, stops)
    by_edge = np.bincount(originals.searchsorted(links.edges), links.shares * reported)
    return Verdicts(
        edges=edges,
        offsets=offsets_of(stops - starts),
        priors=graph.weights[rows],
        posteriors=posteriors[own_rows.searchsorted(rows)],
        none_priors=np.zeros(len(edges)),
        none_posteriors=np.zeros(len(edges)),
        chosen=chosen_rows(graph.group, links, particles, settings)[position] - starts,
        divergences=by_edge.astype(float)[position],
    )


def _judged(
    group: Group, links: Links, particles: Particles, settings: Settings
) -> tuple[Floats, Floats]:
    """Each row's posterior in its link, and each link's divergence.

    A hypothesis's posterior is the weight of the atoms that are nearer to it than to others.
    The plan itself would say nothing: it delivers every hypothesis its prior.
    """
    atoms, cost = _atoms(group, links, particles), GroundCost(settings)
    atom, row, costs = _costs(links, atoms, cost)
    least = np.minimum.reduceat(costs, np.searchsorted(atom, np.arange(len(atoms.weights))))
    twins = (0.5 * settings.mode_resolution) ** cost.exponent()  # they share by their priors
    shares = links.weights[row] * (costs <= least[atom] + twins)
    masses = np.bincount(row, shares * (atoms.weights / np.bincount(atom, shares))[atom])
    hypotheses = Measures(links.offsets, links.xyz_xyzw, links.weights)
    return masses.astype(float), divergences(atoms, hypotheses, cost, links.observed)


def unexplained(graph: Graph, links: Links, particles: Particles, settings: Settings) -> Floats:
    """For each link, the share of its edge's weight that the particles do not reproduce."""
    particles = replace(particles, weights=particles.shares())
    pairs = atom_counts(links.ends, particles.counts(), particles.joint) * np.diff(links.offsets)
    missed = [_missed(graph, links.take(some), particles, settings) for some in batches(pairs)]
    return np.concatenate(missed) * links.shares


def _missed(graph: Graph, links: Links, particles: Particles, settings: Settings) -> Floats:
    """An atom meets a hypothesis within `mode_resolution`, or within that one's stated noise.

    However wide that noise is, an atom well between two hypotheses meets neither.
    """
    group, atoms, link_of = (
        graph.group,
        _atoms(graph.group, links, particles),
        owners(links.offsets),
    )
    atom, row, costs = _costs(links, atoms, cost := GroundCost(settings))
    distances, given = costs ** (1 / cost.exponent()), links.rows[row]
    poses = group.from_xyz_xyzw(torch.from_numpy(atoms.poses[atom]))
    turned = torch.from_numpy((graph.poses[given] != links.poses[row]).any((1, 2)))
    poses = torch.where(turned[:, None, None], group.inverse(poses), poses)
    errors = group.error(group.inverse(torch.from_numpy(graph.poses[given])) @ poses).numpy()
    chi2 = np.einsum("ni,nij,nj->n", errors, graph.information[given], errors)
    gaps = embedded(links.poses - links.poses[links.offsets[link_of]], settings.length_scale)
    widths = np.maximum.reduceat(np.linalg.norm(gaps, axis=1), links.offsets[:-1])
    between = distances > np.where(widths > 0, widths / 4, np.inf)[link_of[row]]
    meets = (chi2 < gate(group.dim)) & ~between | (distances < settings.mode_resolution)
    met = np.minimum(np.bincount(row, atoms.weights[atom] * meets), links.weights)
    strays = np.bincount(owners(atoms.offsets), atoms.weights * (np.bincount(atom, meets) == 0))
    return np.asarray(np.maximum(1 - np.bincount(link_of, met), strays))


def chosen_rows(group: Group, links: Links, particles: Particles, settings: Settings) -> Ints:
    """For each edge with links, the graph's row that is nearest to the likeliest solution."""
    likeliest = particles.only(particles.heaviest(1))
    _, _, costs = _costs(links, _atoms(group, links, likeliest), GroundCost(settings))
    edges = links.edges[owners(links.offsets)]
    order = np.lexsort((costs, edges))
    return links.rows[order[np.searchsorted(edges, np.unique(edges))]]


def _atoms(group: Group, links: Links, particles: Particles) -> Measures:
    first, second = atom_ends(links.ends, particles)
    poses = torch.from_numpy(particles.poses)
    return Measures(
        offsets_of(atom_counts(links.ends, particles.counts(), particles.joint)),
        group.to_xyz_xyzw(group.inverse(poses[first]) @ poses[second]).numpy(),
        particles.weights[first] * (1.0 if particles.joint else particles.weights[second]),
    )


def _costs(links: Links, atoms: Measures, cost: GroundCost) -> tuple[Ints, Ints, Floats]:
    """Every pair of an atom and a row of its link, with its ground cost."""
    atom, row = products(
        atoms.offsets[:-1], atoms.offsets[1:], links.offsets[:-1], links.offsets[1:]
    )
    observed = None
    if links.partial.any():
        observed = torch.from_numpy(links.observed[owners(links.offsets)[row]])
    ours, theirs = torch.from_numpy(atoms.poses[atom]), torch.from_numpy(links.xyz_xyzw[row])
    return atom, row, cost(ours, theirs, observed).numpy()
