from dataclasses import replace

import numpy as np
import pytest

from measync_ros import Edge, Hypothesis, Kind, Settings, Synchronizer
from measync_ros.simulation import simulate
from measync_ros.solver.posterior.model.estimation import fit


@pytest.mark.parametrize("dim", [3, 6])
@pytest.mark.parametrize("scale", [0.02, 1.0, 10.0])
def test_the_scale_is_found_despite_cycles_that_close_far_worse_and_far_better(dim, scale):
    chi2 = scale * np.random.default_rng(0).chisquare(dim, 2000)
    chi2[:700] *= np.logspace(3, 6, 700)
    chi2[-200:] *= 1e-4
    assert fit(chi2, dim).scale == pytest.approx(scale, rel=0.15)


def test_heavy_tails_are_told_from_light_ones():
    rng = np.random.default_rng(0)
    assert fit(3 * rng.f(3, 4, 5000), 3).tail <= 6
    assert fit(rng.chisquare(3, 5000), 3).tail >= 20


def test_a_few_cycles_hardly_raise_the_scale():
    few, many = (fit(np.full(count, 300.0), 3) for count in (3, 200))
    assert few.scale < 4
    assert many.scale > 50


def test_cycles_that_close_exactly_say_nothing_of_the_noise():
    assert fit(np.zeros(50), 3).scale == 1


def test_one_cycle_that_closes_well_does_not_lower_the_scale():
    assert fit(np.array([0.05]), 3).scale == 1


@pytest.mark.parametrize("vague", [0.0, 1e-6])
@pytest.mark.long
def test_the_scale_is_learnt_from_edges_that_tell_nothing_of_height_and_tilt(vague):
    edges, planar = simulate(300).right_only(), np.array([1, 1, 0, 0, 0, 1])
    information = edges.information * np.outer(planar, planar) / 10 + vague * np.diag(1 - planar)
    sync = Synchronizer(Settings(group="se3"))
    sync.extend(replace(edges, information=information))
    sync.update()
    assert sync.noise_scale == pytest.approx(0.1, rel=0.5)


def learnt(edges):
    sync = Synchronizer(Settings(group="se2"))
    sync.extend(edges)
    sync.update(thorough=True)
    return {scale.source: scale for scale in sync.noise_scales}


def test_a_source_that_overstates_its_precision_gets_a_scale_of_its_own():
    edges = simulate(2000).right_only()
    sighted = (edges.kinds == Kind.LANDMARK)[edges.owners(), None, None]
    scales = learnt(replace(edges, information=edges.information * np.where(sighted, 20, 1)))
    assert scales["landmarks"].translation == pytest.approx(20, rel=0.5)
    assert max(scales["odometry"].translation, scales["odometry"].rotation) < 2


def test_a_loop_that_misses_by_many_times_its_noise_is_not_true_under_a_heavy_tail():
    rng, sync = np.random.default_rng(0), Synchronizer()

    def add(start, steps, sigmas, kind=Kind.LOOP_CLOSURE):
        pose = [steps + 0.01 * sigmas, *rng.normal(0, 0.01, 2), 0, 0, 0, 1]
        information = np.diag([1e4] * 3 + [1e6] * 3)
        return sync.add(Edge([Hypothesis(start, start + steps, pose, information)], kind))

    for k in range(150):
        add(k, 1, rng.normal(), Kind.ODOMETRY)
    for k in range(149):
        add(k, 2, rng.standard_t(1.5))
    loops = [add(20 * k, 3, sigmas) for k, sigmas in enumerate((1, 3, 35, 45, 60))]
    sync.update(thorough=True)
    posteriors = sync.verdicts(loops).posteriors
    assert sync._engine.objective.flow.noise.tail <= 4
    assert posteriors[:2].min() > 0.99 and posteriors[2:].max() < 0.5
