"""A solution with its open ambiguities, from which a solver goes on without solving anew."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from measync_ros.settings import Settings

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Checkpoint:
    """It holds for the first `edges` that are not folded away."""

    edges: int
    model: Mapping[str, Any]  # from `model_of`
    lifelong: bool  # whether its landmarks were watched and its graph compacted
    settled: bool
    arrays: Arrays


def model_of(settings: Settings) -> dict[str, Any]:
    """The settings that a solution depends on."""
    names = "objective", "outlier_probability", "outlier_range", "estimate_noise_scale"
    return {"group": settings.solved_group, **{name: getattr(settings, name) for name in names}}


def column(
    saved: Arrays, name: str, shape: tuple[int, ...], within: range | None = None
) -> NDArray[Any]:
    """A copy, as floats or as integers `within` a range. −1 in `shape` allows any length."""
    require(name in saved and saved[name].ndim == len(shape), name)
    values = saved[name]
    require(all(size in (-1, own) for size, own in zip(shape, values.shape, strict=True)), name)
    require(values.dtype.kind in ("biuf" if within is None else "biu"), name)
    if within is None:
        return values.astype(np.float64)
    values = values.astype(np.int64)
    require(((values >= within.start) & (values < within.stop)).all(), name)
    return values


def require(sound: object, name: str) -> None:
    """Raise `ValueError` for the array of that name, unless it is `sound`."""
    if not sound:
        raise ValueError(f"its array {name!r} is missing or unsound")
