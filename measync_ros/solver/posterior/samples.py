"""The noise, learnt from samples that a wrong map cannot spoil: the gaps of single short cycles.

Against the whole map, one false loop would strain every later edge and so pass for noise.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph.cycles import Cycle, fits
from measync_ros.graph.paths import shortest_path
from measync_ros.graph.terms import NONE
from measync_ros.lie.groups import GROUPS
from measync_ros.solver.posterior.model import Model
from measync_ros.solver.posterior.noise import Noise
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.places import RUN, ages_of, company, places

MOST = 256  # samples, which tell the scale to within a tenth
_LEAST_REDUNDANCY = 0.5  # of a loop, however few others there are
_PLACE_SHARE = 0.125  # of the number of places: the most samples that one of them counts for
_BIAS = 4.0  # how far the map's residuals may raise the scale
_UNHEARD = 0.5  # of the accepted loops. If more wait, those few may be the false ones.
_LEVEL = 0.999  # the cosine of the most tilt with which an edge lies in the plane


def learnt_noise(particle: Particle, closers: Ints) -> Noise:
    """From the edges that have closed a cycle, in the order in which they did."""
    closers = closers[particle.terms.choices[closers] != NONE]
    # Steps of the golden ratio cover the run evenly, yet fall in with no rhythm of a sensor.
    spread = np.arange(MOST if len(closers) else 0) * (5**0.5 - 1) / 2 % 1
    picks = np.unique((spread * len(closers)).astype(np.int64))
    # No one place may outweigh the others, since its loops may agree without being true.
    rows = particle.terms.choices[closers]
    leaders = places(particle.model, rows[picks])
    vouched = company(ages_of(particle.model, rows))[picks] == RUN
    most = max(_PLACE_SHARE * len(np.unique(leaders)), 1.0)
    weights = np.where(vouched, 1.0, most / np.bincount(leaders)[leaders]).clip(max=1.0)
    gaps, dim = _gaps(particle.model, *_cycles(particle, closers, picks))
    noise = Noise.fit(gaps, weights, dim)
    if noise.scale > 1 and len(particle.ledger.waiting) > _UNHEARD * len(closers):
        noise = replace(noise, scale=1.0)
    if len(closers) < 2 * MOST or not noise.samples:  # a few false loops could strain them all
        return noise
    # An error that lasts for some frames cancels in a short cycle, but not against the map.
    redundancy = max(len(closers) / (len(closers) + particle.frame_count), _LEAST_REDUNDANCY)
    misfits = np.square(particle.misses(closers[picks])).sum(1) / redundancy
    lasting = Noise.fit(misfits, weights, dim).scale
    return replace(noise, scale=min(max(lasting, noise.scale), _BIAS * noise.scale))


def _cycles(particle: Particle, closers: Ints, picks: Ints) -> tuple[Ints, list[int]]:
    """Each picked closer and the shortest path of edges before it: their links, and the bounds."""
    model, terms = particle.model, particle.terms
    later = np.zeros(len(terms.choices), np.bool_)
    later[closers] = True
    cycles, last = [np.zeros(0, np.int64)], 0
    for k, row in zip(picks.tolist(), terms.choices[closers[picks]].tolist(), strict=True):
        later[closers[last:k]], last = False, k
        path = shortest_path(terms, model.lengths, later, *terms.ends[row].tolist())
        cycles.append(np.concatenate(([2 * row + 1], path)))
    return np.concatenate(cycles), np.cumsum([len(cycle) for cycle in cycles]).tolist()


def _gaps(model: Model, links: Ints, bounds: list[int]) -> tuple[Floats, int]:
    """The stated χ² of each cycle, or 0 where an edge leaves a coordinate open; and its rank.

    A ground robot in SE(3) often tells nothing of height and tilt. Then only the plane counts.
    """
    rows, backward = links >> 1, links & 1 == 1
    poses, covariances = model.graph.poses[rows], model.graph.information[rows]
    complete = model.complete[rows, 0] > 0
    covariances[complete] = np.linalg.inv(covariances[complete])
    gaps = _closed(poses, covariances, backward, complete, bounds, model.flat)
    if model.group.dim < 6 or 2 * np.count_nonzero(gaps) >= len(gaps):
        return gaps, model.group.dim

    axes, corners = list(GROUPS["se2"].axes), [0, 1, 3]
    covariances = np.linalg.inv(model.graph.information[rows] + np.diag(1 / model.flat))
    level = (poses[:, 2, 2] > _LEVEL) & (model.spans[rows][:, axes] > 1).all(1)
    legs = poses.take(corners, 1).take(corners, 2), covariances.take(axes, 1).take(axes, 2)
    planar = _closed(*legs, backward, level, bounds, model.flat[axes])
    return (planar, 3) if np.count_nonzero(planar) > np.count_nonzero(gaps) else (gaps, 6)


def _closed(
    poses: Floats, covariances: Floats, backward: Bools, fit: Bools, bounds: list[int], flat: Floats
) -> Floats:
    """The χ² of the cycles whose legs are all `fit`, and 0 for the others."""
    gaps = np.zeros(len(bounds) - 1)
    for line, (start, stop) in enumerate(pairwise(bounds)):
        if stop - start > 1 and fit[start:stop].all():
            legs = poses[start:stop], covariances[start:stop], backward[start:stop]
            cycle = Cycle(np.arange(stop - start + 1), *legs, np.zeros(stop - start))
            gaps[line] = fits(cycle, flat, True)[2][0]
    return gaps
