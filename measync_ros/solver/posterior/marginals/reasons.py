"""Why hypotheses got their verdicts. This only reads the particles."""

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph.edges import Kind
from measync_ros.graph.gating import gate
from measync_ros.graph.paths import find_bridges
from measync_ros.graph.terms import NONE
from measync_ros.graph.witnesses import witnesses
from measync_ros.solver.geometry import whitened as residuals_of
from measync_ros.solver.objective import MOST_NAMED, Evidence, Questions
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet
from measync_ros.solver.posterior.marginals.fits import Whitened, block_gates, left_out
from measync_ros.solver.posterior.smoother.particle import Particle

# Of the edges on a cycle, those of a higher rank are named first. Plain odometry has rank 0.
_AMBIGUOUS, _FALLIBLE, _PINNED = 1, 2, 3


def evidence(particles: ParticleSet, asked: Questions) -> Evidence:
    """The edges of a hypothesis's shortest cycle support it within its gate, and else conflict."""
    particle = particles.likeliest.fork()
    particle.factor.solve_all()  # a step that lags would swamp the residuals of held edges
    model, terms = particle.model, particle.terms
    known, edges = asked.edges >= 0, asked.edges
    chosen = np.where(known, terms.choices[edges], NONE)
    untested = known & find_bridges(terms, particle.frame_count)[edges]
    untested &= (terms.ends[chosen] == asked.ends).all(1)
    whitened = Whitened(model, asked)
    chi2, gates = left_out(particle, asked, whitened, untested)
    in_block = np.append(block_gates(particles), np.nan)[asked.rows]
    gates = np.where(np.isnan(in_block) | untested, gates, in_block)

    fits, ranks = chi2 <= gates, _ranks(particle)
    plain = known & fits & (ranks[edges] < _AMBIGUOUS)
    cycles = _cycles(particle, asked, np.flatnonzero(~untested & ~plain), ranks)
    taken, dropped = _alternatives(particles, asked)
    mates = _mates(particle, asked, whitened, (chosen == NONE) & (asked.rows >= 0) & ~fits)
    agreeing = fits[cycles[:, 0]]
    supports = np.concatenate((cycles[agreeing], mates, taken))
    return Evidence(chi2, gates, supports, np.concatenate((cycles[~agreeing], dropped)))


def _ranks(particle: Particle) -> Floats:
    """For each edge. Within a rank the loosest comes first, since it would give way the most."""
    model, edges = particle.model, slice(particle.model.edge_count)
    fallible = model.graph.kinds[edges] != Kind.ODOMETRY.value
    ranks = np.where(fallible, _FALLIBLE, _AMBIGUOUS * model.ambiguous[edges])
    ranks[model.graph.originals[model.graph.pinned]] = _PINNED
    lengths = model.lengths[model.heaviest[edges]]
    return np.asarray(ranks + lengths / (1 + 2 * lengths))


def _cycles(particle: Particle, asked: Questions, lines: Ints, ranks: Floats) -> Ints:
    """Pairs of a line and an edge of its cycle. Plain odometry is named only if that is all."""
    pairs, banned = asked.ends[lines], asked.edges[lines]
    found = witnesses(particle.terms, particle.model.lengths, ranks, pairs, banned, MOST_NAMED)
    notable = ranks[found] >= _AMBIGUOUS
    named = (found >= 0) & (notable | ~notable[:, :1])
    return np.column_stack((lines[named.nonzero()[0]], found[named]))


def _alternatives(particles: ParticleSet, asked: Questions) -> tuple[Ints, Ints]:
    """For hypotheses that a trailing particle takes: what else it takes, and what it lets go."""
    terms, heaviest = particles.likeliest.terms, particles.likeliest.model.heaviest
    lines = np.full(particles.likeliest.model.graph.row_count + 1, -1)
    lines[asked.rows] = np.arange(len(asked.rows))
    taken: list[tuple[int, int]] = []
    dropped: list[tuple[int, int]] = []
    for alternative in sorted(particles.alternatives, key=lambda one: -one.proposal.log_weight):
        changes = alternative.proposal.changes if alternative.count else {}
        edges, rows = np.array([*changes.items()], np.int64).reshape(-1, 2).T
        for edge, row in changes.items():
            if row != NONE and (line := lines[row]) >= 0:
                lines[row] = -1  # the likeliest that takes it speaks for it
                near = np.isin(terms.ends[heaviest[edges]], terms.ends[row]).any(1)
                others = np.argsort(~near, kind="stable")
                others = others[edges[others] != edge]
                taken += [(line, other) for other in edges[others[rows[others] != NONE]]]
                dropped += [(line, other) for other in edges[others[rows[others] == NONE]]]
    return np.array(taken, np.int64).reshape(-1, 2), np.array(dropped, np.int64).reshape(-1, 2)


def _mates(particle: Particle, asked: Questions, whitened: Whitened, refused: Bools) -> Ints:
    """Refused loops of one cluster support each other if one rigid motion closes them both."""
    model, lines = particle.model, np.flatnonzero(refused)
    lines = lines[np.argsort(model.clusters[asked.rows[lines]], kind="stable")]
    shifted = [np.stack((lines[:-k], lines[k:]), 1) for k in range(1, MOST_NAMED // 2 + 1)]
    pairs = np.concatenate(shifted)
    clusters, edges = model.clusters[asked.rows[pairs]], asked.edges[pairs]
    pairs = pairs[(clusters[:, 0] == clusters[:, 1]) & (edges[:, 0] != edges[:, 1])]
    first, second = pairs.T
    ours, theirs = particle.poses(asked.ends[first]), particle.poses(asked.ends[second])
    motion = ours[:, 0] @ asked.poses[first] @ np.linalg.inv(ours[:, 1])
    forward = np.diff(model.schedule.ages[asked.ends[pairs]])[..., 0] > 0
    alike = (forward[:, 0] == forward[:, 1])[:, None, None]
    theirs[:, 1] = np.where(alike, motion, np.linalg.inv(motion)) @ theirs[:, 1]
    misses = particle.compute(residuals_of, theirs, *whitened.measurements(second))
    noise = 2 * particle.noise.variance  # that of both loops
    pairs = pairs[np.square(misses).sum(1) < gate(model.group.dim) * noise]
    pairs = np.concatenate((pairs, pairs[:, ::-1]))
    return np.column_stack((pairs[:, 0], asked.edges[pairs[:, 1]]))
