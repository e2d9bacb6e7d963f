"""Edges that tell of the same meeting of two stretches of trajectory."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph.edges import Kind
from measync_ros.graph.terms import edges_at
from measync_ros.solver.posterior.model import Model
from measync_ros.solver.posterior.particle import Particle

NEARBY = 10  # frames between the ends of two edges of one place
RUN, GROUP, ALONE = range(3)  # a run lasts longer than a look-alike place does
_GAP = 2  # frames between the ends of one loop and of the next of its run
_NEWS, _MOST_NEWS = 0.15, 0.25  # a share, and nats


def news(evidence: Floats) -> Floats:
    """What is left of an edge's evidence, in nats, once another edge of its place has spoken."""
    return (_NEWS * evidence).clip(0, _MOST_NEWS)


def ages_of(model: Model, rows: Ints) -> Ints:
    """(rows, 2): when each row's ends came, earlier first."""
    return np.sort(model.schedule.ages[model.graph.ends[rows]])


def near(ages: Ints, others: Ints) -> Bools:
    """Whether rows with those `ages_of` are of one place. The arrays broadcast."""
    return np.asarray((np.abs(ages - others) <= NEARBY).all(-1))


def places(model: Model, rows: Ints) -> Ints:
    """For each row, the position of the row that stands for its place."""
    ages, leaders = ages_of(model, rows), np.full(len(rows), -1)
    for k in np.lexsort(ages.T).tolist():
        if leaders[k] < 0:
            leaders[(leaders < 0) & near(ages, ages[k])] = k
    return leaders


def company(ages: Ints) -> Ints:
    """RUN, GROUP or ALONE, for loops with those `ages_of`, by how they follow each other."""
    if not len(ages):
        return np.zeros(0, np.int64)
    width = ages.max() + 2 * _GAP + 1
    cells, own = np.unique(ages @ [width, 1], return_inverse=True)
    steps = np.arange(_GAP + 1)[:, None] * width + np.arange(-_GAP, _GAP + 1)
    wanted = cells[:, None] + steps.ravel()
    found = np.searchsorted(cells, wanted).clip(max=len(cells) - 1)
    hits = cells[found] == wanted
    links = coo_array((hits[hits], (hits.nonzero()[0], found[hits])), (len(cells), len(cells)))
    count, runs = connected_components(links, directed=False)
    first, last = np.full((count, 2), width), np.zeros((count, 2), np.int64)
    np.minimum.at(first, runs[own], ages)
    np.maximum.at(last, runs[own], ages)
    short = np.where(np.bincount(runs[own]) > 2, GROUP, ALONE)
    return np.where((last - first).min(1) > 2 * NEARBY, RUN, short)[runs[own]]


def neighbours(particle: Particle, edges: Ints) -> tuple[Ints, Bools]:
    """The accepted loops around accepted `edges`, and (edges, loops): which share a place."""
    model, choices = particle.model, particle.terms.choices
    ages = ages_of(model, choices[edges])
    around = (ages[:, 1:] + np.arange(-NEARBY, NEARBY + 1)).clip(0, particle.frame_count - 1)
    others = np.unique(edges_at(particle.terms, model.schedule.by_age[np.unique(around)]))
    others = others[model.graph.kinds[others] != Kind.ODOMETRY.value]
    return others, near(ages[:, None], ages_of(model, choices[others]))


def stake_of(margins: Floats, together: Bools) -> Floats:
    """The evidence for each place, in nats: that of its weakest loop, and the others' news."""
    margins = margins.clip(0)
    leaders = np.where(together, margins - news(margins), np.inf).min(1, initial=np.inf)
    return np.asarray(leaders + together @ news(margins))
