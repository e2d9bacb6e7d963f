"""Loops between the same two stretches are true or false largely together."""

import numpy as np
import pytest

from measync_ros import Edge, Hypothesis, Kind, Settings, Synchronizer
from measync_ros.solver.posterior.model.clusters import assign

LENGTH = 200


def edge(start, end, x, kind, sigma=0.05, turn=0.002):
    information = np.diag([sigma**-2] * 3 + [turn**-2] * 3)
    return Edge([Hypothesis(start, end, [x, 0, 0, 0, 0, 0, 1], information)], kind)


def solved(*loops, sigma=0.05, turn=0.002, **settings):
    """A straight drive of a metre a frame."""
    sync = Synchronizer(Settings(group="se2", **settings))
    for k in range(LENGTH):
        sync.add(edge(k, k + 1, 1.0, Kind.ODOMETRY, sigma, turn))
    for start, end, x in loops:
        sync.add(edge(start, end, x, Kind.LOOP_CLOSURE))
    sync.update(thorough=True)
    return sync


def test_a_cluster_follows_a_meeting_in_either_direction():
    k = np.arange(30)
    along, against = np.stack((k, 100 + k), 1), np.stack((240 - k, 40 + k), 1)
    ends = np.concatenate((np.stack((along, against), 1).reshape(-1, 2), [[5, 500]]))
    clusters = np.arange(len(ends))
    assign(clusters, np.arange(len(ends)), ends, np.arange(501), np.full(len(ends), 10.0))
    assert clusters.tolist() == [0, 1] * 30 + [60]


@pytest.mark.parametrize("count", [1, 8])
def test_loops_that_nothing_can_check_keep_about_their_prior(count):
    loops = [(k, 190 + k, 190.0) for k in range(count)]
    sync = solved(*loops, sigma=10.0, turn=1.0, outlier_probability=0.3, estimate_noise_scale=False)
    assert sync.verdicts().posteriors[LENGTH:] == pytest.approx(0.7, abs=0.15)


def test_loops_that_agree_with_each_other_do_not_outvote_the_odometry():
    sync = solved(*[(k, 150 + k, 130.0) for k in range(10)])
    assert sync.verdicts().posteriors[LENGTH:].max() < 0.01
    assert sync.solution([LENGTH]).poses[0, 0] == pytest.approx(LENGTH)
