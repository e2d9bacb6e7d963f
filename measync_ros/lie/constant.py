"""Small fixed tensors. A product with one does the work of a dozen slices and stacks."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor


class Constant:
    """Numbers that are copied once to each device and type that asks for them."""

    def __init__(self, values: ArrayLike) -> None:
        self._values = np.array(values, np.float64)
        self._copies: dict[tuple[torch.device, torch.dtype], Tensor] = {}

    def like(self, other: Tensor) -> Tensor:
        """The shared copy, which the caller must not change."""
        key = other.device, other.dtype
        if (copy := self._copies.get(key)) is None:
            with torch.inference_mode(False):  # or autograd could never use it
                copy = self._copies[key] = torch.tensor(self._values, device=key[0], dtype=key[1])
        return copy


class Basis:
    """Matrices `(count, rows, columns)` to be summed with coefficients."""

    def __init__(self, matrices: ArrayLike) -> None:
        count, *self._shape = np.shape(matrices)
        self._flat = Constant(np.reshape(matrices, (count, -1)))

    def __call__(self, coefficients: Tensor) -> Tensor:
        """`(..., rows, columns)` from `(..., count)`."""
        return torch.unflatten(coefficients @ self._flat.like(coefficients), -1, self._shape)
