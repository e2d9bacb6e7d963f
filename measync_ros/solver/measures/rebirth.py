"""Other clouds for single frames, on trial: the loss decides whether they stay."""

from dataclasses import replace

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.lie.groups import Group
from measync_ros.settings import Settings
from measync_ros.solver.measures.deconvolution import deconvolve
from measync_ros.solver.measures.links import Links
from measync_ros.solver.measures.particles import LIGHT, Modes, Particles, embedded
from measync_ros.solver.measures.pushforward import affordable
from measync_ros.solver.measures.steps import PlainFlow
from measync_ros.solver.measures.votes import voters

CLEARLY_LOWER = 0.9
"""Of a loss. A smaller gain would be one of fitting noise, or of a descent not quite ended."""

_COLD_SWEEPS = 30  # Sinkhorn sweeps for a loss without warm potentials


def reborn(
    group: Group, links: Links, particles: Particles, frames: Ints, settings: Settings
) -> dict[int, Modes]:
    """Better clouds for some of `frames`, each from all its neighbours. No two are neighbours."""
    near = np.flatnonzero(np.isin(links.ends, frames).any(-1))
    ends = links.ends[near]
    incident = {frame: near[(ends == frame).any(-1)] for frame in frames.tolist()}
    clouds = {
        frame: deconvolve(
            links, voters(links, frame, own.tolist()), particles.__getitem__, settings
        )
        for frame, own in incident.items()
    }
    accepted: dict[int, Modes] = {}
    for frame in _passing(group, links, particles, clouds, CLEARLY_LOWER, settings):
        if accepted.keys().isdisjoint(links.ends[incident[frame]].ravel().tolist()):
            accepted[frame] = clouds[frame]
    return accepted


def without_spares(
    group: Group, links: Links, particles: Particles, frames: Ints, settings: Settings
) -> dict[int, Modes]:
    """Clouds of some of `frames` less their lightest particle, where that only fitted noise."""
    clouds = {}
    for frame in frames.tolist():
        cloud = particles[frame]
        spare = cloud.weights.argmin()
        if cloud.weights[spare] < LIGHT * cloud.weights @ cloud.weights:
            poses, weights = np.delete(cloud.poses, spare, 0), np.delete(cloud.weights, spare)
            gaps = embedded(poses - cloud.poses[spare], settings.length_scale)
            weights[np.square(gaps).sum(-1).argmin()] += cloud.weights[spare]
            clouds[frame] = Modes(poses, weights)
    passing = _passing(group, links, particles, clouds, 1 / CLEARLY_LOWER, settings)
    return {frame: clouds[frame] for frame in passing}


def link_losses(group: Group, links: Links, particles: Particles, settings: Settings) -> Floats:
    """Each link's loss, from cold potentials, so that two systems meet on equal terms."""
    most = affordable(links, particles.counts(), particles.joint, settings.particles)
    flow = PlainFlow(group, links, particles.only(particles.heaviest(most)), settings)
    return flow.linearise(_COLD_SWEEPS).losses.cpu().numpy()


def _passing(
    group: Group,
    links: Links,
    particles: Particles,
    clouds: dict[int, Modes],
    factor: float,
    settings: Settings,
) -> list[int]:
    """The frames whose trial clouds have under `factor` times their loss, best first."""
    if not clouds:
        return []
    frames = np.array(sorted(clouds))
    incident, sides = np.nonzero(np.isin(links.ends, frames))
    trial_of = np.searchsorted(frames, links.ends[incident, sides])
    # Each trial cloud stands in as one more frame, so that one batch scores them all.
    present = links.take(incident)
    ends = present.ends.copy()
    ends[np.arange(len(ends)), sides] = len(particles) + trial_of
    particles = replace(particles, weights=particles.shares())
    trials = particles.replaced(
        {stand_in: clouds[f] for stand_in, f in enumerate(frames.tolist(), len(particles))},
        np.concatenate((particles.anchors, particles.anchors[frames])),
    )
    before = np.bincount(trial_of, link_losses(group, present, particles, settings))
    after = np.bincount(trial_of, link_losses(group, replace(present, ends=ends), trials, settings))
    order = np.argsort(after - before, kind="stable")
    return frames[order[after[order] < factor * before[order]]].tolist()
