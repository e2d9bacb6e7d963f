from functools import partial

import numpy as np
import pytest
import torch

from bench.simulated_gpu import DEVICE, Traffic, simulated_gpu
from measync_ros import Edge, Hypothesis, InputError, Settings, Synchronizer
from measync_ros.graph.checks import tabulate
from measync_ros.lie.groups import GROUPS
from measync_ros.simulation import simulate
from measync_ros.solver.device import by_rows, device_for, device_named
from measync_ros.solver.geometry import linearise, retract
from measync_ros.solver.posterior.smoother.particle import _Batch
from measync_ros.solver.rpgd import Effort
from measync_ros.transport.plan import log_responsibilities


@pytest.mark.parametrize("group", GROUPS.values(), ids=list(GROUPS))
def test_batched_work_stays_on_the_device(group):
    """Meta tensors have no data: a host sync raises, and so does mixing in a CPU tensor."""

    def meta(*shape):
        return torch.empty(7, *shape, dtype=torch.float64, device="meta")

    size, dim = group.size, group.dim
    ends = retract(group, meta(2, size, size), meta(2, dim))
    terms = linearise(group, ends, meta(size, size), meta(dim, dim), meta(1))
    plan = log_responsibilities(terms[..., -1].square(), meta(dim))
    assert (terms.device.type, terms.shape, plan.device.type) == (
        "meta",
        (7, dim, 2 * dim + 1),
        "meta",
    )


def test_the_simulated_gpu_refuses_and_counts_as_cuda_would():
    with simulated_gpu() as traffic:
        there = torch.ones(3).to(DEVICE)
        assert float((there + there)[None].sum()) == 6
        assert (traffic.uploads, traffic.downloads, traffic.bytes_up) == (1, 1, 12)
        with pytest.raises(RuntimeError, match="mixes"):
            there + torch.ones(3)
        with pytest.raises(TypeError):
            there.numpy()


@pytest.mark.parametrize("objective", ["posterior", "sinkhorn", "mmd"])
def test_a_live_run_on_a_gpu_gives_the_cpu_s_result(objective):
    edges = simulate(40, 1).edges if objective == "posterior" else chain(70, 2)

    def clouds(device):
        coupling = "low_entropy" if objective == "sinkhorn" else "high_entropy"
        sync = Synchronizer(Settings(objective=objective, coupling=coupling, device=device))
        for some in np.split(np.arange(len(edges)), [len(edges) - 2, len(edges) - 1]):
            sync.extend(edges.take(some))
            sync.update()
            sync.changed_verdicts(), sync.ambiguities(), sync.covariance(5)
        return sync.clouds()

    with simulated_gpu() as traffic:
        there = clouds(DEVICE)
    assert traffic.launches > 100
    np.testing.assert_allclose(there.poses, clouds("cpu").poses, atol=1e-4)
    np.testing.assert_allclose(there.weights, clouds("cpu").weights, atol=1e-4)


def iteration_of_posterior(traffic, frames, particles):
    sync = Synchronizer(Settings(outlier_probability=0, estimate_noise_scale=False, device=DEVICE))
    sync.extend(simulate(frames).right_only())
    sync.update()
    sync._engine.objective.flow.descend()
    forks = [sync._engine.objective.flow.fork(shares=False) for _ in range(particles)]
    for fork in forks:
        fork.forest.poses[1:, :3, 3] += np.random.default_rng(0).normal(0, 3, 3)
        fork.invalidate_frames(np.arange(fork.frame_count))
    batch = _Batch(forks)
    traffic.reset()
    batch.transport()
    assert not batch.step(Effort(thorough=True))
    return traffic.counts()


@pytest.mark.parametrize(("frames", "particles"), [(1500, 1), (50, 4)])
def test_an_iteration_of_posterior_has_the_same_traffic_for_any_graph_and_particles(
    frames, particles
):
    """One round trip for the new linearisation point, and one for its terms."""
    with simulated_gpu() as traffic:
        iteration_of_posterior(traffic, 50, 1)  # places the constants
        small = iteration_of_posterior(traffic, 50, 1)
        assert iteration_of_posterior(traffic, frames, particles) == small
    assert small[2] == 2


def chain(frames, modes):
    """The first step and the last two have `modes` hypotheses."""
    ways = [modes if k == 0 or k >= frames - 2 else 1 for k in range(frames)]
    edges = [
        Edge([Hypothesis(k, k + 1, [1, y, 0, 0, 0, 0, 1], np.eye(6), 1 + y) for y in range(count)])
        for k, count in enumerate(ways)
    ]
    return tabulate(edges).table


@pytest.mark.parametrize("coupling", ["high_entropy", "low_entropy"])
@pytest.mark.parametrize("objective", ["sinkhorn", "mmd"])
def test_the_paper_s_objectives_have_the_same_traffic_for_any_graph_and_particles(
    objective, coupling
):
    iterations = []
    with simulated_gpu() as traffic, torch.inference_mode():
        for frames, modes in ((4, 2), (70, 2), (210, 2), (70, 4)):
            sync = Synchronizer(Settings(objective=objective, coupling=coupling, device=DEVICE))
            sync.extend(chain(frames, modes))
            sync.update(budget=0.0)
            flow = sync._engine.objective.flow
            traffic.reset()
            flow.transport()
            flow.step(Effort())
            iterations.append(traffic.counts())
    assert iterations[1] == iterations[2] == iterations[3]
    assert iterations[1][1:] == (1, 4)


def test_the_paper_s_particles_stay_on_the_device_between_updates():
    sent = []
    with simulated_gpu() as traffic:
        for frames in (70, 70, 210):
            sync = Synchronizer(Settings(objective="sinkhorn", device=DEVICE))
            edges = chain(frames, 1)
            for some in np.split(np.arange(frames), [frames - 2, frames - 1]):
                traffic.reset()
                sync.extend(edges.take(some))
                sync.update()
                sync.changed_clouds()
            sent.append((traffic.bytes_up, traffic.bytes_down))
    assert sent[1] == sent[2]


def test_a_large_batch_in_pieces_equals_the_whole():
    group, steps = GROUPS["se3"], torch.randn(2, 2500, 6, dtype=torch.float64)
    poses = group.exp(steps[0])
    assert torch.allclose(
        by_rows(partial(retract, group), poses, steps[1]), retract(group, poses, steps[1])
    )


def test_small_work_stays_on_the_cpu_whatever_the_setting():
    with simulated_gpu(least_rows=None) as traffic:
        assert [device_for("auto", rows).type for rows in (10**4, 10**6)] == ["cpu", "cuda"]
        assert [device_for(DEVICE, rows).type for rows in (100, 10**4)] == ["cpu", "cuda"]
        sync = Synchronizer(Settings(device=DEVICE))
        traffic.reset()
        sync.extend(simulate(60).edges)
        sync.update(thorough=True)
    assert (sync.device, traffic.counts()) == (DEVICE, (0, 0, 0))


@pytest.mark.parametrize("setting", ["auto", DEVICE])
def test_a_gpu_that_is_reported_but_cannot_work_is_left_at_the_start(setting, caplog):
    with simulated_gpu(fails_after=0):
        first, second = (Synchronizer(Settings(device=setting)) for _ in range(2))
        assert device_for(setting, 10**6).type == "cpu"
    assert first.device == second.device == "cpu"
    assert caplog.messages == [first.device_fault]
    assert first.device_fault.endswith("unspecified launch failure")


def test_work_that_the_cpu_fails_too_is_not_held_against_the_gpu():
    with simulated_gpu(), pytest.raises(ZeroDivisionError):
        (device := device_named(DEVICE)).run(lambda _: 1 / 0, 10**6)
    assert device.name == DEVICE


@pytest.mark.parametrize(
    ("objective", "launches"), [("posterior", 0), ("sinkhorn", 30), ("mmd", None)]
)
def test_after_a_fault_the_work_is_redone_on_the_cpu_and_stays_there(objective, launches, caplog):
    """The fault comes so many launches into the last update, or after it."""
    edges = chain(70, 2)

    def clouds(device, traffic):
        sync = Synchronizer(Settings(objective=objective, device=device))
        sync.extend(edges.take(np.arange(68)))
        sync.update()
        traffic.fails_after = np.inf if launches is None else traffic.launches + launches
        sync.extend(edges.take(np.arange(68, 70)))
        sync.update()
        traffic.fails_after = 0
        found = sync.clouds(iter(range(71)))
        sync.retune(Settings(device=device))
        sync.add(Edge([Hypothesis(70, 71, [1, 0, 0, 0, 0, 0, 1], np.eye(6))]))
        sync.update()
        assert sync.device == "cpu"
        return np.column_stack((found.poses, found.weights))

    with simulated_gpu() as traffic:
        there = clouds(DEVICE, traffic)
    assert len(caplog.messages) == 1
    here = clouds("cpu", Traffic())
    np.testing.assert_allclose(np.sort(there, 0), np.sort(here, 0), atol=0.02)  # batch against live


def test_a_missing_gpu_is_refused():
    with pytest.raises(InputError, match="cuda:99"):
        Synchronizer(Settings(device="cuda:99"))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
def test_cuda_gives_the_cpu_s_result():
    solutions = []
    for device in ("cpu", "cuda"):
        sync = Synchronizer(Settings(device=device))
        sync.extend(simulate(5000).right_only())
        sync.update(thorough=True)
        solutions.append(sync.solution().poses)
    assert np.allclose(*solutions, atol=1e-4)
