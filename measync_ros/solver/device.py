"""Where batched work runs."""

from collections.abc import Callable
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from measync_ros.errors import InputError

# Rows. A kernel launch costs about 10 µs and a batch needs about a hundred, which is
# what one CPU core takes for a few thousand rows; copies both ways take the rest.
MIN_GPU_BATCH = 20_000
# Rows. The intermediate results of that many stay in a core's cache, and take little memory.
_CPU_BATCH = 1024
_CPU = torch.device("cpu")


def device_for(setting: str, rows: int) -> torch.device:
    """The device for a batch of `rows` residuals under the `device` setting."""
    if setting == "auto":
        gains = rows >= MIN_GPU_BATCH and torch.cuda.is_available()
        return torch.device("cuda") if gains else _CPU
    return torch.device(setting)


def tensors(setting: str, *arrays: NDArray[Any]) -> list[Tensor]:
    """A batch on the device that suits its size."""
    device, batch = device_for(setting, len(arrays[0])), map(torch.from_numpy, arrays)
    return list(batch) if device == _CPU else [tensor.to(device) for tensor in batch]


def by_rows(function: Callable[..., Tensor], *batch: Tensor) -> Tensor:
    """`function(*batch)`, where rows are independent: at once on a GPU, in pieces on the CPU."""
    pieces = round(batch[0].shape[0] / _CPU_BATCH)
    if pieces < 2 or not batch[0].is_cpu:
        return function(*batch)
    return torch.cat(list(map(function, *(tensor.chunk(pieces) for tensor in batch))))


def check_device(setting: str) -> None:
    """Refuse a GPU that is not there."""
    if setting.startswith("cuda"):
        count = torch.cuda.device_count()
        if (torch.device(setting).index or 0) >= count:
            raise InputError(
                f"device: {setting} was asked for, but torch {torch.__version__} sees "
                f"{count} CUDA devices. Set device to auto or cpu."
            )
