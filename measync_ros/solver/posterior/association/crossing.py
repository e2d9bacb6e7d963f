"""Cycles that run over open bridges: the evidence that settles ambiguous odometry."""

import math
from itertools import islice

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.forest import path_costs, route
from measync_ros.solver.posterior.association.cycles import Cycle, close
from measync_ros.solver.posterior.association.gating import Remainder
from measync_ros.solver.posterior.association.settling import open_bridges, settle, ways_to_close
from measync_ros.solver.posterior.model.proposal import Proposal
from measync_ros.solver.posterior.smoother import structure
from measync_ros.solver.posterior.smoother.particle import Particle

MAX_BITS = 18.0  # of ambiguity along a cycle. With more, the edge waits for shorter cycles.
_CHEAP_BITS = 10.0  # longer searches are put off, twice as long after each one that failed
_MOST_SKIPPED = 31
_SLIGHT = 4  # bridges with slight ambiguities on one cycle; past these, they keep their heaviest
_PARTNERS = 12  # of the latest waiting edges are tried as the other rung of a short cycle
_BLOCKED = 64  # edges that find their bridges taken, after which a round looks at no more
_RETRIES = 4  # of the waiting edges are searched again in one round


def cross(particle: Particle, edges: Ints, bits: Floats, bold: bool) -> Remainder:
    """One round of searches over disjoint open bridges.

    An edge that settles nothing is left waiting. `bold` settles on the best guess instead.
    """
    decisions, terms = particle.decisions, particle.terms
    waiting, busy = decisions.waiting, set[int]()
    searches, later = [], list[int]()
    order = np.argsort(bits, kind="stable")
    for count, k in enumerate(order.tolist()):
        if len(later) >= _BLOCKED:
            later += edges[order[count:]].tolist()
            break
        edge = int(edges[k])
        direct = bits[k] <= MAX_BITS and bits[k] < waiting.get(edge, math.inf)
        if direct and busy and particle.joined(row := particle.model.heaviest[edge : edge + 1]):
            way = route(terms, particle.forest, *terms.ends[row[0]])
            if not busy.isdisjoint(way[:, 0].tolist()):
                later.append(edge)
                continue
        if direct and bits[k] > _CHEAP_BITS:
            direct = decisions.skipped >= min(2**decisions.failures - 1, _MOST_SKIPPED)
            decisions.skipped = 0 if direct else decisions.skipped + 1
        cycles = _direct_cycles(particle, edge) if direct else _ladder(particle, edge)
        bridges = {b for cycle in cycles for b in open_bridges(particle, cycle).tolist()}
        if bridges & busy:
            later.append(edge)
            continue
        busy |= bridges
        if edge not in waiting:
            structure.believe_priors(particle, edges[k : k + 1])
        waiting[edge] = bits[k]
        if cycles:
            searches.append((edge, direct, cycles))
    if not searches:
        return Remainder(np.array(later, np.int64))

    results = iter(close(particle, [cycle for _, _, cycles in searches for cycle in cycles]))
    rows, proposals = [], []
    for edge, direct, cycles in searches:
        closings = list(islice(results, len(cycles)))
        if not direct:
            rows += settle(particle, cycles[0], closings[0])
            continue
        ways = ways_to_close(particle, edge, cycles, closings, bold)
        if waiting[edge] > _CHEAP_BITS:
            decisions.failures = 0 if ways else decisions.failures + 1
        later.append(edge)  # to be admitted, or else to try a ladder
        if ways:
            del waiting[edge]
            rows += ways[0].changes.values()
            affected = _over(particle, [edge, *later, *waiting], ways) if len(ways) > 1 else []
            proposals += [Proposal(way.changes, way.log_weight, affected[:]) for way in ways[1:]]
    if rows:
        structure.set_bridges(particle, np.array(rows), opens=False)
        later = list(dict.fromkeys(later + revived(particle)))
    return Remainder(np.array(later, np.int64), proposals)


def revived(particle: Particle) -> list[int]:
    """The waiting edges whose way is now clear, and a few whose way has become shorter."""
    waiting = particle.decisions.waiting
    if not waiting:
        return []
    edges, tried = np.array(list(waiting)), np.array(list(waiting.values()))
    bits = structure.bits_in_the_way(particle, edges)
    shorter = np.flatnonzero((bits > 0) & (bits < tried) & (bits <= MAX_BITS))
    shorter = shorter[np.argsort(bits[shorter], kind="stable")[:_RETRIES]]
    return [*edges[bits == 0].tolist(), *edges[shorter].tolist()]


def _cycle(particle: Particle, own: list[int], *onward: Ints) -> Cycle:
    model = particle.model
    start, goal = particle.terms.ends[own[0]]
    crossings = np.concatenate(([[model.owners[own[0]], goal, start]], *onward))
    rows = np.concatenate((own, model.usable(crossings[1:, 0])))
    masses, slight = model.masses[rows], model.slight[model.owners[rows]]
    slight[: len(own)] = False
    if model.slight[crossings[1:, 0]].sum() > _SLIGHT:
        kept = ~slight | (rows == particle.terms.choices[model.owners[rows]])
        masses = np.where(slight, 1 - model.none_masses[model.owners[rows]], masses)
        rows, masses = rows[kept], masses[kept]
    return Cycle(crossings, rows, np.log(masses))


def _direct_cycles(particle: Particle, edge: int) -> list[Cycle]:
    """A cycle for each pair of ends that the edge offers within one part."""
    terms, forest = particle.terms, particle.forest
    return [
        _cycle(particle, rows, route(terms, forest, start, goal))
        for (start, goal), rows in particle.model.by_pair(edge).items()
        if forest.anchors[start] == forest.anchors[goal]
    ]


def _ladder(particle: Particle, edge: int) -> list[Cycle]:
    """The easiest cycle through the edge and another waiting one that crosses an open bridge."""
    model, terms, forest = particle.model, particle.terms, particle.forest
    latest = [e for e in islice(reversed(particle.decisions.waiting), _PARTNERS) if e != edge]
    partners = np.array([e for e in latest if not model.scattered[e]], np.int64)
    if model.scattered[edge] or not len(partners):
        return []
    start, goal = terms.ends[model.heaviest[edge]]
    rungs = terms.ends[model.heaviest[partners]]
    rungs, partners = np.concatenate((rungs, rungs[:, ::-1])), np.tile(partners, 2)
    rails = np.column_stack((np.full(len(rungs), start), rungs, np.full(len(rungs), goal)))
    bits = path_costs(terms, forest, model.bits, rails.reshape(-1, 2)).reshape(-1, 2).sum(1)
    bits[(bits == 0) | (forest.anchors[rungs[:, 0]] != forest.anchors[start])] = math.inf
    k = int(bits.argmin())
    if bits[k] > _CHEAP_BITS:
        return []
    out, back = route(terms, forest, start, rungs[k, 0]), route(terms, forest, rungs[k, 1], goal)
    if set(out[:, 0].tolist()) & set(back[:, 0].tolist()):
        return []
    return [_cycle(particle, model.options(edge), out, np.array([[partners[k], *rungs[k]]]), back)]


def _over(particle: Particle, edges: list[int], ways: list[Proposal]) -> list[int]:
    """Those of `edges` that run over a bridge which one of the ways settles."""
    costs = np.zeros(particle.model.edge_count)
    costs[[bridge for way in ways for bridge in way.changes]] = 1.0
    rows = particle.model.usable(np.array(edges))
    over = path_costs(particle.terms, particle.forest, costs, particle.terms.ends[rows]) > 0
    return list(dict.fromkeys(particle.model.owners[rows[over]].tolist()))
