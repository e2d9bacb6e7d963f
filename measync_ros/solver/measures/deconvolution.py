"""Birth under the high-entropy coupling: one frame's modes, from its neighbours' clouds.

A link's measure is its neighbour's cloud, inverted, convolved with the frame's. So a true mode
meets a hypothesis from every particle of the neighbour, and a false one from only a few.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from measync_ros.arrays import Floats
from measync_ros.settings import Settings
from measync_ros.solver.measures.links import Links
from measync_ros.solver.measures.particles import LIGHT, MIN_WEIGHT, Modes, embedded
from measync_ros.solver.measures.votes import Voter, agreement

_MAX_CANDIDATES = 256  # or `particles`, if that is more
_MAX_SOURCES = 32  # particles of a neighbour that vote
_FITS, _LAST_FITS = 30, 5  # rounds of EM on the weights, which the descent then finishes
_ENTROPY = 0.15  # nats for the weights' entropy: where the links cannot tell, the cloud stays wide
_NEEDED = 1.0  # nats for each unit of its weight that a light particle must add to the likelihood
_WIDTH_PER_NOISE = 2.0  # at this width, splitting a mode to fit its noise gains next to nothing


def deconvolve(
    links: Links, voters: Sequence[Voter], cloud_of: Callable[[int], Modes], settings: Settings
) -> Modes:
    """The fewest particles that explain the hypotheses of the `voters`."""
    clouds = [cloud_of(voter.neighbour).heaviest(_MAX_SOURCES) for voter in voters]
    # Every mode is some hypothesis away from any one particle of a neighbour.
    candidates = np.concatenate([c.poses[0] @ v.steps for v, c in zip(voters, clouds, strict=True)])
    if len(candidates) == 1:
        return Modes(candidates, np.ones(1))
    mass = np.concatenate([links.shares[v.link] * links.weights[v.rows] for v in voters])
    order = np.argsort(-mass, kind="stable")
    candidates = candidates[order[: max(_MAX_CANDIDATES, settings.particles)]]
    points = embedded(candidates, settings.length_scale)

    distances = []  # for each link: (neighbour's particles, hypotheses, candidates)
    for voter, cloud in zip(voters, clouds, strict=True):
        voted = embedded(cloud.poses[:, None] @ voter.steps, settings.length_scale)
        squared = cdist(voted.reshape(-1, points.shape[1]), points, "sqeuclidean")
        distances.append(squared.reshape(*voted.shape[:2], -1))
    nearest = np.concatenate([squared.min(1) for squared in distances])
    width = max(settings.mode_resolution, _WIDTH_PER_NOISE * _noise(nearest))
    likelihoods = np.concatenate(
        [
            np.tensordot(cloud.weights, agreement(squared, width), 1)
            for cloud, squared in zip(clouds, distances, strict=True)
        ]
    )

    # A convolution has at least as many atoms as either factor.
    most = min(settings.particles, max(len(voter.steps) for voter in voters))
    if most == 1:
        return Modes(candidates[[np.argmax(mass @ np.log(likelihoods))]], np.ones(1))
    support = np.exp(np.log(agreement(nearest, width)).mean(0))
    weights = _fit(likelihoods, mass, support, _ENTROPY, _FITS)
    weights = _gathered(cdist(points, points), weights, width)
    alive = np.flatnonzero(weights)
    weights = _without_spares(likelihoods[:, alive], mass, weights[alive])
    weights = _reduced(cdist(points[alive], points[alive]), weights, most)
    weights = _fit(likelihoods[:, alive], mass, weights, 0.0, _LAST_FITS)
    return Modes(candidates[alive[weights > 0]], weights[weights > 0])


def _noise(nearest: Floats) -> float:
    """How far the best-supported candidate typically is from a vote, leaving out its own."""
    if len(nearest) == 1:
        return 0.0
    return float(np.sqrt(np.median(np.sort(nearest, 0)[1:], 0).min()))


def _fit(likelihoods: Floats, mass: Floats, weights: Floats, entropy: float, rounds: int) -> Floats:
    """Richardson-Lucy: the weights that make the hypotheses likeliest, evened by `entropy`."""
    for _ in range(rounds):
        weights = weights ** (1 - entropy) * ((mass / (likelihoods @ weights)) @ likelihoods)
        weights /= weights.sum()
    return weights


def _gathered(gaps: Floats, weights: Floats, width: float) -> Floats:
    """With the weight of each cluster on its heaviest candidate."""
    leaders = np.full(len(weights), -1)
    for point in np.argsort(-weights, kind="stable"):
        if leaders[point] < 0:
            leaders[(gaps[point] <= width) & (leaders < 0)] = point
    return np.bincount(leaders, weights, len(weights)).astype(float)


def _without_spares(likelihoods: Floats, mass: Floats, weights: Floats) -> Floats:
    """With no weight on a light particle whose hypotheses the others explain as well."""
    for spare in np.argsort(weights, kind="stable")[:-1]:
        if weights[spare] >= LIGHT * weights @ weights:
            break
        others = weights * (np.arange(len(weights)) != spare) / (1 - weights[spare])
        gain = mass @ np.log((likelihoods @ weights) / (likelihoods @ others)) / mass.sum()
        if gain < _NEEDED * max(weights[spare], MIN_WEIGHT):
            weights = others
    return weights


def _reduced(gaps: Floats, weights: Floats, most: int) -> Floats:
    """With weight on only `most` particles, by the cheapest transports to a neighbour."""
    weights, gaps = weights.copy(), gaps + np.diag(np.full(len(gaps), np.inf))
    while len(alive := np.flatnonzero(weights)) > most:
        costs = weights[alive, None] * gaps[np.ix_(alive, alive)]
        giver, heir = alive[list(np.unravel_index(costs.argmin(), costs.shape))]
        weights[heir], weights[giver] = weights[heir] + weights[giver], 0.0
    return weights
