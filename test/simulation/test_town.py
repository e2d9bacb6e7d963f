import numpy as np
import pytest

from bench.problems import errors, squared
from measync_ros import Kind
from measync_ros.simulation import NONE, simulate


def test_true_hypotheses_have_the_stated_noise_and_the_others_are_far_off():
    run = simulate(3000, seed=1)
    misfits = squared(errors(run.edges, run.truth), run.edges.information)
    true = (run.edges.offsets[:-1] + run.true_hypotheses)[run.true_hypotheses != NONE]
    assert misfits[true].mean() == pytest.approx(6, rel=0.03)
    assert np.quantile(np.delete(misfits, true), 0.01) > 100


def test_neither_order_nor_weight_gives_the_truth_away():
    run = simulate(3000)
    for kind in Kind:
        doubted = np.flatnonzero((np.diff(run.edges.offsets) > 1) & (run.edges.kinds == kind))
        true = run.true_hypotheses[doubted]
        assert 0.35 < true.mean() < 0.65
        assert 0.2 < (run.edges.weights[run.edges.offsets[doubted] + true] < 0.5).mean() < 0.5


def test_loop_density_is_the_same_early_and_late_and_at_any_length():
    for frames in (5_000, 30_000):
        edges = simulate(frames).edges
        counts, _ = np.histogram(edges.stamps[edges.kinds == Kind.LOOP_CLOSURE], 4)
        np.testing.assert_allclose(counts / (frames / 4), 0.19, atol=0.04)
