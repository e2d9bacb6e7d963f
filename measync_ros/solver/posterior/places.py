"""Edges that tell of the same meeting of two stretches of trajectory."""

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.solver.posterior.model import Model

NEARBY = 10  # frames between the ends of two edges of one place
_NEWS, _MOST_NEWS = 0.15, 2.5  # a share, and nats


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
