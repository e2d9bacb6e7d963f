import os
import subprocess
import sys

MODULE = """
from measync_ros.compiled import kernel

@kernel
def double(x):
    return 2 * x
"""
CALL = "from installed import double; print(double(21), sum(double.stats.cache_hits.values()))"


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
