"""Where batched work runs, and what happens when the GPU fails."""

import logging
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import torch
from numpy.typing import NDArray
from torch import Tensor

from measync_ros.errors import InputError

Result = TypeVar("Result")

CPU = torch.device("cpu")

# A row is the work of one residual with its Jacobians. A batch needs about a hundred launches of
# about 10 µs each, and one CPU core does a few thousand rows in that time, so fewer never gain.
LEAST_ROWS = 4096
_LEAST_ROWS_OF_AUTO = 20_000  # enough to pay for the copies both ways too
# Rows. The intermediate results of that many stay in a core's cache, and take little memory.
_CPU_BATCH = 1024

_log = logging.getLogger(__name__)


class Device:
    """The GPU that a `device` setting names, for as long as it works. Any thread may use it."""

    def __init__(self, setting: str) -> None:
        self.gpu = _gpu_named(setting)  # None without one, and after a fault
        self.least_rows = _LEAST_ROWS_OF_AUTO if setting == "auto" else LEAST_ROWS
        self.batches = 0  # that were given to the GPU
        self.fault = ""  # why it was given up
        self._lock = threading.Lock()
        if self.gpu:
            try:
                _probe(self.gpu)
            except Exception as fault:  # drivers and wrong builds raise errors of many types
                self.give_up(fault)

    @property
    def name(self) -> str:
        """Of the device that large batches go to now."""
        return str(self.gpu or CPU)

    def place(self, rows: float) -> torch.device:
        """For work that stays there between calls. Whoever keeps it must handle a fault."""
        gpu = self.gpu
        if gpu is None or rows < self.least_rows:
            return CPU
        self.batches += 1
        return gpu

    def run(self, work: Callable[[torch.device], Result], rows: float) -> Result:
        """`work` on the device that suits its size, and again on the CPU if the GPU fails it.

        It must change nothing outside itself before it ends, and bring its results to the host,
        since a GPU reports a fault only when it is waited for.
        """
        if (where := self.place(rows)) == CPU:
            return work(CPU)
        try:
            return work(where)
        except Exception as fault:
            result = work(CPU)  # if this fails too, the GPU is not to blame
            self.give_up(fault)
            return result

    def give_up(self, fault: Exception) -> None:
        """Keep all later work on the CPU, and say so once."""
        with self._lock:
            gpu, self.gpu = self.gpu, None
        if gpu:
            cause = str(fault).strip().partition("\n")[0] or type(fault).__name__
            self.fault = (
                f"the GPU ({gpu}) failed, so all work stays on the CPU; "
                f"`measync check-device` tests it. The fault: {cause}"
            )
            _log.warning(self.fault)


@cache
def device_named(setting: str) -> Device:
    """One for the whole process, since a fault spoils CUDA for all of it. A first call probes."""
    return Device(setting)


def device_for(setting: str, rows: int) -> torch.device:
    """`Device.place` under that setting."""
    return device_named(setting).place(rows)


def tensors(setting: str, *arrays: NDArray[Any]) -> list[Tensor]:
    """A batch on the device that suits its size."""
    device = device_for(setting, len(arrays[0]))
    return [torch.from_numpy(array).to(device) for array in arrays]


def by_rows(function: Callable[..., Tensor], *batch: Tensor) -> Tensor:
    """`function(*batch)`, where rows are independent: at once on a GPU, in pieces on the CPU."""
    pieces = round(batch[0].shape[0] / _CPU_BATCH)
    if pieces < 2 or not batch[0].is_cpu:
        return function(*batch)
    return torch.cat(list(map(function, *(tensor.chunk(pieces) for tensor in batch))))


def _gpu_named(setting: str) -> torch.device | None:
    """Refuses one that is asked for and not there."""
    if setting == "cpu":
        return None
    if setting == "auto":
        return torch.device("cuda") if torch.cuda.is_available() else None
    gpu, count = torch.device(setting), torch.cuda.device_count()
    if (gpu.index or 0) >= count:
        raise InputError(
            f"device: {setting} was asked for, but torch {torch.__version__} sees "
            f"{count} CUDA devices. Set device to auto or cpu."
        )
    return gpu


def _probe(gpu: torch.device) -> None:
    """Call on each library that the solver needs: torch's own kernels, cuBLAS and cuSOLVER."""

    def work(where: torch.device) -> Tensor:
        waves = torch.arange(288, dtype=torch.float64).to(where).square().sin().reshape(8, 6, 6)
        lower = torch.linalg.cholesky_ex(waves @ waves.mT + torch.eye(6, device=where)).L
        return torch.linalg.solve_triangular(lower, waves, upper=False).softmax(-1).cpu()

    if not torch.allclose(work(gpu), work(CPU), atol=1e-9):
        raise ArithmeticError("it gives other results than the CPU")
