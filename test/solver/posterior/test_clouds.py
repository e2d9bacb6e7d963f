"""Clouds of beliefs that have more modes than particles, against the whole belief."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.vq import kmeans2, vq
from scipy.stats import binom, wasserstein_distance

from measync_ros import Edge, Hypothesis, Kind, Settings, Synchronizer
from measync_ros.graph.checks import tabulate
from measync_ros.solver.sampling import resample


def step(a, b, x, y=0.0, yaw=0.0, weight=1.0):
    pose = [x, y, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)]
    return Hypothesis(a, b, pose, 1e4 * np.eye(6), weight)


def solved(edges, **settings):
    sync = Synchronizer(Settings(**settings))
    sync.extend(tabulate(edges).table)
    sync.update(thorough=True)
    return sync


class Chain:
    """Each step is one of two motions `x y yaw`, as measured with a little noise."""

    def __init__(self, odds, motions=((1, 0, 0), (2, 0, 0)), noise=(5e-3, 5e-3, 3e-4)):
        self.odds = np.asarray(odds)
        self.motions = np.random.default_rng(0).normal(motions, noise, (len(odds), 2, 3))
        self.edges = [
            Edge([step(k, k + 1, *first, weight=p), step(k, k + 1, *second, weight=1 - p)])
            for k, (p, (first, second)) in enumerate(zip(odds, self.motions, strict=True))
        ]

    def draws(self, count=20_000):
        """The positions of so many robots, at each frame from 1 on."""
        rng, place, yaw = np.random.default_rng(1), np.zeros(count, complex), np.zeros(count)
        for p, motions in zip(self.odds, self.motions, strict=True):
            x, y, turn = motions[(rng.random(count) > p) * 1].T
            place, yaw = place + (x + 1j * y) * np.exp(1j * yaw), yaw + turn
            yield np.column_stack((place.real, place.imag))


@pytest.mark.parametrize(
    ("odds", "particles"),
    [
        *(([p] * 200, 16) for p in (0.4, 0.5, 0.9, 0.01, 0.999)),
        (np.random.default_rng(2).beta(0.3, 0.3, 200).clip(1e-6, 1 - 1e-6), 16),
        ([0.4] * 40, 1024),
        ([0.4] * 1200, 16),
    ],
)
def test_a_long_chain_is_within_a_quarter_of_its_deviation(odds, particles):
    chain = Chain(odds)
    frames = range(10, len(odds) + 1, len(odds) // 10)
    clouds = solved(chain.edges, particles=particles).clouds(frames)
    draws = [own[:, 0] for k, own in enumerate(chain.draws(), 1) if k in frames]
    for cloud, xs in zip(clouds, draws, strict=True):
        assert len(cloud.weights) <= particles and (np.diff(cloud.weights) <= 0).all()
        assert cloud.weights.sum() == pytest.approx(1)
        assert wasserstein_distance(cloud.poses[:, 0], xs, cloud.weights) < xs.std() / 4
    assert clouds.pruned.max() < 0.1


@pytest.mark.parametrize("group", ["se2", "se3"])
def test_a_chain_that_turns_is_about_as_close_as_k_means_on_the_whole_belief(group):
    chain = Chain([0.4] * 60, ((1, 0, -0.1), (1.2, 0, 0.15)))
    *_, points = chain.draws()
    cloud = solved(chain.edges, group=group).clouds([60])[0]
    cells, distances = vq(points, cloud.poses[:, :2])
    best = vq(points, kmeans2(points, 16, minit="++", seed=0)[0])[1]
    assert distances.mean() < 1.2 * best.mean()
    assert np.abs(np.bincount(cells) / len(points) - cloud.weights).sum() / 2 < 0.15
    assert np.linalg.norm(cloud.weights @ cloud.poses[:, :2] - points.mean(0)) < points.std() / 10


def test_equal_poses_merge_to_the_exact_weights():
    cloud = solved(Chain([0.4] * 15, noise=0).edges).clouds([15])
    expected = binom.pmf(cloud.poses[:, 0].round() - 15, 15, 0.6)
    assert (len(expected), cloud.pruned[0]) == (16, 0)
    assert cloud.weights == pytest.approx(expected)


def test_a_cloud_is_the_same_online_alone_and_among_others():
    chain, online = Chain([0.4] * 150), Synchronizer()
    for edge in chain.edges:
        online.add(edge)
        online.update()
        online.changed_clouds()
    together = solved(chain.edges).clouds()
    for frame in (150, 70):
        for cloud in (online.clouds([frame])[0], solved(chain.edges).clouds([frame])[0]):
            assert cloud.weights == pytest.approx(together[frame].weights)
            assert cloud.poses == pytest.approx(together[frame].poses)


def test_spare_modes_join_their_neighbours_and_a_far_one_counts_as_pruned():
    modes = [(0, 0.4), (0.1, 0.3), (10, 0.15), (10.1, 0.1), (-8, 0.05)]
    edges = [Edge([step(0, 1, x, weight=weight) for x, weight in modes])]
    three, two = (solved(edges, particles=count).clouds([1]) for count in (3, 2))
    assert three.poses[:, 0] == pytest.approx([0, 10, -8])
    assert (*three.weights, *three.pruned) == pytest.approx((0.7, 0.25, 0.05, 0))
    assert (*two.weights, *two.pruned) == pytest.approx((0.75, 0.25, 0.05))


def test_many_ambiguous_cycles_that_move_one_frame_are_merged_too():
    """Each cycle is 1 m or 2 m long, as two edges that agree both ways cannot tell."""
    edges = []
    for k, twin in enumerate(Chain([0.45] * 14).motions):
        for kind, off in ((Kind.ODOMETRY, 0), (Kind.LOOP_CLOSURE, 1e-3)):
            options = zip(twin, (0.45, 0.55), strict=True)
            edges.append(Edge([step(k, k + 1, x + off, weight=w) for (x, *_), w in options], kind))
    sync = solved(edges, group="se2", estimate_noise_scale=False, outlier_probability=0)
    cloud, longer = sync.clouds([14])[0], np.arange(15)
    exact = binom(14, 0.55**2 / (0.55**2 + 0.45**2))
    distance = wasserstein_distance(
        cloud.poses[:, 0], 14 + longer, cloud.weights, exact.pmf(longer)
    )
    assert distance < exact.std() / 4


@given(st.integers(0, 2**16), st.integers(1, 12), st.integers(1, 5), st.integers(1, 20))
def test_resampling_keeps_the_total_and_is_unbiased(seed, parents, options, most):
    weights = np.random.default_rng(seed).dirichlet(np.full(parents * options, 0.5))
    totals, none = np.zeros(len(weights)), np.zeros(len(weights), bool)
    for draw in range(400):
        rows, shares = resample(weights.reshape(parents, options), none, most, draw)
        assert len(rows) <= most and abs(shares.sum() - 1) < 1e-9
        np.add.at(totals, rows, shares / 400)
    assert totals == pytest.approx(weights, abs=0.12 / most)
