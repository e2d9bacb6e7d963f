"""Dense graphs with no odometry, in the odd forms that users send."""

from itertools import combinations

import numpy as np
import pytest

from measync_ros import WORLD, Edge, Hypothesis, Kind, Settings, Synchronizer
from measync_ros.lie.matrices import displacement, inverse, matrix_of, pose_of

CASES = {
    "exact": {"noise": 0},
    "exact and precise": {"noise": 0, "sigma": 1e-5},
    "far apart": {"size": 1e4},
    "all in one spot": {"size": 0, "turn": 0},
    "no turns": {"turn": 0},
    "noise as stated": {"settings": {"estimate_noise_scale": False}},
    "lifelong": {"settings": {"mode": "lifelong"}},
    "with other ends on offer": {"scattered": True},
    "two blocks": {"second": 11},
    "two parts": {"second": 12},
    "with a position prior": {"prior": True},
}


def check(
    noise=0.01, sigma=0.01, size=3, turn=1, settings=(), scattered=False, second=0, prior=False
):
    rng, sync = np.random.default_rng(0), Synchronizer(Settings(**dict(settings)))
    truth = displacement(rng.uniform(-1, 1, (24, 6)) * np.repeat([size, turn], 3))
    truth, information, expected = inverse(truth[0]) @ truth, np.eye(6) / sigma**2, []
    pairs = [
        *combinations(range(12), 2),
        *combinations(range(second, second + 12 * bool(second)), 2),
    ]
    for k, (a, b) in enumerate(pairs):
        pose = inverse(truth[a]) @ truth[b] @ displacement(rng.normal(0, noise, 6))
        if wrong := k % 7 == 3:
            pose = pose @ displacement(rng.uniform(1, 2, 6) * np.repeat([size + 1, 1], 3))
        hypotheses = [Hypothesis(2 * a, 2 * b, pose_of(pose), information)]
        if scattered and k % 5 == 1 and a:
            hypotheses.append(Hypothesis(2 * a - 2, 2 * b, pose_of(pose), information, 2.0))
        sync.add(Edge(hypotheses, Kind.LOOP_CLOSURE))
        expected.append(-1 if wrong else 0)
        if k % 50 == 49:
            sync.update()
    if prior:
        for k in (0, 5, 9):
            position = np.diag([1e4] * 3 + [0] * 3)
            sync.add(Edge([Hypothesis(WORLD, 2 * k, [*truth[k, :3, 3], 0, 0, 0, 1], position)]))
    sync.update(thorough=True)
    assert sync.verdicts(range(len(pairs))).chosen.tolist() == expected
    found = matrix_of(sync.solution(range(0, 24, 2)).poses)
    np.testing.assert_allclose(found, truth[:12], atol=0.02 * (size + 2))
    assert np.isfinite(sync.clouds().poses).all() and np.isfinite(sync.covariance(4)).all()


@pytest.mark.parametrize("name", CASES)
def test_the_wrong_edges_alone_are_refused(name):
    check(**CASES[name])
