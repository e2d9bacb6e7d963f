"""Calibration: how often what is given a weight turns out true"""

from pathlib import Path

import numpy as np

from bench.harness import Options
from bench.ours import solve, synchronizer
from bench.reliability import plot_reliability, print_reliability, reliability
from measync_ros import Kind, Settings
from measync_ros.arrays import Floats
from measync_ros.lie.matrices import displacement, inverse, pose_of
from measync_ros.simulation import Labelled

PLOT = Path("out/bench/calibration.png")
RUNS = 500
SERIES = {
    "as stated": {"outlier_probability": 0.0, "estimate_noise_scale": False},
    "defaults": {},
}

_STEPS, _DOUBTS = 12, 4
_NOISE = np.array([0.03, 0.03, 0, 0, 0, 0.002])
_SLIP, _SLIP_SPREAD = 1.5, 0.1  # m: slips are alike, so that pairs of them nearly cancel


def run(options: Options) -> None:
    rng, curves = np.random.default_rng(options.seed), {}
    for series, settings in SERIES.items():
        false_loops = Settings(**settings).outlier_probability
        edges, clouds = [], []
        for _ in range(options.cut or RUNS):
            problem, truth = _draw(false_loops, rng)
            sync = synchronizer("se2", options, **settings)
            solve(sync, problem.edges)
            verdicts = sync.verdicts()
            for edge in np.flatnonzero(np.diff(verdicts.offsets) > 1):
                weights = verdicts.posteriors[verdicts.offsets[edge] : verdicts.offsets[edge + 1]]
                edges += [(w, k == problem.true_hypotheses[edge]) for k, w in enumerate(weights)]
            cloud = sync.clouds([_STEPS // 2])[0]
            slips = np.round((cloud.poses[:, 1] - truth[_STEPS // 2, 1, 3]) / _SLIP)
            clouds += [(cloud.weights[slips == n].sum(), n == 0) for n in np.unique(slips)]
        curves[f"edges, {series}"] = reliability(np.array(edges))
        curves[f"clouds, {series}"] = reliability(np.array(clouds))
    print_reliability(curves)
    plot_reliability(curves, PLOT)
    print(f"\nMean weight → share true (count). Seed {options.seed}; the plot is {PLOT}.")


def _draw(false_loops: float, rng: np.random.Generator) -> tuple[Labelled, Floats]:
    """A straight drive with sideways slips and one loop. The truth is drawn from the edges."""
    ends = np.add.outer(np.arange(_STEPS), np.arange(2))[:, None]
    doubted = rng.permutation(_STEPS) < _DOUBTS
    vectors = np.zeros((_STEPS, 2, 6))
    vectors[..., 0] = 1.0
    vectors[:, 1, 1] = rng.choice([-1, 1], _STEPS) * rng.normal(_SLIP, _SLIP_SPREAD, _STEPS)
    weights = rng.dirichlet([2, 2], _STEPS)
    slipped = doubted & (rng.random(_STEPS) < weights[:, 1])
    vectors[slipped], weights[slipped] = vectors[slipped, ::-1], weights[slipped, ::-1]
    steps, noise = displacement(vectors), displacement(rng.normal(size=(_STEPS + 1, 6)) * _NOISE)
    truth = [np.eye(4)]
    for step in steps[:, 0] @ noise[1:]:
        truth.append(truth[-1] @ step)
    loop = truth[-1] @ inverse(noise[0])
    if rng.random() < false_loops:
        reach = Settings().outlier_range / 2
        loop = loop @ displacement(rng.uniform(-1, 1, 6) * [reach, reach, 0, 0, 0, np.pi])
    information = np.diag(np.where(_NOISE > 0, _NOISE, 1.0) ** -2)
    poses, sure = pose_of(steps), np.ones((_STEPS - _DOUBTS, 1))
    parts = [
        Labelled.of(Kind.ODOMETRY, ends[doubted], poses[doubted], information, weights[doubted]),
        Labelled.of(Kind.ODOMETRY, ends[~doubted], poses[~doubted, :1], information, sure),
        Labelled.of(Kind.LOOP_CLOSURE, np.array([0, _STEPS]), pose_of(loop), information, sure[:1]),
    ]
    return Labelled.mixed(parts, rng), np.array(truth)
