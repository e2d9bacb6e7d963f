import os
import subprocess
import sys

import pytest

MODULE = """
from measync_ros.compiled import kernel

@kernel
def double(x):
    return 2 * x
"""
CALL = "from installed import double; print(double(21), sum(double.func.stats.cache_hits.values()))"


def test_a_kernel_is_cached_even_where_its_own_folder_cannot_be_written(tmp_path):
    (tmp_path / "installed.py").write_text(MODULE)
    (tmp_path / "__pycache__").touch()  # a file in its place also stops root
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "home")}
    environment.pop("NUMBA_CACHE_DIR", None)
    printed = [
        subprocess.check_output([sys.executable, "-c", CALL], cwd=tmp_path, env=environment).split()
        for _ in range(2)
    ]
    assert printed == [[b"42", b"0"], [b"42", b"1"]]


UNREHEARSED = """
import gc, importlib, pkgutil, measync_ros
from numba.core.dispatcher import Dispatcher
from measync_ros.pipeline.warm_up import compile_all

compile_all(lambda _: None)
for module in pkgutil.walk_packages(measync_ros.__path__, "measync_ros."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
kernels = [one for one in gc.get_objects() if issubclass(type(one), Dispatcher)]
called = {name for one in kernels for name in one.py_func.__code__.co_names}
print(*(one.__module__ for one in kernels if not one.signatures and one.__name__ not in called))
"""


@pytest.mark.long
def test_compiling_ahead_reaches_every_kernel_but_the_simulator_s():
    modules = subprocess.check_output([sys.executable, "-c", UNREHEARSED], text=True).split()
    assert {name for name in modules if "measync" in name} <= {"measync_ros.simulation.lidar"}
