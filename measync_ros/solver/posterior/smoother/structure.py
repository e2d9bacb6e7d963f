"""Changes to which edges hold a particle's frames together."""

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph import forest
from measync_ros.graph.paths import find_bridges
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.smoother.decisions import Mark
from measync_ros.solver.posterior.smoother.particle import Particle


def join(particle: Particle, rows: Ints, opens: Bools) -> Bools:
    """Choose, in order, each row that connects two parts. Return which did."""
    model = particle.model
    joined, moved, freed = forest.join(
        particle.terms, particle.forest, model.graph.poses, rows, opens, model.schedule.seniority
    )
    edges = model.owners[rows[joined]]
    particle.unweigh(edges)
    particle.decisions.mark(Mark.UNTESTED, edges)
    particle.moved.add(moved)
    particle.invalidate_frames(freed)
    particle.invalidate(edges)
    believe_priors(particle, edges)
    return joined


def set_bridges(particle: Particle, rows: Ints, opens: bool) -> None:
    """Put open bridges on `rows`, taking along what lies beyond them."""
    particle.invalidate(particle.model.owners[rows])
    poses = particle.model.graph.poses
    particle.moved.add(forest.set_bridges(particle.terms, particle.forest, poses, rows, opens))


def retract(particle: Particle, edges: Ints) -> None:
    """Take edges out as if they had never come. Parts may fall apart."""
    particle.choose(edges, NONE)
    particle.forest.outers[edges] = -1
    for edge in edges.tolist():
        particle.decisions.waiting.pop(edge, None)
    relabel(particle)


def reopen(particle: Particle) -> None:
    """Open the ambiguous edges that no cycle holds any more, and close those that one does."""
    decisions, outers = particle.decisions, particle.forest.outers
    untested = find_bridges(particle.terms, particle.frame_count)
    untested &= decisions.has(Mark.RIGID, slice(None)) & ~decisions.has(Mark.SETTLED, slice(None))
    changed = np.flatnonzero(untested != (outers >= 0))
    if len(changed):
        outers[changed] = np.where(untested[changed], 0, -1)  # relabelling finds the outer end
        relabel(particle)
        opened = changed[untested[changed]]
        set_bridges(particle, particle.model.heaviest[opened], opens=True)
        believe_priors(particle, opened)


def believe(particle: Particle, edges: Ints, rows: Ints) -> None:
    """Record that of all the hypotheses of `edges`, just `rows` are true."""
    particle.decisions.plan[particle.model.rows_of(edges)] = 0.0
    particle.decisions.plan[rows] = 1.0
    particle.decisions.judged.add(edges)


def believe_priors(particle: Particle, edges: Ints) -> None:
    """Record that nothing speaks for or against any option of `edges`."""
    rows = particle.model.rows_of(edges)
    particle.decisions.plan[rows] = particle.model.masses[rows]
    particle.decisions.judged.add(edges)


def bits_in_the_way(particle: Particle, edges: Ints) -> Floats:
    """For each edge, the entropy of the open bridges between its ends; 0 if there are none."""
    model = particle.model
    rows = model.usable(edges)
    bits = forest.path_costs(particle.terms, particle.forest, model.bits, model.graph.ends[rows])
    return np.maximum.reduceat(bits, model.firsts(rows))


def relabel(particle: Particle) -> None:
    """Find anchors and uplinks anew, after edges were dropped or bridges opened."""
    frames, labels = particle.frame_count, particle.forest
    anchors, uplinks, free = (
        labels.anchors.copy(),
        labels.uplinks.copy(),
        particle.terms.free.copy(),
    )
    by_seniority = np.argsort(particle.model.schedule.seniority[:frames], kind="stable")
    forest.relabel(particle.terms, labels, by_seniority)
    particle.moved.add(np.flatnonzero((anchors != labels.anchors) | (uplinks != labels.uplinks)))
    particle.invalidate_frames(np.flatnonzero(free != particle.terms.free))


def crosses(particle: Particle, rows: Ints) -> bool:
    """Whether any of `rows` runs over an open bridge."""
    uplinks = particle.forest.uplinks[particle.terms.ends[rows]]
    return bool((uplinks[:, 0] != uplinks[:, 1]).any())
