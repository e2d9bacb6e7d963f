"""Whatever the border accepts, the solver answers with sound measures."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from measync_ros import WORLD, Edge, Hypothesis, Kind, Settings, Synchronizer

INFORMATION = [
    [1e4] * 6,
    [1e2] * 6,
    [1e4, 1e4, 1e4, 0, 0, 0],
    [0, 0, 0, 1e4, 1e4, 1e4],
    [1e8, 1, 1e4, 1, 1e6, 1e3],
    [1e-8] * 6,
    [0] * 6,
]


def wild_edge(rng, turns, places):
    """Hypotheses that are right, wrong, elsewhere, singular, weightless or absolute."""
    frames, hypotheses = len(places), []
    a, b = rng.choice(frames, 2, replace=False).tolist()
    for _ in range(rng.choice([1, 1, 2, 3])):
        if rng.random() < 0.2:
            a, b = rng.choice(frames, 2, replace=False).tolist()
        turn, shift = turns[a].inv() * turns[b], turns[a].inv().apply(places[b] - places[a])
        error = rng.normal(0, rng.choice([0.0, 0.01, 0.01, 1.0]), 6)
        pose = [*(shift + error[:3]), *(turn * Rotation.from_rotvec(error[3:])).as_quat()]
        information = np.diag(INFORMATION[rng.choice([0] * 8 + list(range(7)))])
        weight = rng.choice([0.0, 1e-9, 1.0, 1.0, 1.0, 3.0])
        start = WORLD if a == 0 and frames % 2 else a
        hypotheses.append(Hypothesis(start, b, pose, information, weight))
    return Edge(hypotheses, Kind(rng.integers(3)))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [*range(20), 29, 50, 52, 91])
def test_clouds_and_verdicts_stay_measures(seed):
    rng = np.random.default_rng(seed)
    frames = int(rng.integers(3, 12))
    turns = Rotation.from_rotvec(rng.normal(0, 1.5, (frames, 1)) * [0, 0, 1])
    places = rng.normal(0, 3, (frames, 3)) * [1, 1, 0]
    settings = Settings(
        group=["se2", "se3", "so3"][seed % 3],
        outlier_probability=rng.choice([0.0, 0.1, 0.1]),
        estimate_noise_scale=rng.random() < 0.7,
        particles=int(rng.choice([1, 4, 16])),
    )
    sync = Synchronizer(settings)
    for last in [False] * int(rng.integers(2, 2 * frames)) + [True]:
        sync.add(wild_edge(rng, turns, places))
        if last or rng.random() < 0.4:
            sync.update(thorough=last or rng.random() < 0.2)
            clouds, verdicts = sync.changed_clouds(everything=True), sync.verdicts()
            assert np.isfinite(clouds.poses).all()
            assert np.allclose(np.add.reduceat(clouds.weights, clouds.offsets[:-1]), 1)
            assert np.diff(clouds.offsets).max() <= settings.particles
            joint = sync.joint(clouds.frames.tolist(), 4)
            assert np.isfinite(joint.covariances).all() and np.isclose(joint.weights.sum(), 1)
            sums = np.add.reduceat(verdicts.posteriors, verdicts.offsets[:-1])
            assert np.allclose(sums + verdicts.none_posteriors, 1)
            assert all(np.isfinite(ambiguity.distance) for ambiguity in sync.ambiguities())
    reasons = sync.reasons()
    assert np.array_equal(np.isfinite(reasons.evidence.chi2), np.isfinite(reasons.misses[:, 0]))
    assert not (reasons.evidence.gates < 0).any()
