"""The loss and its gradients, against geomloss, autograd and the paper's formulas."""

from itertools import product

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from torch.overrides import TorchFunctionMode

from bench.paper.synthetic import generate
from measync_ros import Edge, Hypothesis, Settings
from measync_ros.graph.checks import tabulate
from measync_ros.graph.store import Graph
from measync_ros.lie.groups import GROUPS
from measync_ros.solver.device import Device
from measync_ros.solver.measures import MeasureObjective
from measync_ros.solver.measures.steps import FLOWS
from measync_ros.solver.rpgd import Effort, rpgd
from measync_ros.transport import reported

COUPLINGS = ("high_entropy", "low_entropy")


def flow_of(edges, group="so3", **settings):
    graph = Graph(GROUPS[group])
    graph.absorb(tabulate(edges).table)
    objective = MeasureObjective(graph, Settings(**{"objective": "sinkhorn", **settings}))
    objective.branch(Effort())
    return objective.flow


def geomloss_total(flow, poses, weights):
    """The paper's loss, link by link."""
    group, links, offsets, total = flow.group, flow.links, flow.particles().offsets, 0.0
    for link, ends in enumerate(links.ends):
        first, second = (range(offsets[end], offsets[end + 1]) for end in ends)
        pairs = zip(first, second, strict=True) if flow.push.joint else product(first, second)
        i, j = map(list, zip(*pairs, strict=True))
        rows = slice(*links.offsets[link : link + 2])
        value = reported.geomloss_divergence(
            (weights[i] if flow.push.joint else weights[i] * weights[j])[None],
            group.to_xyz_xyzw(torch.linalg.inv(poses[i]) @ poses[j])[None],
            torch.tensor(links.weights[None, rows]),
            torch.tensor(links.xyz_xyzw[None, rows]),
            flow.cost,
            torch.eye(6, dtype=torch.float64)[None],
        )
        total = total + (value**2 if flow.squared else value)
    return total


@pytest.mark.parametrize(
    ("objective", "cost", "group", "coupling", "squared"),
    [
        ("sinkhorn", "geodesic", "so3", "high_entropy", True),
        ("sinkhorn", "euclidean", "se2", "low_entropy", True),
        ("sinkhorn", "geodesic", "se3", "low_entropy", False),
        ("mmd", "geodesic", "se2", "high_entropy", False),
        ("mmd", "euclidean", "so3", "low_entropy", False),
        ("mmd", "euclidean", "se3", "high_entropy", False),
    ],
)
def test_loss_and_gradients_match_geomloss(objective, cost, group, coupling, squared, monkeypatch):
    monkeypatch.setattr(reported, "_ANNEALING", 0.998)  # geomloss has no other way to converge
    flow = flow_of(
        generate(1, cameras=3, modes=2, group=group, uneven=True).edges,
        group,
        objective=objective,
        cost=cost,
        coupling=coupling,
        squared_divergence=squared,
        start="random",
        particles=3,
        length_scale=4.0,
        sinkhorn_entropy=0.3,
        weight_penalty=0.0,
    )
    flow.transported = flow.linearise(300)
    moves = torch.zeros((len(flow.poses), flow.group.dim), dtype=torch.float64, requires_grad=True)
    logits = flow.weights.log().requires_grad_()
    weights, frames = logits.exp(), flow.push.frames
    by_logit = flow.weights * flow.weight_gradient()
    if flow.balanced:
        weights = weights / frames.spread(frames.sum(weights))
        by_logit = by_logit - flow.weights * frames.spread(frames.sum(by_logit))
    total = geomloss_total(flow, flow.poses @ flow.group.exp(moves), weights)
    total.backward()

    def assert_close(ours, theirs):
        assert (ours - theirs).norm() < (5e-3 if flow.balanced else 1e-9) * theirs.norm()

    assert_close(flow.transported.losses.sum(), total)
    assert_close(flow.pose_gradient(), moves.grad * flow.movable[:, None])
    assert_close(by_logit, flow.push.slots.spread(flow.push.slots.sum(logits.grad)))


@pytest.mark.parametrize("seed", range(5))
def test_the_papers_analytic_gradients_match_autograd_and_ours(seed):
    q_i, q_j, q_ij = Rotation.random(3, seed)
    # Proposition 1: ∇_i d(q_i q̄_j, q_ij) = q_j⁻¹ (−Log / ‖Log‖) q_j, and ∇_j d = −∇_i d.
    towards = ((q_i * q_j.inv()).inv() * q_ij).as_rotvec()
    by_i = q_j.inv().apply(-towards / np.linalg.norm(towards))

    # Our frames are the paper's inverted: x_i⁻¹ x_j = q_i q̄_j, and q exp(η) is exp(−2η) x.
    hypotheses = [(0, 1, q_i.inv()), (0, 2, q_j.inv()), (1, 2, q_ij)]
    edges = [Edge([Hypothesis(a, b, [0, 0, 0, *q.as_quat()], np.eye(6))]) for a, b, q in hypotheses]
    flow = flow_of(edges, cost_power=1.0, squared_divergence=False)
    group = flow.group
    flow.poses[1:] = torch.tensor(flow.links.poses[:2])
    arcs = torch.zeros((2, 3), dtype=torch.float64, requires_grad=True)
    x_i, x_j = group.exp(-2 * arcs) @ flow.poses[1:]
    flow.cost(group.to_xyz_xyzw(x_i.T @ x_j), flow.push.targets[2]).backward()
    np.testing.assert_allclose(arcs.grad, [by_i, -by_i], atol=1e-8)

    flow.transport()  # on single atoms the Sinkhorn divergence is 2d
    ours = -(flow.poses[1:, :3, :3] @ flow.pose_gradient()[1:, :, None])[..., 0]
    np.testing.assert_allclose(ours, [by_i, -by_i], atol=1e-8)


def test_low_entropy_mmd_converges_linearly_as_the_theorem_promises():
    """With a smooth kernel, free weights, the penalty, the step η/w and spare particles."""
    edges = generate(1, cameras=2, modes=2, joint=True, uneven=True).edges
    case = {
        "objective": "mmd",
        "coupling": "low_entropy",
        "cost": "euclidean",
        "weight_penalty": 0.3,
    }
    plain = {"plain_step_size": 0.2, "plain_weight_ratio": 0.3, "plain_steps": 450}
    flow = flow_of(edges, descent="plain", start="random", particles=8, **case, **plain)
    losses = np.array(rpgd(flow, Effort()).losses)
    from_true_modes = rpgd(flow_of(edges, **case), Effort(thorough=True)).losses[-1]
    assert losses[-1] <= from_true_modes + 1e-9
    gaps = losses[100:400:50] - losses[-1]
    rates = gaps[1:] / gaps[:-1]  # a sublinear rate would creep up to 1
    assert rates.max() < 0.2
    assert rates.max() < 1.5 * rates.min()


@pytest.mark.parametrize(
    ("objective", "coupling", "descent"), list(product(("sinkhorn", "mmd"), COUPLINGS, FLOWS))
)
def test_a_step_stays_on_its_device_and_syncs_as_often_at_any_size(
    objective, coupling, descent, monkeypatch
):
    """Tensors on `meta` raise if they are combined with CPU tensors or if their values are read."""

    class Syncs(TorchFunctionMode):
        """Counts operations, and answers reads from the host with zeros."""

        def __init__(self):
            super().__init__()
            self.reads = self.operations = 0

        def __torch_function__(self, function, types, args=(), kwargs=None):
            self.operations += 1
            if function.__name__ in ("cpu", "__float__", "__bool__") and args[0].is_meta:
                self.reads += 1
                args = (torch.zeros(args[0].shape, dtype=args[0].dtype),)
            return function(*args, **(kwargs or {}))

    counts = []
    for cameras, modes in ((3, 2), (3, 2), (8, 3)):  # the first run also places the constants
        edges = generate(0, cameras=cameras, modes=modes, group="se3").edges
        edges.append(Edge([Hypothesis(0, 1, [1, 0, 0, 0, 0, 0, 1], np.diag([1, 1, 1, 0, 0, 0]))]))
        host = flow_of(edges, "se3", objective=objective, coupling=coupling)
        with monkeypatch.context() as patch:
            patch.setattr(Device, "place", lambda *_: torch.device("meta"))
            flow = FLOWS[descent](host.group, host.links, host.particles(), host.settings)
        with Syncs() as syncs:
            flow.transport()
            flow.step(Effort())
        assert flow.poses.is_meta
        assert flow.weights.is_meta
        counts.append((syncs.reads, syncs.operations))
    assert counts[1] == counts[2]
    assert counts[0][0] == (2 if descent == "plain" else 4)
