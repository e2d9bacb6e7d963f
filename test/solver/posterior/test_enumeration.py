"""Small graphs in real doubt, against every combination solved by GTSAM."""

import itertools

import gtsam
import numpy as np
import pytest

from measync_ros import Edge, Hypothesis, Kind, Settings, Synchronizer

EXACT = Settings(group="se2", outlier_probability=0, estimate_noise_scale=False)


def doubtful_graph(seed):
    """A walk with a few loops. Decoys are a few standard deviations off, or cancel in pairs."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(6, 14))
    truth = [gtsam.Pose2()]
    for _ in range(count):
        truth.append(truth[-1].compose(gtsam.Pose2(1, 0, rng.uniform(0, 0.9))))
    pairs = [(i, i + 1) for i in range(count)]
    for _ in range(rng.integers(1, 4)):
        i = int(rng.integers(0, count - 3))
        pairs.append((i, int(rng.integers(i + 2, count))))
    edges = []
    for i, j in pairs:
        sigmas = np.array([0.05, 0.05, 0.02]) * rng.uniform(0.7, 1.4)
        edges.append([(i, j, truth[i].between(truth[j]).retract(rng.normal(0, sigmas)), sigmas)])

    def add_decoy(edge, change):
        i, j, pose, sigmas = edge[0]
        edge.append((i, j, pose.compose(change), sigmas * rng.uniform(0.7, 1.4)))

    a, b = sorted(rng.choice(count, 2, replace=False))
    shift = gtsam.Pose2(*rng.normal(0, 1.5, 2), 0)
    for k, motion in ((a, shift), (b, shift.inverse())):
        add_decoy(edges[k], truth[k + 1].inverse().compose(motion).compose(truth[k + 1]))
    for k in rng.choice(len(edges), 3, replace=False):
        add_decoy(edges[k], gtsam.Pose2(*rng.normal(0, [0.2, 0.2, 0.06])))
    edges.sort(key=lambda edge: edge[0][1])
    return truth, [(edge, rng.dirichlet(np.full(len(edge), 4))) for edge in edges]


def enumerated(truth, edges):
    combinations = list(itertools.product(*(range(len(edge)) for edge, _ in edges)))
    logs = []
    for picks in combinations:
        graph, values, log = gtsam.NonlinearFactorGraph(), gtsam.Values(), 0.0
        graph.addPriorPose2(0, truth[0], gtsam.noiseModel.Isotropic.Sigma(3, 1e-3))
        values.insert(0, truth[0])
        for (edge, weights), pick in zip(edges, picks, strict=True):
            i, j, pose, sigmas = edge[pick]
            graph.add(
                gtsam.BetweenFactorPose2(i, j, pose, gtsam.noiseModel.Diagonal.Sigmas(sigmas))
            )
            log += np.log(weights[pick]) - np.log(sigmas).sum()
            if not values.exists(j):
                values.insert(j, values.atPose2(i).compose(pose))
        best = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
        hessian = graph.linearize(best).hessian()[0]
        logs.append(log - graph.error(best) - 0.5 * np.linalg.slogdet(hessian)[1])
    posterior, picks = np.exp(logs - np.logaddexp.reduce(logs)), np.array(combinations)
    return np.concatenate([np.bincount(column, posterior) for column in picks.T])


def solved(edges, online):
    sync = Synchronizer(EXACT)
    for edge, weights in edges:
        hypotheses = []
        for (i, j, pose, sigmas), weight in zip(edge, weights, strict=True):
            half, information = pose.theta() / 2, np.zeros((6, 6))
            information[[0, 1, 5], [0, 1, 5]] = sigmas**-2
            xyz_xyzw = [pose.x(), pose.y(), 0, 0, 0, np.sin(half), np.cos(half)]
            hypotheses.append(Hypothesis(i, j, xyz_xyzw, information, weight))
        sync.add(Edge(hypotheses, Kind.ODOMETRY if j == i + 1 else Kind.LOOP_CLOSURE))
        if online:
            sync.update()
    sync.update(thorough=True)
    return sync


@pytest.mark.parametrize("seed", range(12))
def test_posteriors_match_enumeration(seed):
    truth, edges = doubtful_graph(seed)
    expected = enumerated(truth, edges)
    for online in (False, True):
        assert solved(edges, online).verdicts().posteriors == pytest.approx(expected, abs=0.05)
