import gtsam
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from transforms3d.quaternions import quat2mat

from measync_ros.lie import kernels
from measync_ros.lie.groups import GROUPS
from measync_ros.solver.geometry import compute, linearise, retract, whitened

each_group = pytest.mark.parametrize("group", GROUPS.values(), ids=list(GROUPS))
tangents = st.lists(st.floats(-1.7, 1.7), min_size=6, max_size=6).map(np.array)


def element(group, twist):
    return group.exp(torch.tensor(twist[list(group.axes)]))


@each_group
@given(tangents)
def test_exp_is_the_matrix_exponential(group, twist):
    u, v, w, x, y, z = twist * np.isin(range(6), group.axes)
    expected = expm([[0, -z, y, u], [z, 0, -x, v], [-y, x, 0, w], [0, 0, 0, 0]])
    kept = [0, 1, 3] if group.size == 3 else [0, 1, 2, 3]
    assert np.allclose(element(group, twist), expected[np.ix_(kept, kept)], atol=1e-9)


@each_group
@given(tangents)
def test_log_undoes_exp(group, twist):
    pose = element(group, twist)
    tangent = group.log(pose, torch.ones(1))
    assert np.allclose(tangent, twist[list(group.axes)], atol=1e-8)
    assert np.allclose(pose @ group.inverse(pose), np.eye(group.size))


@each_group
@given(tangents, tangents)
def test_the_adjoint_moves_a_tangent_to_the_other_side(group, a, b):
    pose, step = element(group, a), torch.tensor(b[list(group.axes)])
    assert np.allclose(pose @ group.exp(step), group.exp(group.adjoint(pose) @ step) @ pose)


@each_group
@given(tangents, st.booleans())
def test_the_kernels_agree_with_torch(group, twist, complete):
    pose = element(group, twist)
    error, adjoint = np.empty(group.dim), np.empty((group.dim, group.dim))
    kernels.error(pose.numpy(), complete, error)
    kernels.adjoint(pose.numpy(), adjoint)
    expected = group.log(pose, torch.tensor([float(complete)]))
    assert np.allclose(error, expected, atol=1e-8)
    assert np.allclose(adjoint, group.adjoint(pose))
    spatial = GROUPS["se3"].to_xyz_xyzw(element(GROUPS["se3"], twist))[None]
    matrices = kernels.from_xyz_xyzw(spatial.numpy(), group.size, group.dim)
    assert np.allclose(matrices, group.from_xyz_xyzw(spatial))


@each_group
@given(tangents, tangents, tangents, st.booleans(), st.sampled_from([0.0, 1e-4, 1.0]))
def test_few_rows_get_the_geometry_of_many(group, a, b, gap, complete, size):
    ends = torch.stack((element(group, a), element(group, b)))[None]
    measured = group.inverse(ends[:, 0]) @ ends[:, 1] @ element(group, size * gap)
    roots = torch.tensor(np.outer(a, b)[None, : group.dim, : group.dim] + np.eye(group.dim))
    claim = ends, measured, roots, torch.tensor([[float(complete)]]).double()
    step = ends[:, 0], torch.tensor(size * gap[None, list(group.axes)])
    for function, batch in (linearise, claim), (whitened, claim), (retract, step):
        few = compute(function, group, "cpu", *(each.numpy().copy() for each in batch))
        assert np.allclose(few, function(group, *batch), atol=1e-6)


@pytest.mark.parametrize("axis", [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.6, 0, -0.8]])
def test_the_kernel_finds_the_axis_of_a_half_turn(axis):
    pose, error = np.eye(4), np.empty(3)
    pose[:3, :3] = 2 * np.outer(axis, axis) - np.eye(3)
    kernels.error(pose, True, error)
    assert abs(error @ axis) == pytest.approx(np.pi)


@pytest.mark.parametrize("angle", [0.0, 1e-9, 1.0, np.pi - 1e-9, np.pi])
@given(tangents.filter(lambda twist: np.linalg.norm(twist[3:]) > 0.1), st.sampled_from([1, -1]))
def test_quaternions_survive_the_round_trip(angle, twist, sign):
    group, axis = GROUPS["se3"], twist[3:] / np.linalg.norm(twist[3:])
    xyzw = sign * np.append(axis * np.sin(angle / 2), np.cos(angle / 2))
    pose = group.from_xyz_xyzw(torch.tensor([*twist[:3], *xyzw]))
    assert np.allclose(pose[:3, :3], quat2mat(np.roll(xyzw, 1)))
    assert abs(group.to_xyz_xyzw(pose)[3:].numpy() @ xyzw) == pytest.approx(1)
    assert group.error(pose)[3:].norm() == pytest.approx(angle, abs=1e-9)


@each_group
@pytest.mark.parametrize("complete", [0.0, 1.0])
@pytest.mark.parametrize("size", [1e-4, 0.6])
def test_jacobians_match_finite_differences(group, complete, size):
    rng = np.random.default_rng(0)
    ends = group.exp(torch.tensor(rng.normal(size=(5, 2, group.dim))))
    off = group.exp(torch.tensor(rng.normal(0, size, (5, group.dim))))
    roots = torch.tensor(rng.normal(size=(5, group.dim, group.dim)))
    claims = (
        group.inverse(ends[:, 0]) @ ends[:, 1] @ off,
        roots,
        torch.full((5, 1), complete).double(),
    )
    stacked = linearise(group, ends, *claims)
    for column, step in enumerate(1e-6 * torch.eye(2 * group.dim, dtype=torch.float64)):
        ahead, behind = (ends @ group.exp(s.reshape(2, -1)) for s in (step, -step))
        slope = (whitened(group, ahead, *claims) - whitened(group, behind, *claims)) / 2e-6
        assert np.allclose(stacked[..., column], slope, atol=1e-6)


@given(tangents)
def test_se3_residuals_are_gtsam_s(twist):
    group = GROUPS["se3"]
    ends = torch.stack((element(group, 0 * twist), element(group, twist)))[None]
    ours = whitened(group, ends, ends[:, 0], torch.eye(6)[None].double(), torch.ones(1, 1))[0]
    assert np.allclose(
        np.roll(ours, 3), gtsam.Pose3.Logmap(gtsam.Pose3(ends[0, 1].numpy())), atol=1e-6
    )
