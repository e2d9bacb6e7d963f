"""Which of two particles is likelier, under Laplace's approximation.

Each is weighed against the particle that holds only what they share. That needs no descent: it is
the evidence of a particle's own rows, as they are let go at its own optimum.
"""

from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Bools, Ints
from measync_ros.graph.paths import components
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.association.innovations import WIDTH, Innovations
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE
from measync_ros.solver.posterior.smoother.particle import Particle

_DISMISSED = 1e-12  # the prior charged for a trusted edge that is left waiting


@dataclass(frozen=True)
class Difference:
    """How a particle's map differs from that of the one that it was forked from."""

    separation: float  # the χ² between them
    frames: Ints


def log_odds(base: Particle, other: Particle) -> float:
    """For `other`."""
    return _support(other, base) - _support(base, other)


def difference(base: Particle, fork: Particle, moved: Ints) -> Difference:
    """For a fork that has moved those frames and no others."""
    held, differs = base.terms.choices != NONE, base.terms.choices != fork.terms.choices
    shared, own = np.flatnonzero(held & ~differs), base.terms.choices[held & differs]
    bent = (
        np.square(fork.linear_residuals(shared) - base.linear_residuals(shared)).sum()
        / base.noise.scale
    )
    apart = np.square(fork.residuals(own) - base.residuals(own)).sum() / base.noise.scale
    if bent < base.model.same_mode:
        moved = _cut_off(base, differs, moved)
    return Difference(float(bent + apart), moved)


def _support(particle: Particle, other: Particle) -> float:
    """The log weight of the choices of `particle` that `other` does not share."""
    model, known = particle.model, slice(particle.model.edge_count)
    choices, theirs = particle.terms.choices[known], other.terms.choices[known]
    closed, opened = particle.forest.outers[known] < 0, other.forest.outers[known] >= 0
    held, differs = choices != NONE, (choices != theirs) & closed  # an open bridge sums to 1
    priors = np.where(held, model.masses[choices], model.none_masses[known]).clip(_DISMISSED)
    settled = np.log(priors[opened & closed]).sum()
    # A cluster of which they share nothing is true in one of them, and a look-alike in the other.
    rows, shared = choices[held & differs], model.clusters[choices[held & ~differs]]
    switches = model.by_cluster(rows, np.isin(model.clusters[rows], shared))
    ratios = np.zeros(len(switches))
    for start in range(0, len(switches), WIDTH):
        system = Innovations(particle, rows[:0], switches[start : start + WIDTH])
        ratios[start : start + WIDTH] = system.jointly()
    odds = model.cluster_odds(switches)
    total = np.log(priors[differs & ~opened]).sum() + settled + ratios.sum()
    total += odds.sum() - model.prior_odds(rows).sum()
    # Edges that wait in the other may yet do as well there, or any guess would beat patience.
    waiting = np.isin(
        model.owners[[switch[0] for switch in switches]], list(other.decisions.waiting)
    )
    hope = settled + (ratios + odds.clip(None, -PLAUSIBLE))[waiting].sum()
    return float(total - max(hope, 0.0) * waiting.any())


def _cut_off(base: Particle, differs: Bools, moved: Ints) -> Ints:
    """The landmarks among `moved` that only changed edges hold; if there are none, all.

    A flipped landmark bends the whole map a little. Leaving that out keeps its ambiguity its own.
    """
    rows, size = base.terms.choices, base.frame_count
    ends = base.terms.ends[rows[(rows != NONE) & ~differs]]
    parts = components(ends, size)
    loose = moved[parts[moved] != parts[base.forest.anchors[moved]]]
    return loose if len(loose) and not base.model.schedule.driven[loose].any() else moved
