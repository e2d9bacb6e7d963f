"""What an install outside the checkout gets."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import measync_ros

ROOT = Path(__file__).parents[1]
SHARED = ("launch", "config", "measync_msgs")


def test_the_wheel_holds_every_file_of_the_package_and_of_share(tmp_path):
    source = tmp_path / "source"
    for folder in ("measync_ros", "resource", *SHARED):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("setup.py", "setup.cfg", "pyproject.toml", "package.xml"):
        shutil.copy(ROOT / name, source)
    files = [path.relative_to(source) for path in source.rglob("*") if path.is_file()]
    build = f"from setuptools.build_meta import build_wheel; build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)

    (wheel,) = tmp_path.glob("*.whl")
    share = f"measync_ros-{measync_ros.__version__}.data/data/share/measync_ros"
    expected = {str(path) for path in files if path.parts[0] == "measync_ros"}
    expected |= {f"{share}/{path}" for path in files if path.parts[0] in SHARED}
    with zipfile.ZipFile(wheel) as archive:
        assert expected - set(archive.namelist()) == set()
