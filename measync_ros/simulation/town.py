"""A robot in a town, with ambiguous odometry, look-alike places and tags that flip."""

from dataclasses import dataclass, replace

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.estimates import Solution
from measync_ros.graph.checks import check
from measync_ros.graph.edges import Kind
from measync_ros.lie.matrices import displacement, inverse, pose_of
from measync_ros.simulation.labelled import Labelled, observers
from measync_ros.simulation.streets import Route, drive

FIRST_TAG = 1_000_000  # frame id
_START, _PERIOD = 10**9, 10**8  # ns

# Standard deviations: x, y, z in m, then about x, y, z in rad.
_ODOMETRY_NOISE = np.array([0.02, 0.02, 0.005, 0.001, 0.001, 0.004])
_LOOP_NOISE = np.array([0.02, 0.02, 0.01, 0.002, 0.002, 0.005])
_TAG_NOISE = np.array([0.02, 0.02, 0.02, 0.02, 0.02, 0.02])

_SLIP_SHARE = 0.03  # of steps have a wrong turn beside the right one
_LOOP_SHARE = 0.3  # of revisits are recognised
_LOOK_ALIKE_SHARE = 0.25  # of recognitions also offer a wrong place
_FALSE_GROUP_SHARE = 0.005  # of frames start a run of false loops that agree with each other
_FALSE_GROUP_SIZE = 3
_TAG_SHARE = 0.04  # of places have a tag
_BLIND_END = 10  # frames; nothing is recognised there, so the run ends with a doubt still open


@dataclass(frozen=True)
class Run(Labelled):
    """Stamped edges in the order sent, and where every robot frame and tag really was."""

    truth: Solution


def simulate(frames: int = 600, seed: int = 0) -> Run:
    """A run of at least 50 frames. It is level, so it can be solved in `se2` as well."""
    rng = np.random.default_rng(seed)
    route = drive(frames, rng)
    seeing = np.arange(frames - _BLIND_END)
    revisits = seeing[route.first_visit[seeing] < seeing]
    recognised = revisits[(rng.random(len(revisits)) < _LOOP_SHARE)]
    tags, sightings = _tags(route, seeing, rng)
    parts = [
        *_odometry(route, recognised, rng),
        *_loops(route, recognised, rng),
        _false_loops(route, seeing, rng),
        sightings,
    ]
    mixed = Labelled.mixed(parts, rng)
    edges = check(replace(mixed.edges, stamps=stamp_of(observers(mixed.edges)))).table
    ids = np.r_[np.arange(frames), FIRST_TAG + np.arange(len(tags))].astype(np.uint64)
    truth = Solution(ids, np.zeros_like(ids), pose_of(np.concatenate((route.poses, tags))))
    return Run(edges, mixed.true_hypotheses, truth)


def stamp_of(frames: Ints) -> Ints:
    """When the robot was at these frames, in ns."""
    return _START + _PERIOD * frames


def _odometry(route: Route, recognised: Ints, rng: np.random.Generator) -> list[Labelled]:
    steps = inverse(route.poses[:-1]) @ route.poses[1:]
    ends = np.add.outer(np.arange(len(steps)), np.arange(2))
    opened = np.bincount(route.first_visit[recognised], minlength=len(steps))
    on_a_loop = (opened - np.bincount(recognised, minlength=len(steps))).cumsum() > 0
    slips = on_a_loop & (rng.random(len(steps)) < _SLIP_SHARE)
    slips[-_BLIND_END + 2] = True
    turns = np.zeros((slips.sum(), 6))
    turns[:, 5] = rng.uniform(0.3, 0.9, len(turns)) * rng.choice([-1, 1], len(turns))
    weights = _two_weights(len(turns), rng)
    weights[-1] = 0.6, 0.4  # no loop will ever settle the last slip
    hypotheses = np.stack((steps[slips], steps[slips] @ displacement(turns)), 1)
    return [
        _measured(Kind.ODOMETRY, ends[~slips, None], steps[~slips, None], _ODOMETRY_NOISE, rng),
        _measured(Kind.ODOMETRY, ends[slips, None], hypotheses, _ODOMETRY_NOISE, rng, weights),
    ]


def _loops(route: Route, recognised: Ints, rng: np.random.Generator) -> list[Labelled]:
    ends = np.stack((route.first_visit[recognised], recognised), 1)
    poses = (inverse(route.poses[ends[:, 0]]) @ route.poses[ends[:, 1]])[:, None]
    elsewhere = np.stack((rng.integers(recognised - 1), recognised), 1)
    ambiguous = rng.random(len(ends)) < _LOOK_ALIKE_SHARE
    ambiguous &= route.first_visit[elsewhere[:, 0]] != ends[:, 0]
    hypotheses = np.stack((ends[ambiguous], elsewhere[ambiguous]), 1)
    weights = _two_weights(len(hypotheses), rng)
    return [
        _measured(Kind.LOOP_CLOSURE, ends[~ambiguous, None], poses[~ambiguous], _LOOP_NOISE, rng),
        _measured(Kind.LOOP_CLOSURE, hypotheses, poses[ambiguous], _LOOP_NOISE, rng, weights),
    ]


def _false_loops(route: Route, seeing: Ints, rng: np.random.Generator) -> Labelled:
    """The robot takes a stretch of street for one that it saw before."""
    late = seeing[len(seeing) // 10 + 2 * _FALSE_GROUP_SIZE : -_FALSE_GROUP_SIZE]
    here = rng.choice(late, round(_FALSE_GROUP_SHARE * len(seeing)), replace=False)
    there = rng.integers(here - 2 * _FALSE_GROUP_SIZE + 1)
    elsewhere = route.first_visit[here] != route.first_visit[there]
    here, there = here[elsewhere, None], there[elsewhere, None]
    along = np.arange(_FALSE_GROUP_SIZE)
    mistaken = route.poses[there] @ inverse(route.poses[here]) @ route.poses[here + along]
    poses = (inverse(route.poses[there + along]) @ mistaken).reshape(-1, 1, 4, 4)
    ends = np.stack((there + along, here + along), -1).reshape(-1, 1, 2)
    return _measured(Kind.LOOP_CLOSURE, ends, poses, _LOOP_NOISE, rng).falsified()


def _tags(route: Route, seeing: Ints, rng: np.random.Generator) -> tuple[Floats, Labelled]:
    """Upright tags by the roadside, each seen from two places. A flip mirrors the slant."""
    places = np.unique(route.first_visit[seeing])
    hosts = np.sort(rng.choice(places, max(1, round(_TAG_SHARE * len(places))), replace=False))
    slant = displacement([[2.0, 1.0, 0.0, 0.0, 0.0, a] for a in rng.uniform(0.8, 1.2, len(hosts))])
    tags = route.poses[hosts] @ slant
    tag_at = np.full(len(route.poses), -1)
    tag_at[hosts[hosts > 0] - 1] = np.flatnonzero(hosts > 0)
    tag_at[hosts] = np.arange(len(hosts))
    frames = seeing[tag_at[route.first_visit[seeing]] >= 0]
    seen = tag_at[route.first_visit[frames]]
    poses = inverse(route.poses[frames]) @ tags[seen]
    ray = inverse(poses)[:, :2, 3]  # toward the robot, in the tag's axes
    flips = np.zeros((len(poses), 6))
    flips[:, 5] = 2 * np.arctan2(-ray[:, 1], -ray[:, 0])
    hypotheses = np.stack((poses, poses @ displacement(flips)), 1)
    ends = np.stack((frames, FIRST_TAG + seen), 1)[:, None]
    weights = _two_weights(len(poses), rng)
    return tags, _measured(Kind.LANDMARK, ends, hypotheses, _TAG_NOISE, rng, weights)


def _two_weights(count: int, rng: np.random.Generator) -> Floats:
    """(count, 2): the wrong hypothesis is the heavier one about a third of the time."""
    right = rng.uniform(0.35, 0.8, count)
    return np.stack((right, 1 - right), 1)


def _measured(
    kind: Kind,
    ends: Ints,
    poses: Floats,
    noise: Floats,
    rng: np.random.Generator,
    weights: Floats | None = None,
) -> Labelled:
    """Edges from exact `(edges, hypotheses, 4, 4)` poses, with the noise that they state."""
    weights = np.ones((len(poses), 1)) if weights is None else weights
    noisy = poses @ displacement(rng.normal(size=(*weights.shape, 6)) * noise)
    return Labelled.of(kind, ends, pose_of(noisy), np.diag(noise**-2.0), weights)
