"""The noise, learnt from samples that a wrong map cannot spoil: the gaps of single short cycles.

Against the whole map, one false loop would strain every later edge and so pass for noise.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.cycles import Cycle, fits
from measync_ros.graph.paths import shortest_path
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.noise import Noise
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.places import RUN, ages_of, company, places

MOST = 256  # samples, which tell the scale to within a tenth
_LEAST_REDUNDANCY = 0.5  # of a loop, however few others there are
_PLACE_SHARE = 0.125  # of the number of places: the most samples that one of them counts for
_BIAS = 4.0  # how far the map's residuals may raise the scale


def learnt_noise(particle: Particle, closers: Ints) -> Noise:
    """From the edges that have closed a cycle, in the order in which they did."""
    closers, dim = closers[particle.terms.choices[closers] != NONE], particle.model.group.dim
    # Steps of the golden ratio cover the run evenly, yet fall in with no rhythm of a sensor.
    spread = np.arange(MOST if len(closers) else 0) * (5**0.5 - 1) / 2 % 1
    picks = np.unique((spread * len(closers)).astype(np.int64))
    # No one place may outweigh the others, since its loops may agree without being true.
    rows = particle.terms.choices[closers]
    leaders = places(particle.model, rows[picks])
    vouched = company(ages_of(particle.model, rows))[picks] == RUN
    most = max(_PLACE_SHARE * len(np.unique(leaders)), 1.0)
    weights = np.where(vouched, 1.0, most / np.bincount(leaders)[leaders]).clip(max=1.0)
    noise = Noise.fit(_gaps(particle, closers, picks), weights, dim)
    if len(closers) < 2 * MOST or not noise.samples:  # a few false loops could strain them all
        return noise
    # An error that lasts for some frames cancels in a short cycle, but not against the map.
    redundancy = max(len(closers) / (len(closers) + particle.frame_count), _LEAST_REDUNDANCY)
    misfits = np.square(particle.misses(closers[picks])).sum(1) / redundancy
    lasting = Noise.fit(misfits, weights, dim).scale
    return replace(noise, scale=min(max(lasting, noise.scale), _BIAS * noise.scale))


def _gaps(particle: Particle, closers: Ints, picks: Ints) -> Floats:
    """The stated χ² of the picked closers, each against the shortest path of edges before it.

    It is 0 where that path or the closer does not tell of every coordinate.
    """
    model, terms = particle.model, particle.terms
    later = np.zeros(len(terms.choices), np.bool_)
    later[closers] = True
    cycles, last = [np.zeros(0, np.int64)], 0
    for k, row in zip(picks.tolist(), terms.choices[closers[picks]].tolist(), strict=True):
        later[closers[last:k]], last = False, k
        path = shortest_path(terms, model.lengths, later, *terms.ends[row].tolist())
        cycles.append(np.concatenate(([2 * row + 1], path)))
    links, bounds = np.concatenate(cycles), np.cumsum([len(cycle) for cycle in cycles]).tolist()
    rows, gaps = links >> 1, np.zeros(len(picks))
    complete, covariances = model.complete[rows, 0] > 0, model.graph.information[rows]
    covariances[complete] = np.linalg.inv(covariances[complete])
    poses, backward = model.graph.poses[rows], links & 1 == 1
    for line, (start, stop) in enumerate(pairwise(bounds)):
        if stop - start > 1 and complete[start:stop].all():
            legs = poses[start:stop], covariances[start:stop], backward[start:stop]
            cycle = Cycle(np.arange(stop - start + 1), *legs, np.zeros(stop - start))
            gaps[line] = fits(cycle, model.flat, True)[2][0]
    return gaps
