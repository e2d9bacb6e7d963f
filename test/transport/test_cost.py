import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from measync_ros import Settings
from measync_ros.lie.groups import GROUPS
from measync_ros.transport.cost import GroundCost

SEEDS = st.integers(0, 2**32 - 1)
COSTS = st.sampled_from(["geodesic", "euclidean"])
SE3 = GROUPS["se3"]


def poses(seed, count, reach=1.0):
    random = np.random.default_rng(seed)
    turns = Rotation.random(count, random).as_quat()
    return torch.tensor(np.hstack((random.normal(0, reach, (count, 3)), turns)))


@given(SEEDS)
def test_costs_on_rotations_are_the_arc_and_the_chord(seed):
    x, y = poses(seed, 2, reach=0.0)
    arc = torch.arccos((x @ y).abs())
    chord = np.square(Rotation.from_quat(x[3:]).as_matrix() - Rotation.from_quat(y[3:]).as_matrix())
    assert GroundCost(Settings())(x, y) == pytest.approx(float(arc) ** 1.2, abs=1e-5)
    assert GroundCost(Settings(cost="euclidean"))(x, y) == pytest.approx(chord.sum() / 8)


@given(COSTS)
def test_a_shift_of_the_length_scale_costs_as_a_small_turn_of_the_same_size(name):
    cost = GroundCost(Settings(cost=name, length_scale=5.0))
    origin = torch.tensor([0.0, 0, 0, 0, 0, 0, 1], dtype=torch.float64)
    shifted, turned = origin.clone(), origin.clone()
    shifted[1], turned[3:] = 0.05, torch.tensor(Rotation.from_rotvec([0, 0.01, 0]).as_quat())
    assert cost(shifted, origin) == pytest.approx(float(cost(turned, origin)), rel=1e-5)


@given(SEEDS, COSTS)
def test_cost_is_symmetric_and_blind_to_the_quaternions_sign(seed, name):
    cost, (x, y) = GroundCost(Settings(cost=name)), poses(seed, 2)
    negated = torch.cat((y[:3], -y[3:]))
    assert cost(x, negated) == pytest.approx(cost(x, y)) == cost(y, x)
    torch.testing.assert_close(cost.around(x, negated).slope, cost.around(x, y).slope)


@given(SEEDS, COSTS, st.sampled_from([1.0, -1.0]), st.sampled_from([0.5, 1.0, 1.2, 2.0]))
def test_cost_and_gradient_vanish_at_zero_distance(seed, name, sign, power):
    cost, y = GroundCost(Settings(cost=name, cost_power=power)), poses(seed, 1)[0]
    x = torch.cat((y[:3], sign * y[3:])).requires_grad_()
    cost(x, y).backward()
    local = cost.around(x.detach(), y)
    assert abs(local.value) < 1e-12
    assert x.grad.abs().max() < 1e-7
    assert local.slope.abs().max() < 1e-7
    assert 0 < local.stiffness < torch.inf


@given(SEEDS)
def test_the_euclidean_kernel_is_positive_definite(seed):
    x = poses(seed, 60, reach=0.0)
    kernel = (-GroundCost(Settings(cost="euclidean"))(x[:, None], x)).exp()
    assert torch.linalg.eigvalsh(kernel).min() > -1e-12


def test_a_half_turn_has_a_slope():
    origin, half_turn = torch.eye(7, dtype=torch.float64)[[6, 3]]
    local = GroundCost(Settings(cost_power=1.0)).around(half_turn, origin)
    assert local.value == pytest.approx(np.pi / 2, abs=1e-4)
    assert local.slope.norm() == pytest.approx(0.5)


@given(SEEDS, COSTS, st.booleans())
def test_slope_is_the_gradient(seed, name, partial):
    cost, (x, y, axes) = GroundCost(Settings(cost=name, length_scale=2.0)), poses(seed, 3)
    observed = None
    if partial:
        line = torch.outer(axes[:3], axes[:3]) / axes[:3].square().sum()
        observed = torch.block_diag(line, torch.eye(3) - line)
    move = torch.zeros(6, dtype=torch.float64, requires_grad=True)
    turned = SE3.to_xyz_xyzw(GROUPS["so3"].exp(move[3:]) @ SE3.from_xyz_xyzw(x))
    cost(torch.cat((x[:3] + move[:3], turned[3:])), y, observed).backward()
    torch.testing.assert_close(cost.around(x, y, observed).slope, move.grad)
