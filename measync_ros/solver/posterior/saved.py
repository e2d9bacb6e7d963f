"""The particles as named arrays, and back: what the edges alone do not tell.

Ages, sources and clusters are among that, since they depend on which edges came together.
The forest is derived, and the factor is left to the first descent.

Every key is spelt out here and is part of the file format, whatever the code calls its value.
A reader ignores the keys that it does not know.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.paths import find_bridges
from measync_ros.graph.table import offsets_of
from measync_ros.graph.terms import NONE
from measync_ros.lie.groups import Group
from measync_ros.solver.checkpoint import Arrays, column, require
from measync_ros.solver.device import by_rows
from measync_ros.solver.posterior.association.review_schedule import ReviewSchedule
from measync_ros.solver.posterior.hypotheses.alternatives import Alternative
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet
from measync_ros.solver.posterior.model import Model
from measync_ros.solver.posterior.model.noise import SOURCES, Noise
from measync_ros.solver.posterior.model.proposal import Proposal
from measync_ros.solver.posterior.moves import Search
from measync_ros.solver.posterior.moves.exchange import Exchange
from measync_ros.solver.posterior.moves.restart import Restart
from measync_ros.solver.posterior.smoother import structure
from measync_ros.solver.posterior.smoother.decisions import Decisions
from measync_ros.solver.posterior.smoother.particle import Particle

# The numbers that say when work is due: for each part of the solver, a key and its attribute.
# They are optional, and one that a file lacks starts anew. A move that goes takes its entry along.
_COUNTERS: dict[type, dict[str, str]] = {
    ParticleSet: {"population.credit": "_credit", "population.upset": "_disturbed"},
    Decisions: {"decisions.failures": "failures", "decisions.skipped": "skipped"},
    Search: {"search.review": "_review", "search.upset": "_disturbed"},
    ReviewSchedule: {
        "hindsight.fitted_at": "_fitted_at",
        "hindsight.reviewed_at": "_reviewed_at",
        "hindsight.reviewed_scale": "_reviewed_scale",
        "hindsight.rounds": "_rounds",
        "hindsight.upset": "_disturbed",
    },
    Restart: {
        "restart.cycles": "_cycles",
        "restart.checked_at": "_checked_at",
        "restart.started_at": "_started_at",
        "restart.work": "_work",
        "restart.trouble": "_trouble",
    },
    Exchange: {"exchange.refusals": "_refusals"},
}


def save(particles: ParticleSet, search: Search, queue: Ints) -> Arrays:
    """Between two updates. The arrays may share the solver's memory."""
    particle, reviews = particles.likeliest, search.reviews
    model, decisions, noise = particle.model, particle.decisions, particle.noise
    frames, edges, rows = particle.frame_count, model.edge_count, model.graph.row_count
    return {
        "by_age": model.schedule.by_age[:frames],
        "sources": model.sources[:rows].astype(np.int8),
        "places": model.clusters[:rows].astype(np.int32),
        "apart": model.apart,
        "noise": np.array([noise.scale, noise.tail, noise.widest, noise.samples], np.float64),
        "scales": np.full_like(model.apart, np.nan) if reviews.scales is None else reviews.scales,
        "poses": _vectors(model.group, particle.poses(np.arange(frames))),
        "choices": particle.terms.choices[:edges].astype(np.int32),
        "gains": particle.gains[:edges],
        "open": particle.forest.outers[:edges] >= 0,
        "marks": decisions.marks[:edges].astype(np.int8),
        "plan": decisions.plan[:rows],
        "odds": decisions.odds[:rows],
        "cleared": np.array(sorted(decisions.cleared), np.int64),
        "queue": queue,
        "closers": reviews.closers[: reviews.cycles],
        "hindsight.cycles": np.array(reviews.cycles),  # earlier releases cannot do without it
        "unreviewed": reviews.unreviewed,
        **_pairs("waiting", decisions.waiting),
        **_pairs("lost", particles.lost),
        **_alternatives(model.group, particles.alternatives),
        **{key: np.array(getattr(part, own)) for key, part, own in _counters(particles, search)},
    }


def restore(particles: ParticleSet, search: Search, saved: Arrays) -> Ints:
    """Into a solver that has seen none of its graph. Return the edges that are still queued.

    Raises `ValueError` for what would lead a kernel out of its arrays.
    """
    particle, reviews = particles.likeliest, search.reviews
    _restore_model(model := particle.model, saved)
    _restore_particle(particle, saved)
    edges = range(model.edge_count)
    particles.alternatives = list(_saved_alternatives(particle, saved))
    particles.lost = _saved_pairs(saved, "lost", range(-1, model.edge_count))
    particles.version += 1
    for key, part, name in _counters(particles, search):
        if key in saved:
            setattr(part, name, type(getattr(part, name))(column(saved, key, ()).item()))
    reviews.scales = column(saved, "scales", model.apart.shape)
    reviews.closers = column(saved, "closers", (-1,), edges)
    reviews.cycles = len(reviews.closers)
    reviews.unreviewed = column(saved, "unreviewed", (-1,), edges)
    return column(saved, "queue", (-1,), edges)


def _counters(particles: ParticleSet, search: Search) -> Iterator[tuple[str, object, str]]:
    """Each key of `_COUNTERS` whose part this solver has, with that part and its attribute."""
    moves = [getattr(move, "__self__", move) for move in search.moves]
    for part in (particles, particles.likeliest.decisions, search, search.reviews, *moves):
        for key, name in _COUNTERS.get(type(part), {}).items():
            yield key, part, name


def _restore_model(model: Model, saved: Arrays) -> None:
    model.extend()
    frames, rows, schedule = model.graph.frame_count, model.graph.row_count, model.schedule
    by_age = column(saved, "by_age", (frames,), range(frames))
    require(np.bincount(by_age).max() == 1, "by_age")
    schedule.by_age[:frames], schedule.ages[by_age] = by_age, np.arange(frames)
    np.copyto(schedule.seniority, schedule.ages, where=schedule.seniority >= 0)
    model.sources[:rows] = column(saved, "sources", (rows,), range(len(SOURCES)))
    model.clusters[:rows] = column(saved, "places", (rows,), range(rows))
    if (_positive(saved, "apart", model.apart.shape) != 1).any():
        model.reweigh(column(saved, "apart", model.apart.shape))


def _restore_particle(particle: Particle, saved: Arrays) -> None:
    particle.reserve()
    model, decisions = particle.model, particle.decisions
    frames, edges, rows = particle.frame_count, model.edge_count, model.graph.row_count
    scale, tail, widest, samples = column(saved, "noise", (4,)).tolist()
    require(0 < scale < np.inf and tail > 2 and widest > 0 and 0 <= samples <= rows, "noise")
    particle.noise = Noise(scale, tail, widest, int(samples))
    choices = column(saved, "choices", (edges,), range(NONE, rows))
    held = np.flatnonzero(choices != NONE)
    require((model.owners[choices[held]] == held).all(), "choices")
    require((model.masses[choices[held]] > 0).all(), "choices")
    particle.choose(held, choices[held])
    particle.gains[:edges] = _positive(saved, "gains", (edges, model.group.dim))
    particle.forest.poses[:frames] = _matrices(model.group, saved, "poses", frames)
    if len(opened := np.flatnonzero(column(saved, "open", (edges,), range(2)))):
        require(find_bridges(particle.terms, frames)[opened].all(), "open")
        particle.forest.outers[opened] = 0  # relabelling finds the outer end
    structure.relabel(particle)
    decisions.marks[:edges] = column(saved, "marks", (edges,), range(128))
    decisions.plan[:rows] = plan = column(saved, "plan", (rows,))
    decisions.odds[:rows] = odds = column(saved, "odds", (rows,))
    require(np.isfinite(plan).all() and not np.isnan(odds).any(), "plan")
    decisions.waiting = _saved_pairs(saved, "waiting", range(edges))
    decisions.cleared = set(column(saved, "cleared", (-1,), range(edges)).tolist())


def _alternatives(group: Group, alternatives: list[Alternative]) -> Arrays:
    lists: dict[str, list[Any]] = {
        "changes": [list(alternative.proposal.changes) for alternative in alternatives],
        "rows": [list(alternative.proposal.changes.values()) for alternative in alternatives],
        "pending": [alternative.proposal.pending for alternative in alternatives],
        "scope": [sorted(alternative.scope) for alternative in alternatives],
        "frames": [alternative.frames[: alternative.count] for alternative in alternatives],
    }
    none = np.zeros((0, group.size, group.size))
    offsets = [
        none,
        *(
            alternative.offsets[: alternative.count]
            for alternative in alternatives
            if alternative.count
        ),
    ]
    numbers = [
        (alternative.proposal.log_weight, alternative.mismatch, alternative.tried)
        for alternative in alternatives
    ]
    arrays: dict[str, Any] = {
        "rivals": np.array(numbers, np.float64).reshape(-1, 3),
        "rivals.offsets": _vectors(group, np.concatenate(offsets)),
    }
    for name, own in lists.items():
        arrays[f"rivals.{name}"] = np.concatenate([[], *own]).astype(np.int32)
        arrays[f"rivals.{name}.counts"] = np.array([len(each) for each in own], np.int32)
    return arrays


def _saved_alternatives(particle: Particle, saved: Arrays) -> Iterator[Alternative]:
    model, numbers = particle.model, column(saved, "rivals", (-1, 3))
    require(not np.isnan(numbers).any(), "rivals")

    def lists(name: str, within: range) -> list[Ints]:
        counts = column(saved, f"rivals.{name}.counts", (len(numbers),), range(2**31))
        values = column(saved, f"rivals.{name}", (int(counts.sum()),), within)
        return np.split(values, offsets_of(counts)[1:])[:-1]

    edges = (lists(name, range(model.edge_count)) for name in ("changes", "pending", "scope"))
    choices = lists("rows", range(NONE, model.graph.row_count))
    moved, start = lists("frames", range(particle.frame_count)), 0
    offsets = _matrices(model.group, saved, "rivals.offsets", sum(map(len, moved)))
    for (weight, mismatch, tried), rows, frames, changed, pending, scope in zip(
        numbers.tolist(), choices, moved, *edges, strict=True
    ):
        changes = dict(zip(changed.tolist(), rows.tolist(), strict=True))
        require(((model.owners[rows] == changed) | (rows == NONE)).all(), "rivals.rows")
        proposal, own = Proposal(changes, weight, pending.tolist()), offsets[start:][: len(frames)]
        start, last = start + len(frames), int(frames.max(initial=-1))
        yield Alternative(
            proposal, {*scope.tolist()}, bool(tried), mismatch, len(own), frames, own, last
        )


def _pairs(name: str, by_edge: Mapping[int, float]) -> Arrays:
    values = np.array(list(by_edge.values()), np.float64)
    return {name: np.array(list(by_edge), np.int64), f"{name}.values": values}


def _saved_pairs(saved: Arrays, name: str, within: range) -> dict[int, float]:
    edges = column(saved, name, (-1,), within)
    values = column(saved, f"{name}.values", edges.shape)
    return dict(zip(edges.tolist(), values.tolist(), strict=True))


def _positive(saved: Arrays, name: str, shape: tuple[int, ...]) -> Floats:
    values = column(saved, name, shape)
    require(((values > 0) & (values < np.inf)).all(), name)
    return values


def _vectors(group: Group, poses: Floats) -> Floats:
    return np.asarray(by_rows(group.to_xyz_xyzw, torch.from_numpy(poses)).numpy())


def _matrices(group: Group, saved: Arrays, name: str, count: int) -> Floats:
    vectors = column(saved, name, (count, 7))
    lengths = np.einsum("ni,ni->n", vectors[:, 3:], vectors[:, 3:])
    require(np.isfinite(vectors).all() and np.allclose(lengths, 1), name)
    return np.asarray(by_rows(group.from_xyz_xyzw, torch.from_numpy(vectors)).numpy())
