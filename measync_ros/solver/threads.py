"""One core for the solver.

Its matrices are small, and the idle threads of torch and OpenBLAS spin: with the other of two
cores busy, they made a solve seven times slower. A back-end also shares its robot's CPU.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch
from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch and BLAS to the calling thread, and give the caller's settings back after."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        torch.set_num_threads(threads)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
