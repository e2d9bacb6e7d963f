"""The package, for pip and for colcon, which cannot read a [project] table with requires-python."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.develop import develop
from setuptools.command.install import install

NAME = "measync_ros"


def shared(*folders: str) -> list[tuple[str, list[str]]]:
    """The files of `folders`, to be installed at the same paths under share/."""
    files = (path for folder in folders for path in sorted(Path(folder).rglob("*.*")))
    return [
        (f"share/{NAME}/{path.parent}", [str(path)])
        for path in files
        if "__pycache__" not in path.parts
    ]


def compile_kernels(folder: str) -> None:
    """Run `measync compile` from the package in `folder`, where its cache goes. It may fail."""
    if os.environ.get("MEASYNC_COMPILE") == "0":
        return
    command = [sys.executable, "-m", f"{NAME}.cli", "compile"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    line = "no output"
    with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            if line.startswith("Compiling"):
                # colcon holds a package's output back until it is built.
                with suppress(OSError), open("/dev/tty", "w") as terminal:
                    terminal.write(f"\r\x1b[K{NAME}: {line}")
    if process.returncode:
        print(
            f"{NAME} is built, but its kernels are not compiled: {line.strip()}\n"
            f"Install the libraries for {sys.executable} as the README says, and build again.",
            file=sys.stderr,
        )


class Install(install):
    """What colcon runs. A wheel or a staged install is for another place, and is not compiled."""

    def run(self) -> None:
        install.run(self)
        if not self.root:
            compile_kernels(self.install_lib)


class Develop(develop):
    """What colcon runs for --symlink-install, and to undo that."""

    def run(self) -> None:
        develop.run(self)
        if not self.uninstall:
            compile_kernels(".")


setup(
    name=NAME,
    version="0.1.0",
    description="A ROS 2 SLAM back-end for when the front-end is not sure",
    maintainer="The measync_ros maintainers",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"], f"{NAME}.report": ["assets/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        # The source of measync_msgs comes along, so that an install from a wheel can build it.
        *shared("launch", "config", "measync_msgs"),
    ],
    install_requires=[
        "coverage>=7.6.1",  # numba imports any that it finds, and crashes on Ubuntu's older one
        "geomloss>=0.3.1",
        "lz4>=4.3.2",
        "mcap>=1.2.1",
        "numba>=0.60",
        "numpy>=1.26",
        "packaging>=24.2",  # setuptools, under colcon, takes Ubuntu's older one before its own
        "pillow>=9.2",
        "pydantic>=2.7",
        "pymap3d>=3.1",  # 3.0 makes numpy raise at every underflow
        "PyYAML>=6",
        "rich>=13",
        "rosbags>=0.11",
        "scipy>=1.13",
        "threadpoolctl>=3",
        "torch>=2.4",
        "transforms3d>=0.4.2",
        "typer>=0.16",
        "typing-extensions>=4.6",
        "zstandard>=0.22",
    ],
    extras_require={
        "tags": ["opencv-python-headless>=4.8.0.76"],
        "dev": [
            "evo",
            "gtsam>=4.3",
            "hypothesis",
            "matplotlib",
            "mypy",
            "playwright",
            "pytest",
            "pytest-xdist",
            "ruff",
            "types-PyYAML",
        ],
    },
    cmdclass={"install": Install, "develop": Develop},
    entry_points={
        "console_scripts": [
            f"measync = {NAME}.cli:main",
            f"sync_node = {NAME}.ros.__main__:main",
        ]
    },
)
