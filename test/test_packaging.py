"""What an install outside the checkout gets."""

import ast
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import measync_ros

ROOT = Path(__file__).parents[1]
SHARED = ("launch", "config", "measync_msgs")


@pytest.fixture
def source(tmp_path):
    source = tmp_path / "source"
    for folder in ("measync_ros", "resource", *SHARED):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("setup.py", "setup.cfg", "pyproject.toml", "package.xml"):
        shutil.copy(ROOT / name, source)
    return source


def test_an_install_without_numba_succeeds_and_says_what_is_left_to_do(source, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('numba is not here')")
    command = [sys.executable, "setup.py", "install", "--single-version-externally-managed"]
    command += ["--prefix", tmp_path / "install", "--record", tmp_path / "record"]  # as colcon's
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True)
    assert done.returncode == 0
    assert "kernels are not compiled: ImportError: numba is not here" in done.stderr


def test_the_wheel_holds_every_file_of_the_package_and_of_share(source, tmp_path):
    files = [path.relative_to(source) for path in source.rglob("*") if path.is_file()]
    build = f"from setuptools.build_meta import build_wheel; build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)

    (wheel,) = tmp_path.glob("*.whl")
    share = f"measync_ros-{measync_ros.__version__}.data/data/share/measync_ros"
    expected = {str(path) for path in files if path.parts[0] == "measync_ros"}
    expected |= {f"{share}/{path}" for path in files if path.parts[0] in SHARED}
    with zipfile.ZipFile(wheel) as archive:
        assert expected - set(archive.namelist()) == set()


def test_the_lock_has_every_library_at_an_accepted_version():
    call = ast.parse((ROOT / "setup.py").read_text()).body[-1].value
    (needed,) = (ast.literal_eval(k.value) for k in call.keywords if k.arg == "install_requires")
    locked = dict(re.findall(r"^(.*)==(.*)", (ROOT / "requirements.lock").read_text(), re.M))
    for requirement in map(Requirement, needed):
        assert locked[requirement.name.lower()] in requirement.specifier
