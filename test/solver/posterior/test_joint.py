"""Joint configurations, against every combination solved by GTSAM."""

import itertools

import gtsam
import numpy as np
import pytest

from bench.laps import with_loops
from bench.ours import solve
from measync_ros import Edge, Hypothesis, InputError, Kind, Settings, Synchronizer
from measync_ros.lie.matrices import matrix_of
from measync_ros.solver.posterior.hypotheses.alternatives import Alternative
from measync_ros.solver.posterior.model.proposal import Proposal

from .test_clouds import Chain, solved, step

EXACT = {"outlier_probability": 0, "estimate_noise_scale": False}
SIGMAS = np.array([0.01, 0.02, 0.015, 0.004, 0.003, 0.005])
ROTATION_FIRST = np.roll(np.arange(6), 3)


def at(x, y=0.0, yaw=0.0, roll=0.0):
    return gtsam.Pose3(gtsam.Rot3.Ypr(yaw, 0, roll), [x, y, 0])


def edge_of(options, kind=Kind.ODOMETRY):
    hypotheses = []
    for a, b, pose, weight, *wider in options:
        numbers = [*pose.translation(), *pose.rotation().toQuaternion().coeffs()]
        information = np.diag((SIGMAS * np.prod(wider)) ** -2.0)
        hypotheses.append(Hypothesis(a, b, numbers, information, weight))
    return Edge(hypotheses, kind)


def enumerated(edges, frames):
    """The weight, poses and covariances of each combination that fits, heaviest first."""
    modes = []
    for picks in itertools.product(*edges):
        graph, values, log = gtsam.NonlinearFactorGraph(), gtsam.Values(), 0.0
        graph.addPriorPose3(0, at(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-6))
        values.insert(0, at(0))
        for a, b, pose, weight, *wider in picks:
            sigmas = SIGMAS[ROTATION_FIRST] * np.prod(wider)
            graph.add(
                gtsam.BetweenFactorPose3(a, b, pose, gtsam.noiseModel.Diagonal.Sigmas(sigmas))
            )
            log += np.log(weight) - np.log(sigmas).sum()
            if not values.exists(b):
                values.insert(b, values.atPose3(a) * pose)
            elif not values.exists(a):
                values.insert(a, values.atPose3(b) * pose.inverse())
        best = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
        if graph.error(best) < 30:
            log -= graph.error(best) + np.linalg.slogdet(graph.linearize(best).hessian()[0])[1] / 2
            marginals, axes = gtsam.Marginals(graph, best), np.ix_(ROTATION_FIRST, ROTATION_FIRST)
            covariances = [marginals.marginalCovariance(frame)[axes] for frame in frames]
            modes.append((log, [best.atPose3(frame).matrix() for frame in frames], covariances))
    logs, poses, covariances = map(np.array, zip(*modes, strict=True))
    return np.exp(logs - np.logaddexp.reduce(logs)), poses, covariances


def assert_matches(sync, edges, frames, tolerance):
    weights, poses, covariances = enumerated(edges, frames)
    joint = sync.joint(frames, 64)
    gaps = np.abs(matrix_of(joint.poses)[:, None] - poses).max((2, 3, 4))
    order = gaps.argmin(1)
    assert sorted(order) == list(range(len(weights))) and gaps.min(1).max() < tolerance
    assert joint.weights == pytest.approx(weights[order], abs=tolerance)
    assert (np.diff(joint.weights) <= 0).all() and joint.pruned_weight < 1e-9
    deviations = np.sqrt(covariances[order].diagonal(axis1=2, axis2=3))
    errors = (joint.covariances - covariances[order]) / deviations[..., None]
    assert np.abs(errors / deviations[..., None, :]).max() < tolerance
    for k, cloud in enumerate(sync.clouds(frames)):
        near = np.abs(matrix_of(cloud.poses)[:, None] - poses[:, k]).max((2, 3)) < 0.02
        assert cloud.weights == pytest.approx(near @ weights, abs=tolerance)
    return joint


def test_over_open_bridges_each_robot_mode_has_its_own_view_of_the_object():
    edges = [
        [(0, 1, at(1, 0, 0.2), 1)],
        [(1, 2, at(1, 0, 0.5, 0.3), 0.3), (1, 2, at(2, 0, -0.4), 0.7, 3)],
        [(2, 3, at(3), 1)],
        [(2, 3, at(3), 1, 2)],
        [(4, 3, at(-1, 1, 1), 0.6, 2), (4, 3, at(-2, 0, 0, 1), 0.4)],
        [(3, 9, at(0, 2, k * np.pi / 2), weight) for k, weight in enumerate((0.4, 0.3, 0.2, 0.1))],
    ]
    sync = solved([edge_of(edge) for edge in edges], **EXACT)
    every = assert_matches(sync, edges, [4, 9, 1], 1e-4)
    assert every.covariances[0, 0] == pytest.approx(sync.covariance(4))
    assert (every.frames.tolist(), every.anchors.tolist()) == ([4, 9, 1], [0, 0, 0])
    few = sync.joint([4, 9, 1], 3)
    assert few.weights == pytest.approx(every.weights[:3] / every.weights[:3].sum())
    assert few.pruned_weight == pytest.approx(every.weights[3:].sum())
    assert sync.joint([3, 2], 8).weights == pytest.approx([0.7, 0.3]) and not few.independent


@pytest.mark.parametrize("online", [False, True])
def test_over_the_modes_of_cycles_and_the_bridges_beyond_them(online):
    """Frame 2 is on either side of a diamond, and the second cycle turns either way."""
    left, right, far = at(2, 2, 1), at(2, -1, -0.5), at(4, 0, 0.3)
    edges = [
        [(0, 1, at(1), 0.2), (0, 1, at(1, 1, 1), 0.8)],
        [(1, 2, left, 0.4), (1, 2, right, 0.6, 2)],
        [(2, 3, left.between(far), 0.7), (2, 3, right.between(far), 0.3)],
        [(1, 3, far, 1)],
        [(3, 4, at(2, 0, 1), 0.5), (3, 4, at(1, 0, -1), 0.5, 1.2)],
        [(3, 4, at(2, 0, 1), 0.45), (3, 4, at(1, 0, -1), 0.55)],
        [(4, 5, at(3), 0.9), (4, 5, at(0, 3, 2), 0.1)],
    ]
    sync = Synchronizer(Settings(**EXACT))
    for edge in edges:
        sync.add(edge_of(edge))
        if online:
            sync.update()
    sync.update(thorough=True)
    assert len(assert_matches(sync, edges, [2, 5], 5e-3).weights) == 16


@pytest.mark.parametrize("odds", [(0.45, 0.4, 0.3), (0.3, 0.4, 0.45)])
def test_cycles_in_a_row_turn_all_that_lies_beyond_them(odds):
    edges = [
        [(k, k + 1, at(2, 0, 1), first), (k, k + 1, at(1, 0, -1), 1 - first)]
        for k, weight in enumerate(odds)
        for first in (weight, 0.48)
    ]
    sync = solved([edge_of(edge) for edge in edges], **EXACT)
    assert len(assert_matches(sync, edges, [3, 1], 5e-3).weights) == 8


def test_an_alternative_that_ties_a_loop_over_an_open_bridge_moves_frames_on_both_sides():
    sync = solved(
        [
            Edge([step(0, 1, 1)]),
            Edge([step(1, 2, 1, weight=0.8), step(1, 2, 0, 2, np.pi / 2, weight=0.2)]),
            Edge([step(2, 3, 1)]),
            Edge([step(3, 4, 1, weight=0.6), step(3, 4, 2, weight=0.4)]),
            Edge([step(0, 3, 50, 50)], Kind.LOOP_CLOSURE),
        ]
    )
    particles, identity = sync._engine.objective._particles, [0, 0, 0, 1]
    half = [0, 0, 0.5**0.5, 0.5**0.5]
    wanted = matrix_of([[1, 1, 0, *identity], *([1, y, 0, *half] for y in (3, 4, 5))])
    frames = np.arange(1, 5)
    other = Alternative(Proposal({1: 2, 4: 6}, np.log(1 / 3)), {1, 4}, tried=True)
    other.count, other.frames, other.last = 4, frames, 4
    other.offsets = np.linalg.solve(particles.likeliest.poses(frames), wanted)
    particles.alternatives.append(other)
    particles.version += 1

    joint, cloud = sync.joint([1, 4], 16), sync.clouds([4])[0]
    ends = np.array([[4, 0], [5, 0], [1, 5], [1, 6], [1, 4], [1, 5]])
    assert joint.weights == pytest.approx([0.36, 0.24, 0.15, 0.1, 0.09, 0.06])
    assert joint.poses[:, 1, :2] == pytest.approx(ends, abs=1e-6)
    assert joint.poses[:, 0, 1] == pytest.approx([0, 0, 1, 1, 0, 0], abs=1e-6)
    assert cloud.weights == pytest.approx([0.36, 0.24, 0.21, 0.1, 0.09])
    assert cloud.poses[:, :2] == pytest.approx(ends[:5], abs=1e-6)


def test_a_long_chain_gives_the_likeliest_ends_and_the_likeliest_whole_paths():
    sync = solved(Chain([0.4] * 40, noise=0).edges)
    ends = sync.joint([40], 5)
    assert sorted(ends.poses[:, 0, 0].round()) == [62, 63, 64, 65, 66]
    assert ends.pruned_weight == pytest.approx(0.42, abs=0.03)  # by the binomial distribution
    paths = sync.joint(range(41), 3)
    assert paths.poses[:, -1, 0] == pytest.approx([80, 79, 79])
    assert 1 - paths.pruned_weight == pytest.approx(0.6**40 + 2 * 0.6**39 * 0.4, rel=1e-4)


def test_retired_frames_follow_their_references():
    run, sync = with_loops(5, "any", 0), Synchronizer(Settings(group="se2", mode="lifelong"))
    solve(sync, run.edges, 15)
    frames = [*sorted(set(run.frames) - set(sync.active()))[:2], run.frames[-1]]
    joint = sync.joint(frames, 4)
    assert len(frames) == 3 and joint.poses[0] == pytest.approx(sync.solution(frames).poses)
    assert joint.covariances[0] == pytest.approx(
        np.array([*map(sync.covariance, frames)]), rel=0.01
    )


@pytest.mark.parametrize(
    ("frames", "count", "cause"),
    [
        ([1, 7], 4, "frame 7 is not in the graph"),
        ([], 4, "at least one frame"),
        *(([1], count, "from 1 to the limit of 1024") for count in (0, 1025, 2.5)),
        ([1] * 101, 1000, "limit of 100000 poses"),
    ],
)
def test_a_bad_query_names_its_cause(frames, count, cause):
    with pytest.raises(InputError, match=cause):
        solved([Edge([step(0, 1, 1)])]).joint(frames, count)
