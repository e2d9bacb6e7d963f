import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bench.fragments import generated, optimum_by_parts
from bench.simulated_gpu import DEVICE, simulated_gpu
from measync_ros import Settings, Synchronizer
from measync_ros.lie.matrices import displacement, inverse, matrix_of, pose_of
from measync_ros.simulation.views import registrations
from measync_ros.solver.device import CPU
from measync_ros.solver.population import quaternions
from measync_ros.solver.population.block import Block
from measync_ros.solver.population.descent import BatchDescent
from measync_ros.solver.population.mixture import Mixture
from measync_ros.solver.population.trees import spanning_trees


def descent_of(edges, device=CPU, scale=1.0):
    count, ends = len(edges), edges.ends.astype(np.int64) // 2
    roots = np.linalg.cholesky(edges.information).swapaxes(1, 2)
    columns = ends, edges.poses, roots, np.full(count, 10.0), np.ones(count)
    block = Block(int(ends.max()) + 1, np.arange(count), *columns)
    return block, BatchDescent(Mixture(block, scale, block.log_odds), device)


def trees(block, descent, count, seed=0):
    orders = np.argsort(np.random.default_rng(seed).random((count, len(block.ends))))
    arrivals = spanning_trees(block.ends, orders, block.frame_count)
    origin = descent.placed(np.zeros((block.frame_count, 7, count)) + np.eye(7)[6, :, None])
    return arrivals, descent.grow(arrivals, origin, np.zeros(arrivals.shape, np.bool_))


@given(st.integers(0, 2**32 - 1))
def test_quaternion_algebra_agrees_with_matrices(seed):
    a, b = displacement(np.random.default_rng(seed).uniform(-3, 3, (2, 5, 6)))
    first, second = (torch.from_numpy(pose_of(each))[..., None] for each in (a, b))
    relative = quaternions.compose(quaternions.inverse(first), second)
    np.testing.assert_allclose(matrix_of(relative[..., 0].numpy()), inverse(a) @ b, atol=1e-12)


@given(st.integers(0, 100))
def test_a_tree_s_poses_fit_exactly_the_rows_of_the_tree(seed):
    block, descent = descent_of(registrations(17, seed, degree=5, wrong=1)[0].edges)
    arrivals, poses = trees(block, descent, 3, seed)
    for links, chi2 in zip(arrivals.T, descent.chi2(poses).T, strict=True):
        assert np.flatnonzero(chi2 < 1e-3).tolist() == sorted(links[1:] >> 1)


def test_all_particles_descend_to_gtsam_s_optimum():
    edges = registrations(25, degree=6, wrong=0)[0].edges
    block, descent = descent_of(edges, scale=100.0)  # so wide that the loss is all but quadratic
    poses = trees(block, descent, 4)[1]
    for _ in range(3):
        poses = descent.descend(poses, torch.ones(4))
    found = matrix_of(poses.permute(2, 0, 1).numpy())
    expected = matrix_of(optimum_by_parts(edges).poses)
    for own in found:
        np.testing.assert_allclose(
            inverse(own[0]) @ own, inverse(expected[0]) @ expected, atol=5e-3
        )


def test_a_descent_copies_nothing_and_launches_no_more_for_more_particles():
    edges, counts = registrations(12, degree=4)[0].edges, []
    with simulated_gpu() as traffic:
        block, descent = descent_of(edges, torch.device(DEVICE))
        for particles in (2, 50):
            poses, widths = trees(block, descent, particles)[1], descent.placed(np.ones(particles))
            traffic.reset()
            descent.descend(poses, widths)
            counts.append(traffic.counts())
    assert counts[0] == counts[1] and counts[0][0] > 100 and counts[0][1:] == (0, 0)


@pytest.mark.parametrize("fails_after", [np.inf, 1000])
def test_under_auto_the_search_runs_on_the_gpu_and_survives_its_failure(fails_after):
    own = generated(20, seed=0, degree=9)
    with simulated_gpu(least_rows=None, fails_after=fails_after) as traffic:
        sync = Synchronizer(Settings(device="auto"))
        sync.extend(own.edges)
        sync.update()
        assert (sync.device == "cpu") == (fails_after == 1000)
    assert traffic.launches >= 1000
    assert own.recall(sync.solution()) == 1
