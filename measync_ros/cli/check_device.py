"""`measync check-device`."""

import math
import platform
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from measync_ros import __version__
from measync_ros.cli.console import print_table, say, waiting
from measync_ros.errors import MeasyncError

if TYPE_CHECKING:
    from measync_ros.arrays import Floats
    from measync_ros.cli.workloads import Work

_PROCESS = Path("/proc/self")


@dataclass(frozen=True)
class _Trial:
    """One kind of work, done twice on one device."""

    result: "Floats"
    cold: float  # s on the clock
    warm: float
    peak: float  # MB: of the whole process on the CPU, and of torch's tensors on a GPU

    def cells(self) -> list[str]:
        return [f"{self.cold:.2f}", f"{self.warm:.2f}", f"{self.peak:.0f}"]


def check_device(
    device: Annotated[str, typer.Option(help="auto, cpu or cuda[:N].")] = "auto",
) -> None:
    """Run each kind of work on the GPU and the CPU, and compare results, times and memory."""
    import numpy as np

    from measync_ros.cli.workloads import WORKLOADS
    from measync_ros.pipeline.warm_up import compile_all
    from measync_ros.settings.loading import load_settings
    from measync_ros.solver.device import device_named

    setting = load_settings(None, [f"device={device}"]).device
    _print_versions()
    if (found := device_named(setting)).fault:
        raise MeasyncError("the GPU cannot be used. Check that torch was built for it.")
    gpu = device_named(found.name) if found.gpu else None
    say(f"GPU: {_describe(gpu.name)}" if gpu else "GPU: none, so all work runs on the CPU")
    with waiting("Loading the solver; the first run compiles it"):
        compile_all(lambda _: None)

    head = ["work", "CPU cold s", "warm s", "peak MB"]
    rows = [head + (["GPU cold s", "warm s", "peak MB", "difference", "verdict"] if gpu else [])]
    for workload in WORKLOADS:
        with waiting(workload.name):
            work = workload.prepare()
            here = _try(work, "cpu")
            rows.append([workload.name, *here.cells()])
            if gpu:
                before, there = gpu.batches, _try(work, found.name)
                alike = here.result.shape == there.result.shape
                gap = np.abs(here.result - there.result).max() if alike else math.inf
                verdict = "agree" if gap <= workload.tolerance else "DISAGREE"
                verdict = "FAILED" if gpu.fault else verdict if gpu.batches > before else "NOT RUN"
                rows[-1] += [*there.cells(), f"{gap:.1e}", verdict]
    print_table(rows)
    if gpu and (bad := [row[0] for row in rows[1:] if row[-1] != "agree"]):
        raise MeasyncError(
            f"the GPU did not give the CPU's result for {', '.join(bad)}. Set device to cpu."
        )


def _print_versions() -> None:
    import torch

    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    say(f"measync {__version__}, Python {platform.python_version()} on {platform.machine()}")
    say(f"torch {torch.__version__} for CUDA {torch.version.cuda or '(none)'}, {libraries}")


def _describe(gpu: str) -> str:
    import torch

    card = torch.cuda.get_device_properties(gpu)
    memory = card.total_memory / 1e9
    return f"{gpu}, {card.name}, compute capability {card.major}.{card.minor}, {memory:.0f} GB"


def _try(work: "Work", setting: str) -> _Trial:
    """Work ends with its result on the host, so no launch is left out of a time."""
    import torch

    with suppress(OSError, RuntimeError):  # no procfs, or a GPU that has failed
        if setting == "cpu":
            (_PROCESS / "clear_refs").write_text("5")  # resets the peak
        else:
            torch.cuda.reset_peak_memory_stats(setting)
    seconds = []
    for _ in range(2):
        start, result = time.perf_counter(), work(setting)
        seconds.append(time.perf_counter() - start)
    peak = _resident_peak() if setting == "cpu" else torch.cuda.max_memory_allocated(setting)
    return _Trial(result, seconds[0], seconds[1], peak / 1e6)


def _resident_peak() -> float:
    """In bytes."""
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", (_PROCESS / "status").read_text()):
            return 1024.0 * int(found[1])
    return math.nan
