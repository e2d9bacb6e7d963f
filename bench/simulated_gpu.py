"""A second device, simulated on the CPU: real values, CUDA's rules on mixing, and counts."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from measync_ros.solver import device, geometry

DEVICE = "cuda:63"  # no real one, so that what is cached for it is never used there
_CARD = SimpleNamespace(name="simulated", major=0, minor=0, total_memory=math.nan)

# Each makes the host wait for the device.
_READS = {"item", "tolist", "__bool__", "__float__", "__int__", "__index__", "nonzero", "unique"}
_READS |= {"linalg_cholesky", "linalg_solve", "linalg_inv", "masked_select", "bincount"}


@dataclass
class Traffic:
    launches: int = 0  # operations on the device that are not views
    uploads: int = 0
    downloads: int = 0
    bytes_up: int = 0
    bytes_down: int = 0
    fails_after: float = math.inf  # launches. Like CUDA's, the fault then spoils every later call.

    def reset(self) -> None:
        self.__init__()

    def counts(self) -> tuple[int, int, int]:
        return self.launches, self.uploads, self.downloads


@contextmanager
def simulated_gpu(least_rows: int | None = 0, fails_after: float = math.inf) -> Iterator[Traffic]:
    """Within it, `DEVICE` or `auto` can be used on this thread.

    `DEVICE` takes batches from `least_rows` on, or with None from the usual size.
    """
    traffic = Traffic(fails_after=fails_after)
    placement = _Placement(traffic)
    least = device.LEAST_ROWS if least_rows is None else least_rows
    with (
        patch.multiple(
            "torch.cuda",
            device_count=lambda: 64,
            is_available=lambda: True,
            get_device_properties=lambda _: _CARD,
            reset_peak_memory_stats=lambda _: None,
            max_memory_allocated=lambda _: math.nan,
        ),
        patch.object(device, "LEAST_ROWS", least),
        patch.object(geometry, "FEW_ROWS", min(least, geometry.FEW_ROWS)),
        placement,
        _Launches(placement),
    ):
        device.device_named.cache_clear()
        try:
            yield traffic
        finally:
            device.device_named.cache_clear()


def _on_device(value: object) -> bool:
    return getattr(value, "on_simulated_gpu", False)


def _marked(result):
    for tensor in tree_leaves(result):
        if isinstance(tensor, torch.Tensor):
            tensor.on_simulated_gpu = True
    return result


class _Placement(TorchFunctionMode):
    def __init__(self, traffic: Traffic) -> None:
        super().__init__()
        self.traffic, self.launching = traffic, False

    def _require_sound(self) -> None:
        if self.traffic.launches >= self.traffic.fails_after:
            raise RuntimeError("CUDA error: unspecified launch failure\nand some advice")

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = function.__name__, dict(kwargs or {})
        if name in ("to", "cpu"):
            return self._moved(name, *args, **kwargs)
        arrays = [
            a for a in tree_leaves((args, kwargs)) if isinstance(a, torch.Tensor | np.ndarray)
        ]
        there = any(map(_on_device, arrays))
        if kwargs.get("device") is not None and torch.device(kwargs["device"]).type == "cuda":
            kwargs["device"], there = "cpu", True
        if not there:
            return function(*args, **kwargs)
        if name == "__get__" and function.__self__.__name__ in ("device", "is_cpu"):
            return function.__self__.__name__ == "device" and torch.device(DEVICE)
        self._require_sound()
        self._check(name, args, arrays)
        self.launching = True
        try:
            return _marked(function(*args, **kwargs))
        finally:
            self.launching = False

    def _check(self, name: str, args: tuple, arrays: list) -> None:
        if name in ("numpy", "__array__"):
            raise TypeError("a tensor on the device cannot become an array")
        indexing = name in ("__getitem__", "__setitem__") and _on_device(args[0])
        indices = tree_leaves(args[1]) if indexing else []
        masked = any(getattr(index, "dtype", None) is torch.bool for index in indices)
        self.traffic.downloads += name in _READS or (masked and name == "__getitem__")
        for array in (array for array in arrays if array.ndim and not _on_device(array)):
            if name not in ("tensor", "as_tensor") and not any(array is i for i in indices):
                raise RuntimeError(f"{name} mixes tensors of the host and of the device")
            self.traffic.uploads += 1
            self.traffic.bytes_up += array.nbytes

    def _moved(self, name: str, tensor: torch.Tensor, *targets, **options):
        there, dtype = name == "to" and _on_device(tensor), tensor.dtype
        for target in (*targets, *options.values()):
            if isinstance(target, torch.Tensor):
                there, dtype = _on_device(target), target.dtype
            elif isinstance(target, torch.dtype):
                dtype = target
            elif isinstance(target, str | torch.device):
                there = torch.device(target).type == "cuda"
        crosses = there != _on_device(tensor)
        if crosses:
            self._require_sound()
        if crosses and there:
            self.traffic.uploads += 1
            self.traffic.bytes_up += tensor.nbytes
        elif crosses:
            self.traffic.downloads += 1
            self.traffic.bytes_down += tensor.nbytes
        moved = tensor.to(dtype, copy=crosses)
        return _marked(moved) if there else moved


class _Launches(TorchDispatchMode):
    def __init__(self, placement: _Placement) -> None:
        super().__init__()
        self._placement = placement

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self._placement.traffic.launches += self._placement.launching and not function.is_view
        return function(*args, **(kwargs or {}))
