"""SciPy's BLAS, callable from cached kernels on blocks of a larger matrix.

Matrices here are row-major, which BLAS reads as their transposes.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from measync_ros.arrays import Floats
from measync_ros.compiled import kernel


def _routine(name: str, arguments: int) -> Any:
    # By symbol, since a kernel that holds a raw address cannot be cached.
    add_symbol(f"measync_{name}", get_cython_function_address("scipy.linalg.cython_blas", name))
    return types.ExternalFunction(f"measync_{name}", types.void(*[types.uintp] * arguments))


_dtrsm, _dgemm = _routine("dtrsm", 11), _routine("dgemm", 13)
_LETTERS = np.frombuffer(b"LNTR", np.uint8)
_NUMBERS = np.array([1.0, -1.0])


@kernel
def _address(array: Any, index: int) -> Any:
    return np.uintp(array.ctypes.data) + np.uintp(index * array.itemsize)


@kernel
def forward_step(
    values: Floats, at: int, rows: int, width: int, x: Floats, columns: int, sizes: Any
) -> None:
    """With [U B ·] the panel at `at` and x = [a; b]: a ← U⁻ᵀa, then b ← b − Bᵀa."""
    sizes[0], sizes[1], sizes[2], sizes[3] = columns, rows, width, width - 1 - rows
    m, k, stride, n = _address(sizes, 0), _address(sizes, 1), _address(sizes, 2), _address(sizes, 3)
    lower, plain = _address(_LETTERS, 0), _address(_LETTERS, 1)
    turned, right = _address(_LETTERS, 2), _address(_LETTERS, 3)
    one, minus = _address(_NUMBERS, 0), _address(_NUMBERS, 1)
    a, b = _address(x, 0), _address(x, rows * columns)
    _dtrsm(right, lower, turned, plain, m, k, one, _address(values, at), stride, a, m)
    if sizes[3]:
        _dgemm(plain, turned, m, n, k, minus, a, m, _address(values, at + rows), stride, one, b, m)
