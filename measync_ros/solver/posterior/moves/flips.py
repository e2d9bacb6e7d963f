"""Landmarks that may be flipped: their sightings vote on another pose for them.

No change to one sighting turns a landmark that fifty others hold, so `review` cannot find these.
"""

import numpy as np

from measync_ros.arrays import Floats, Ints, distinct
from measync_ros.graph.paths import find_blocks
from measync_ros.graph.terms import NONE, edges_at
from measync_ros.solver.geometry import linearise, retract
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.moves.move import MoveContext
from measync_ros.solver.posterior.smoother.particle import Particle

_NOMINEES = 3  # sightings of a frame, spread over time, that each propose a pose for it
_HANDICAP = 3.0  # nats a sighting: the neighbours stay put here, fitted to the present pose
_STEPS = 3  # by which a proposed pose follows its votes


def flips(particle: Particle, context: MoveContext) -> list[Proposal]:
    """Between reviews it looks only at the frames that a new edge sees in its lighter pose."""
    model, edges = particle.model, context.closers
    edges = edges[model.ambiguous[edges] & (particle.terms.choices[edges] != model.heaviest[edges])]
    if not (len(edges) or context.review):
        return []
    ends = particle.terms.ends[model.heaviest[edges]].ravel()
    frames = np.arange(particle.frame_count) if context.review else distinct(ends)
    frames = frames[particle.terms.free[frames] & ~model.schedule.driven[frames]]
    return _flips(particle, _voters(particle, frames, context.review)) if len(frames) else []


def _flips(particle: Particle, voters: list[tuple[int, Ints]]) -> list[Proposal]:
    """Proposals that give all the edges of one frame in one block other hypotheses."""
    model, terms = particle.model, particle.terms
    ballots = []  # a frame, the row that positions it, and the edges that vote
    for frame, edges in voters:
        able = edges[model.ambiguous[edges]]
        if len(able) >= 2:
            ballots.append((frame, NONE, edges))
            for edge in able[:: -(-len(able) // _NOMINEES)].tolist():
                others = [row for row in model.options(edge) if row != terms.choices[edge]]
                ballots.append((frame, max(others, key=model.masses.item), edges))
    if not ballots:
        return []

    frames, nominees = np.array([ballot[:2] for ballot in ballots]).T
    edges = np.concatenate([ballot[2] for ballot in ballots])
    polls = np.repeat(np.arange(len(ballots)), [len(ballot[2]) for ballot in ballots])
    picks, scores = _vote(particle, frames, _nominated(particle, frames, nominees), edges, polls)

    proposals, present, best = {}, 0.0, 0.0
    for poll, (frame, nominee, own) in enumerate(ballots):
        mine = picks[polls == poll]
        if nominee == NONE:
            present = scores[poll]
            best = present + PLAUSIBLE - _HANDICAP * len(own)
        elif scores[poll] > best and 2 * (mine != terms.choices[own]).sum() > len(own):
            best = scores[poll]
            changes = dict(zip(own.tolist(), mine.tolist(), strict=True))
            proposals[frame, own[0]] = Proposal(changes, max(best - present, 0.0))
    return list(proposals.values())


def _voters(particle: Particle, movable: Ints, review: bool) -> list[tuple[int, Ints]]:
    """The `movable` frames, each with its edges in one block of the graph.

    A landmark that alone joins two blocks can be flipped for one of them and strain nothing.
    Between reviews, odometry is taken to hold its observers in one.
    """
    model, edges = particle.model, distinct(edges_at(particle.terms, movable))
    ends, size = particle.terms.ends[particle.terms.choices[edges]], particle.frame_count
    lines, sides = np.nonzero(np.isin(ends, movable) & ~model.scattered[edges, None])
    frames, edges = ends[lines, sides], edges[lines]
    keys = frames * size
    if review or not model.schedule.driven[ends[lines, 1 - sides]].all():
        keys += find_blocks(particle.terms, size)[edges]
    order = np.argsort(keys, kind="stable")
    starts = np.unique(keys[order], return_index=True)[1]
    groups = np.split(edges[order], starts[1:])
    return list(zip(frames[order[starts]].tolist(), groups, strict=False))


def _nominated(particle: Particle, frames: Ints, rows: Ints) -> Floats:
    """Where each row puts its frame; for NONE, where the frame is."""
    ends, measured = particle.terms.ends[rows], particle.model.graph.poses[rows]
    backward = (ends[:, 0] == frames) & (rows != NONE)
    measured[backward] = np.linalg.inv(measured[backward])
    poses = particle.poses(np.where(backward, ends[:, 1], ends[:, 0])) @ measured
    return np.where((rows == NONE)[:, None, None], particle.poses(frames), poses)


def _vote(
    particle: Particle, frames: Ints, poses: Floats, edges: Ints, polls: Ints
) -> tuple[Ints, Floats]:
    """Each edge's best row in its poll, and each poll's score, once its pose has followed them."""
    model, dim = particle.model, particle.model.group.dim
    rows = model.rows_of(edges)
    lines = np.arange(len(edges)).repeat(
        model.graph.offsets[edges + 1] - model.graph.offsets[edges]
    )
    rows, lines = rows[model.masses[rows] > 0], lines[model.masses[rows] > 0]
    ends, firsts = particle.terms.ends[rows], np.searchsorted(lines, np.arange(len(edges)))
    around, mine = particle.poses(ends), ends == frames[polls[lines], None]
    for step in range(_STEPS + 1):
        around[mine] = poses[polls[lines]]
        terms = particle.compute(linearise, around, *model.measurements(rows))
        chi2 = np.square(terms[:, :, -1]).sum(1)
        fits = np.log(model.masses[rows]) - particle.noise.cost(chi2, model.ranks[rows])
        best = np.lexsort((-fits, lines))[firsts]
        if step < _STEPS:  # one robust Gauss-Newton step of each poll's frame alone
            own = np.where(mine[best, :1, None], terms[best, :, :dim], terms[best, :, dim:-1])
            pulls = own.swapaxes(1, 2) / (dim * particle.noise.scale + chi2[best, None, None])
            system = np.zeros((len(frames), dim, dim + 1))
            np.add.at(system, polls, pulls @ np.concatenate((own, terms[best, :, -1:]), 2))
            steps = -np.linalg.solve(system[:, :, :-1], system[:, :, -1:]).astype(np.float64)
            poses = particle.compute(retract, poses, steps[..., 0].copy())
    return rows[best], np.bincount(polls, fits[best]).astype(np.float64)
