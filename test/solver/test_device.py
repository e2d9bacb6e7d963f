from functools import partial

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

from measync_ros import InputError, Settings, Synchronizer
from measync_ros.lie.groups import GROUPS
from measync_ros.simulation import simulate
from measync_ros.solver.device import by_rows, device_for
from measync_ros.solver.geometry import linearise, retract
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


class Syncs(TorchFunctionMode):
    READS = frozenset({"numpy", "item", "tolist", "__bool__", "__float__", "__int__", "nonzero"})
    count = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        self.count += function.__name__ in self.READS
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("frames", [200, 2000])
def test_an_iteration_reads_from_the_device_at_most_twice_whatever_the_size(frames, monkeypatch):
    """Once for the sparse solve, and once for the new linearisation point."""
    monkeypatch.setattr("measync_ros.solver.geometry.FEW_ROWS", 0)  # as on a GPU
    sync = Synchronizer(Settings(outlier_probability=0, estimate_noise_scale=False))
    sync.extend(simulate(frames).right_only())
    sync.update()
    particle = sync._engine.objective.flow
    particle.descend()
    particle.forest.poses[1:, :3, 3] += np.random.default_rng(0).normal(0, 3, 3)
    particle.invalidate_frames(np.arange(particle.frame_count))
    with Syncs() as syncs:
        particle.transport()
        at_rest = particle.step(Effort(thorough=True))
    assert (syncs.count, at_rest) == (2, False)


def test_a_large_batch_in_pieces_equals_the_whole():
    group, steps = GROUPS["se3"], torch.randn(2, 2500, 6, dtype=torch.float64)
    poses = group.exp(steps[0])
    assert torch.allclose(
        by_rows(partial(retract, group), poses, steps[1]), retract(group, poses, steps[1])
    )


def test_auto_keeps_small_batches_on_the_cpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert [device_for("auto", rows).type for rows in (100, 10**6)] == ["cpu", "cuda"]


def test_a_missing_gpu_is_refused():
    with pytest.raises(InputError, match="cuda:99"):
        Synchronizer(Settings(device="cuda:99"))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
def test_cuda_gives_the_cpu_s_result():
    solutions = []
    for device in ("cpu", "cuda"):
        sync = Synchronizer(Settings(device=device))
        sync.extend(simulate(300).edges)
        sync.update(thorough=True)
        solutions.append(sync.solution().poses)
    assert np.allclose(*solutions, atol=1e-4)
