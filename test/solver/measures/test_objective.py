"""Sinkhorn-Sync and MMD-Sync through the `Synchronizer`."""

import subprocess
import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import RigidTransform, Rotation

from bench.paper.synthetic import generate, score
from measync_ros import WORLD, Edge, Hypothesis, Settings, Synchronizer
from measync_ros.solver.measures import pushforward

OBJECTIVES, COUPLINGS = ("sinkhorn", "mmd"), ("high_entropy", "low_entropy")


def step(i, j, x=0.0, y=0.0, yaw=0.0, weight=1.0, information=(1, 1, 1, 1, 1, 1)):
    pose = [x, y, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)]
    return Hypothesis(i, j, pose, np.diag(information), weight)


def backwards(hypothesis):
    x, y, z, *xyzw = hypothesis.pose
    inverse = RigidTransform.from_components([x, y, z], Rotation.from_quat(xyzw)).inv()
    pose = [*inverse.translation, *-inverse.rotation.as_quat()]
    return replace(
        hypothesis, from_frame=hypothesis.to_frame, to_frame=hypothesis.from_frame, pose=pose
    )


@pytest.mark.parametrize(
    ("objective", "coupling", "group"), list(product(OBJECTIVES, COUPLINGS, ("so3", "se2", "se3")))
)
def test_finds_every_mode_with_its_weight_and_no_other(solve, objective, coupling, group):
    problem = generate(3, cameras=5, group=group, joint=coupling == "low_entropy", uneven=True)
    sync = solve(problem.edges, objective=objective, coupling=coupling, group=group)
    found = score(sync.clouds(), problem)
    assert found.particles == 3
    assert max(found.worst, found.shift, found.weight) < 0.01
    assert sync.verdicts().divergences.max() < 1e-3
    assert not sync.unexplained()


@pytest.mark.parametrize(("seed", "cost"), list(product(range(2), ("geodesic", "euclidean"))))
def test_noise_and_missing_edges_give_birth_to_nothing(solve, seed, cost):
    problem = generate(seed, noise=0.01, completeness=0.5)
    found = score((sync := solve(problem.edges, cost=cost)).clouds(), problem)
    assert found.particles == 3 and not sync.unexplained()
    assert found.worst < 1.5


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_edges_may_come_one_by_one_in_any_order_reversed_and_twice(solve, coupling):
    problem = generate(4, cameras=5, group="se3", joint=coupling == "low_entropy", uneven=True)
    known, *edges = problem.edges
    edges = [
        Edge([backwards(h) if k % 2 else h for k, h in enumerate(e.hypotheses)]) for e in edges
    ]
    edges = [edges[k] for k in np.random.default_rng(0).permutation(len(edges))]
    sync = solve([*edges[:2], known, *edges[2:], known], 1, coupling=coupling, group="se3")
    found = score(sync.clouds(), problem)
    assert max(found.worst, found.shift, found.weight) < 0.01
    verdicts = sync.verdicts([2, len(edges) + 1])
    np.testing.assert_allclose(verdicts.posteriors, verdicts.priors, atol=1e-3)
    assert verdicts.chosen[0] == verdicts.chosen[1] == verdicts.priors.argmax()


def test_without_a_known_distribution_joint_solutions_are_found_relative_to_the_origin(solve):
    problem = generate(6, cameras=5, joint=True)
    relative = replace(problem, modes=[problem.modes[0].inv() * modes for modes in problem.modes])
    sync = solve(problem.edges[1:], coupling="low_entropy")
    found = score(sync.clouds(range(1, 5)), relative)
    assert max(found.worst, found.weight) < 0.01
    assert len(sync.clouds([0]).weights) == 1


def test_an_update_starts_from_the_last_solution(solve):
    *edges, last = generate(0, noise=0.01, completeness=0.5).edges
    warm, cold = solve(edges), Synchronizer(Settings(objective="sinkhorn", group="so3"))
    warm.add(last)
    for edge in (*edges, last):
        cold.add(edge)
    assert warm.update().losses[0] < cold.update().losses[0]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_spare_particles_of_a_random_start_merge_or_die(solve, objective):
    problem = generate(5, cameras=3, modes=2)
    found = score(
        solve(problem.edges, objective=objective, start="random", particles=5).clouds(), problem
    )
    assert found.particles == 2
    assert found.worst < 0.5


def test_the_papers_plain_step_descends_from_a_random_start():
    sync = Synchronizer(
        Settings(
            objective="sinkhorn",
            group="so3",
            descent="plain",
            start="random",
            particles=2,
            plain_steps=100,
        )
    )
    for edge in generate(0, cameras=3, modes=2).edges:
        sync.add(edge)
    update = sync.update(thorough=True)
    assert update.iterations == 100
    assert update.losses[-1] < 0.5 * update.losses[0]


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_unexplained_mass_gives_birth(solve, coupling):
    sync = solve([Edge([step(0, 1)])], coupling=coupling, squared_divergence=False)
    for weight in (1.0, 1.001):  # not exact repeats
        sync.add(Edge([step(0, 1), step(0, 1, yaw=2.0, weight=weight)]))
    sync.update()
    np.testing.assert_allclose(sync.clouds([1])[0].weights, 0.5, atol=0.02)


@pytest.mark.parametrize(("squared", "expected"), [(True, 0.4), (False, 0.3)])
def test_weights_minimise_the_stated_loss(solve, squared, expected):
    """Between far modes a divergence grows as |Δw|: squares give the mean, the rest the median."""
    edges = [
        Edge([step(0, 1, weight=share), step(0, 1, yaw=1.0, weight=1 - share)])
        for share in (0.2, 0.3, 0.7)
    ]
    weights = solve(edges, squared_divergence=squared).clouds([1])[0].weights
    assert weights[1] == pytest.approx(expected, abs=0.02)


def test_the_unsquared_divergence_resists_an_outlier(solve):
    edges = [Edge([step(0, 1, yaw=yaw)]) for yaw in (-0.001, 0.0, 0.001, 0.002, 1.0)]
    turns = [solve(edges, squared_divergence=s).solution([1]).poses[0, 5] for s in (False, True)]
    assert turns[0] < 0.002 < 0.1 < turns[1]


def test_a_cycle_pairs_the_modes_of_joint_solutions(solve):
    forks = [Edge([step(i, i + 1, 1.0, 2.0**i), step(i, i + 1, 1.0, -(2.0**i))]) for i in range(4)]
    closure = Edge([step(0, 4, 4.0, 5.0), step(0, 4, 4.0, -5.0)])  # ±(−1 + 2 − 4 + 8)
    sync = solve([*forks, closure], 1, coupling="low_entropy", group="se2")
    for cloud, y in zip(sync.clouds(range(1, 5)), (1, 1, 3, 5), strict=True):
        np.testing.assert_allclose(np.sort(cloud.poses[:, 1]), [-y, y], atol=1e-3)
    (doubt,) = sync.ambiguities(4)
    assert doubt.edges == (0, 1, 2, 3, 4)
    assert doubt.distance == pytest.approx(10.0, abs=1e-2)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_islands_have_their_own_anchors_until_joined(solve, coupling):
    edges = [Edge([step(0, 1, 1.0)]), Edge([step(5, 6, 2.0)])]
    sync = solve(edges, coupling=coupling, group="se2")
    assert sync.solution().anchors.tolist() == [0, 0, 5, 5]
    sync.add(Edge([step(6, 1, 3.0)]))
    sync.add(Edge([step(WORLD, 1, 4_000_000.001)]))
    sync.update()
    assert set(sync.solution().anchors.tolist()) == {WORLD}
    np.testing.assert_allclose(
        sync.solution().poses[:, 0] - 4_000_000.001, [-1, 0, -5, -3], atol=1e-6
    )


def test_hypotheses_with_other_endpoints_are_all_true_and_weightless_ones_none(solve):
    hypotheses = [step(0, 1, 1.0, weight=3), step(0, 2, 2.0), step(0, 3, 3.0, weight=0)]
    sync = solve([Edge(hypotheses)], group="se2")
    np.testing.assert_allclose(sync.solution().poses[:, 0], [0, 1, 2, 0], atol=1e-9)
    assert sync.solution().anchors.tolist() == [0, 0, 0, 3]
    np.testing.assert_allclose(sync.verdicts().posteriors, [0.75, 0.25, 0.0])


def test_a_position_prior_says_nothing_of_rotation(solve):
    position = (1, 1, 1, 0, 0, 0)
    edges = [
        Edge([step(0, 1, 2.0)]),
        Edge([step(WORLD, 0, 10.0, 0.0, information=position)]),
        Edge([step(WORLD, 1, 10.0, 2.0, information=position)]),
    ]
    poses = solve(edges, group="se2").solution().poses
    np.testing.assert_allclose(poses[1], [10, 2, 0, 0, 0, 0.5**0.5, 0.5**0.5], atol=1e-3)


def test_covariance_compounds_the_stated_ones(solve):
    sync = solve([Edge([step(i, i + 1, 1.0, information=[4] * 6)]) for i in range(2)], group="se2")
    expected = np.array([[2, 0, 0], [0, 3, 1], [0, 1, 2]]) / 4
    np.testing.assert_allclose(
        sync.covariance(2)[np.ix_([0, 1, 5], [0, 1, 5])], expected, atol=1e-6
    )


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_reported_divergence_has_the_closed_form_of_single_atoms(solve, objective):
    edges = [Edge([step(0, 1, yaw=yaw)]) for yaw in (-0.2, 0.2)]
    sync = solve(edges, objective=objective, cost="euclidean")
    cost = np.sin(0.1) ** 2
    expected = 2 * cost if objective == "sinkhorn" else 2 - 2 * np.exp(-cost)
    np.testing.assert_allclose(sync.verdicts().divergences, expected, rtol=1e-2)


def test_clouds_keep_to_the_particle_limit_and_to_memory(solve, monkeypatch):
    fan = Edge([step(0, 1, yaw=k, weight=k) for k in range(1, 5)])
    sync = solve([fan])
    sync.retune(Settings(particles=2))
    np.testing.assert_allclose(sync.clouds([1]).weights, [0.7, 0.3], atol=1e-3)
    assert sync.clouds([1]).pruned[0] == pytest.approx(0.4, abs=1e-3)
    monkeypatch.setattr(pushforward, "MAX_PAIRS", 3 * (3 + 4))
    clouds = solve([fan]).clouds([1])
    assert len(clouds.weights) == 3
    assert clouds.pruned[0] == pytest.approx(0.1, abs=1e-3)


def test_updates_without_time_still_come_to_the_same_end():
    problem = generate(0, cameras=4, noise=0.01)
    sync = Synchronizer(Settings(objective="sinkhorn", group="so3"))
    assert not len(sync.changed_clouds()) + len(sync.changed_verdicts().edges)
    for edge in problem.edges:
        sync.add(edge)
        sync.update(budget=0.0)
    for _ in range(2000):
        sync.update(budget=0.0, thorough=True)
    assert sync.settled
    assert score(sync.changed_clouds(), problem).worst < 1.5
    assert not len(sync.changed_clouds())


HYPOTHESES = st.builds(
    lambda ends, *rest: step(*ends, *rest),
    st.permutations([0, 1, 2, 3]).map(lambda ids: ids[:2]) | st.just((WORLD, 1)),
    st.sampled_from([0.0, 1e-9, 1.0, 1e4]),
    st.sampled_from([0.0, -3.0]),
    st.sampled_from([0.0, 1e-9, 1.0, np.pi]),
    st.sampled_from([0.0, 1e-300, 1e-9, 1.0]),
    st.sampled_from([[1] * 6, [1e12] * 6, [1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0], [1e-11] * 6]),
)
CHOICES = st.fixed_dictionaries(
    {
        "objective": st.sampled_from(OBJECTIVES),
        "coupling": st.sampled_from(COUPLINGS),
        "cost": st.sampled_from(["geodesic", "euclidean"]),
        "group": st.sampled_from(["so3", "se2", "se3"]),
        "start": st.sampled_from(["graph", "graph", "random"]),
        "descent": st.sampled_from(["preconditioned", "preconditioned", "plain"]),
        "particles": st.sampled_from([1, 3]),
    }
)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@settings(max_examples=12)
@given(st.lists(st.lists(HYPOTHESES, min_size=1, max_size=4), min_size=1, max_size=4), CHOICES)
def test_no_accepted_edge_wedges_the_solver(edges, choices):
    sync = Synchronizer(Settings(**choices, plain_steps=20))
    for hypotheses in edges:
        sync.add(Edge(hypotheses))
        sync.update()
    clouds, verdicts = sync.clouds(), sync.verdicts()
    assert not sync.busy
    assert np.isfinite(clouds.poses).all()
    assert np.isfinite(sync.covariance(int(clouds.frames[-1]))).all()
    assert (verdicts.divergences >= 0).all()
    np.testing.assert_allclose(np.add.reduceat(clouds.weights, clouds.offsets[:-1]), 1.0)
    np.testing.assert_allclose(np.add.reduceat(verdicts.posteriors, verdicts.offsets[:-1]), 1.0)


def test_geomloss_is_not_imported_until_a_divergence_is_asked_for():
    code = "import sys, measync_ros.solver.measures; sys.exit('geomloss' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def ambiguous_step_then_sure_ones():
    tight = {"information": [1e4] * 6}
    fork = Edge([step(0, 1, 1, weight=0.3, **tight), step(0, 1, 2, weight=0.7, **tight)])
    return [fork, *(Edge([step(k, k + 1, 1, **tight)]) for k in (1, 2, 3))]


@pytest.mark.parametrize(("objective", "every"), [("sinkhorn", None), ("mmd", 1)])
def test_a_chain_needs_the_low_entropy_coupling_and_the_other_says_so(solve, objective, every):
    edges, settings = ambiguous_step_then_sure_ones(), {"objective": objective, "group": "se2"}
    assert 0 in solve(edges, every, **settings).unexplained()
    sync = solve(edges, every, coupling="low_entropy", **settings)
    cloud, joint = sync.clouds([4])[0], sync.joint([1, 4], 8)
    assert (*cloud.poses[:, 0], *cloud.weights) == pytest.approx((5, 4, 0.7, 0.3), abs=0.005)
    assert joint.poses[..., 0] == pytest.approx(np.array([[2, 5], [1, 4]]), abs=0.005)
    assert joint.weights == pytest.approx([0.7, 0.3], abs=0.005)
    assert joint.covariances[:, 1, 1, 1] == pytest.approx(1e-4 * (4 + 1 + 4 + 9), rel=0.01)
    assert not (sync.unexplained() or joint.independent)


def test_under_high_entropy_frames_are_independent_and_each_mode_has_its_own_noise(solve):
    wide = step(0, 1, yaw=1, weight=0.3, information=[100] * 6)
    first = Edge([step(0, 1, weight=0.7, information=[400] * 6), wide])
    sync = solve([first, Edge([step(0, 2, yaw=1, weight=0.6), step(0, 2, yaw=2, weight=0.4)])])
    joint = sync.joint([1, 2], 3)
    assert joint.independent and not sync.unexplained()
    assert joint.weights * 0.88 == pytest.approx([0.42, 0.28, 0.18], abs=0.005)
    assert joint.pruned_weight == pytest.approx(0.12, abs=0.005)
    assert joint.covariances[:, 0, 5, 5] == pytest.approx([1 / 400, 1 / 400, 1 / 100])
