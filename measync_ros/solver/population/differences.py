"""How other particles differ from the likeliest one: in moves of rigid parts, each on its own.

The edges that two particles share cut the frames into rigid parts. The largest stands still, and
the others move in groups that do not touch each other. So a group's gain does not depend on the
rest, and the best groups of different particles can be put together.
"""

from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.paths import components
from measync_ros.graph.terms import NONE
from measync_ros.solver.population.block import Block


@dataclass(frozen=True)
class LayoutDifference:
    """One group of one particle."""

    particle: int
    frames: Ints  # that move
    pivot: int  # a frame beside them that does not
    edges: Ints  # whose choices differ
    rows: Ints  # the particle's choices for those
    gain: float  # over the likeliest particle, if edges were independent
    log_odds: float  # the same, with their correlation; at most 0


def differences(
    block: Block, choices: Ints, gains: Floats, least: float, correlation: float
) -> list[LayoutDifference]:
    """Those with a positive gain or with log odds over `least`.

    Both arrays are (particles, edges), with the likeliest particle first. Edges between the same
    two parts form a bundle, and are true or false together with that `correlation`.
    """
    count, frames = len(choices), block.frame_count
    particles, edges = np.nonzero((choices == choices[0]) & (choices != NONE))
    shared = frames * particles[:, None] + block.ends[choices[0, edges]]
    parts = components(shared, count * frames).reshape(count, frames)
    sizes = np.bincount(parts.ravel())
    largest = parts[np.arange(count), sizes[parts].argmax(1)]

    particles, edges = np.nonzero(choices != choices[0])
    rows = choices[particles, edges]
    ends = block.ends[np.where(rows == NONE, choices[0, edges], rows)]
    across = np.diff(parts[particles[:, None], ends])[:, 0] != 0
    particles, edges, rows, ends = particles[across], edges[across], rows[across], ends[across]
    sides = parts[particles[:, None], ends]
    moving = sides != largest[particles, None]
    groups = components(sides[moving.all(1)], len(sizes))
    owners = groups[np.where(moving[:, 0], *sides.T)]

    changes = gains[particles, edges] - gains[0, edges]
    bundles = 2 * (sides.min(1) * len(sizes) + sides.max(1)) + (changes > 0)
    totals = np.bincount(owners, changes)
    discounts = _discounts(bundles, changes, gains.max(0)[edges], correlation)
    # What only the discount makes likelier than the leader stays behind it, at 1 to 2 or closer.
    log_odds = np.minimum(np.bincount(owners, changes * discounts), totals.clip(-np.log(2), 0))
    found = []
    for group in np.unique(owners[(totals[owners] > 0) | (log_odds[owners] > least)]).tolist():
        own = np.flatnonzero(owners == group)
        if len(pivots := ends[own][~moving[own]]) and (choices[0, edges[own]] != NONE).any():
            particle = int(particles[own[0]])
            moved = np.flatnonzero(groups[parts[particle]] == group)
            numbers = totals[group], log_odds[group]
            found.append(
                LayoutDifference(particle, moved, pivots[0], edges[own], rows[own], *numbers)
            )
    return found


def _discounts(bundles: Ints, changes: Floats, perfect: Floats, correlation: float) -> Floats:
    """The share of each change that counts, where the edges of a bundle are correlated.

    A bundle keeps what its best edge would gain alone, at a `perfect` fit. Only the rest shrinks.
    """
    _, bundles, members = np.unique(bundles, return_inverse=True, return_counts=True)
    sums, best = np.abs(np.bincount(bundles, changes)) + 1e-9, np.zeros(len(members))
    np.maximum.at(best, bundles, perfect)
    rest = (sums - best).clip(0) * (1 - 1 / (1 + correlation * (members - 1)))
    return np.asarray(1 - rest / sums)[bundles]


def recombined(block: Block, choices: Ints, gains: Floats) -> Ints:
    """The choices of the likeliest particle, with the best differences that do not touch."""
    best, taken = choices[0].copy(), np.zeros(block.frame_count, np.bool_)
    for difference in sorted(
        differences(block, choices, gains, np.inf, 0.0), key=lambda d: -d.gain
    ):
        if not taken[difference.frames].any():
            taken[block.ends[block.firsts[difference.edges]]] = True
            best[difference.edges] = difference.rows
    return best


def distinct(found: list[LayoutDifference]) -> list[LayoutDifference]:
    """The likeliest of those that take the same row, likeliest first."""
    kept, seen = [], set[int]()
    for difference in sorted(found, key=lambda one: -one.log_odds):
        if (rows := {*difference.rows.tolist()} - {NONE}) and seen.isdisjoint(rows):
            seen |= rows
            kept.append(difference)
    return kept


def marginals(block: Block, choices: Ints, plan: Floats, found: list[LayoutDifference]) -> Floats:
    """(rows,): the posteriors. Differences that break the same edge exclude each other."""
    odds = np.exp([difference.log_odds for difference in found])
    broken = [difference.edges[choices[difference.edges] != NONE] for difference in found]
    totals = np.ones(len(choices))
    for edges, own in zip(broken, odds, strict=True):
        totals[edges] += own
    posteriors = plan / totals[block.edges]
    for difference, edges, own in zip(found, broken, odds, strict=True):
        posteriors[difference.rows[difference.rows != NONE]] += own / totals[edges].max()
    return posteriors / np.bincount(block.edges, posteriors).clip(1)[block.edges]
