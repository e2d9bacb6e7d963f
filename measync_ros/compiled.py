"""The decorator of the kernels that run on the CPU, compiled once and cached on disk."""

import sys
from collections.abc import Callable
from functools import cache, partial, update_wrapper
from hashlib import blake2b
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


def kernel(function: Function) -> Function:
    """Compile on first call. From a read-only install numba caches in the user's cache folder.

    Other kernels call a copy with no entry from Python, which saves a quarter of the compiling.
    """
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    try:
        dispatcher = njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write at all
        dispatcher = njit(**_OPTIONS)(function)
    entry = update_wrapper(partial(dispatcher), function)
    overload(entry, jit_options=_OPTIONS, strict=False)(lambda *_, **__: function)
    return cast(Function, entry)


@cache
def _fingerprint(name: str) -> str:
    """A digest of a module and of ours that it imports from, to be part of the cache's name.

    Numba looks at a kernel's own file alone, and would keep code inlined from a changed other.
    """
    module = sys.modules[name]
    homes = {getattr(value, "__module__", None) or "" for value in vars(module).values()}
    ours = sorted(home for home in homes - {name} if home.startswith(f"{__package__}."))
    source = Path(module.__file__ or "").read_bytes()
    return blake2b(source + "".join(map(_fingerprint, ours)).encode(), digest_size=4).hexdigest()
