"""The package, for pip and for colcon, which cannot read a [project] table with requires-python."""

from pathlib import Path

from setuptools import find_packages, setup

NAME = "measync_ros"


def shared(*folders: str) -> list[tuple[str, list[str]]]:
    """The files of `folders`, to be installed at the same paths under share/."""
    files = (path for folder in folders for path in sorted(Path(folder).rglob("*.*")))
    return [
        (f"share/{NAME}/{path.parent}", [str(path)])
        for path in files
        if "__pycache__" not in path.parts
    ]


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
        "geomloss>=0.3.1",
        "lz4>=4",
        "mcap>=1.2",
        "numba>=0.60",
        "numpy>=1.26",
        "pydantic>=2.7",
        "pymap3d>=3",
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
        "tags": ["opencv-python-headless>=4.8"],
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
    entry_points={
        "console_scripts": [
            f"measync = {NAME}.cli:main",
            f"sync_node = {NAME}.ros.__main__:main",
        ]
    },
)
