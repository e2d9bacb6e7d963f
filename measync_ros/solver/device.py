"""Where batched work runs."""

import torch

from measync_ros.errors import InputError

# Rows. A kernel launch costs about 10 µs and a batch needs about a hundred, which is
# what one CPU core takes for a few thousand rows; copies both ways take the rest.
MIN_GPU_BATCH = 20_000


def device_for(setting: str, rows: int) -> torch.device:
    """The device for a batch of `rows` residuals under the `device` setting."""
    if setting == "auto":
        gains = rows >= MIN_GPU_BATCH and torch.cuda.is_available()
        return torch.device("cuda" if gains else "cpu")
    return torch.device(setting)


def check_device(setting: str) -> None:
    """Refuse a GPU that is not there."""
    if setting.startswith("cuda"):
        count = torch.cuda.device_count()
        if (torch.device(setting).index or 0) >= count:
            raise InputError(
                f"device: {setting} was asked for, but torch {torch.__version__} sees "
                f"{count} CUDA devices. Set device to auto or cpu."
            )
