"""Finds ROS and its message packages, and says how to get those that are missing."""

import shlex
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from measync_ros.errors import MeasyncError

_FROM_SOURCE = {
    "pose_graph_tools_msgs": "Source the workspace that has Kimera or Hydra.",
    "slam_toolbox": "Older releases lack this message; source the workspace of the publisher.",
}


def check_installation() -> None:
    """Raise an error that names the remedy, unless rclpy and measync_msgs are there."""
    try:
        import_module("rclpy")
        # In the checkout, the unbuilt folder imports as an empty package: ask for a class.
        from measync_msgs.msg import RelativePoseMeasure  # noqa: F401
    except ImportError as error:
        raise MeasyncError(f"ROS 2 or measync_msgs is missing ({error}). {_remedy()}") from None


def message_class(name: str) -> Any:
    """The class of a type such as `nav_msgs/msg/Odometry`."""
    package, _, message = name.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), message)
    except (ImportError, AttributeError):
        remedy = _FROM_SOURCE.get(
            package, f"With apt it is ros-$ROS_DISTRO-{package.replace('_', '-')}."
        )
        raise MeasyncError(
            f"{name} needs the ROS package {package}, which is not installed. {remedy}"
        ) from None


def installed_type(names: Sequence[str]) -> str:
    """The first of these types whose package is there."""
    for name in names:
        try:
            message_class(name)
            return name
        except MeasyncError:
            if len(names) == 1:
                raise
    raise MeasyncError(
        f"none of {', '.join(names)} is installed. Source the workspace of the topic's publisher."
    )


def _remedy() -> str:
    source = _message_source()
    from_wheels = find_spec("ros_wheels_bootstrapper") or not find_spec("rclpy")
    if not from_wheels:
        return f"Run: colcon build --base-paths {shlex.quote(str(source))} && . install/setup.bash"
    pip = [sys.executable, "-m", "pip", "install"]
    libraries = shlex.join([*pip, "-r", str(source / "requirements.txt")])
    messages = shlex.join([*pip, "--no-build-isolation", str(source)])
    return f"Source your ROS workspace, or on a machine without ROS run:\n{libraries} && {messages}"


def _message_source() -> Path:
    """The folder measync_msgs: beside the package in a checkout, else under share/."""
    above = Path(__file__).resolve().parents
    places = (above[2], *(prefix / "share" / "measync_ros" for prefix in above))
    folders = (place / "measync_msgs" for place in places)
    return next((f for f in folders if (f / "CMakeLists.txt").is_file()), Path("measync_msgs"))
