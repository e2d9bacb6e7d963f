"""One core for the solver.

Its matrices are small, and the idle threads of torch and OpenBLAS spin: with the other of two
cores busy, they made a solve seven times slower. A back-end also shares its robot's CPU.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import torch
from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch and BLAS to the calling thread, and give the caller's settings back after."""
    wider = [(pool, count) for pool in _pools() if (count := pool.get_num_threads() or 1) > 1]
    for pool, _ in wider:
        pool.set_num_threads(1)
    try:
        yield
    finally:
        for pool, count in wider:
            pool.set_num_threads(count)


@cache
def _pools() -> list[Any]:
    return [torch, *ThreadpoolController().select(user_api="blas").lib_controllers]
