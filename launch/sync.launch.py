"""Starts the node, and if asked RViz and a bag or graph file to play.

`ros2 launch` may run in a Python without the package's libraries, so this imports none of it.
"""

import sys
from fnmatch import fnmatch
from pathlib import Path
from tempfile import NamedTemporaryFile

import yaml
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    Shutdown,
)
from launch.conditions import evaluate_condition_expression
from launch.events.process import ProcessExited
from launch.logging import get_logger, launch_config
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

_NAME = "measync"
_GRACE = "60"  # s for the node to finish its update and journal its backlog
_SETTINGS = {
    "mode": "mapping, lifelong or localization.",
    "map_file": "A saved map, or Nav2's map.yaml, to start from.",
    "state_folder": "Where the node keeps its journal and saves its maps.",
    "use_sim_time": "Take the time from /clock, which a played bag then gives.",
}


def generate_launch_description() -> LaunchDescription:
    declared = [
        ("params_file", _config("sync.yaml"), "The node's parameter file."),
        ("measync_params_file", "", "The same, under a name that Nav2 does not use. It wins."),
        *((name, "", f"{text} Empty: as in the file.") for name, text in _SETTINGS.items()),
        ("namespace", "", "The namespace of the node and its topics."),
        ("log_level", "info", "debug, info, warn, error or fatal."),
        ("rviz", "false", "Start RViz with the package's layout."),
        ("bag", "", "A bag or graph file to play to the node."),
        ("rate", "1", "Times the bag's recorded speed. 0: as fast as the node takes it."),
    ]
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in declared
    ]
    check = OpaqueFunction(function=_warn_of_unknown, args=[[name for name, *_ in declared]])
    # The group keeps these defaults from the files that a robot's launch includes after this one.
    return LaunchDescription(
        [GroupAction([*arguments, check, OpaqueFunction(function=_processes)])]
    )


def _warn_of_unknown(context: LaunchContext, known: list[str]) -> None:
    """Under another launch file, the command line's arguments may be that one's."""
    if any(word.endswith(Path(__file__).name) for word in sys.argv):
        for name in {word.partition(":=")[0] for word in context.argv} - {*known}:
            if not name.startswith("launch-prefix"):
                get_logger(_NAME).warning(
                    f"{name}:= is ignored. The arguments are {', '.join(known)}; "
                    "every other setting goes into the parameter file"
                )


def _processes(context: LaunchContext) -> list[Action]:
    """Whatever is missing raises here, before a process starts that launch would leave running."""
    given = context.launch_configurations
    namespace = given["namespace"]
    outer = prefix_namespace(given.get("ros_namespace"), namespace or None)
    full_name = make_namespace_absolute(prefix_namespace(outer, _NAME))
    path, simulated = _parameter_file(given, full_name)
    overrides: dict[str, object] = {
        name: ParameterValue(given[name], value_type=str) for name in _SETTINGS if given[name]
    }
    if given["use_sim_time"]:
        overrides["use_sim_time"] = simulated = _is_true(context, "use_sim_time")
    processes = [
        Node(
            package="measync_ros",
            executable="sync_node",
            name=_NAME,
            namespace=namespace,
            parameters=[str(path), overrides] if overrides else [str(path)],
            ros_arguments=["--log-level", given["log_level"]],
            output="screen",
            sigterm_timeout=_GRACE,
            on_exit=_end_the_launch,
        )
    ]
    if _is_true(context, "rviz"):
        rviz = Node(
            executable=ExecutableInPackage("rviz2", package="rviz2").perform(context),
            namespace=namespace,
            arguments=["--display-config", _config("sync.rviz")],
            parameters=[{"use_sim_time": simulated}],
        )
        processes.append(rviz)
    if given["bag"]:
        command = [
            ExecutableInPackage("measync", package="measync_ros").perform(context),
            "play",
            str(Path(given["bag"]).expanduser()),
            f"--node={full_name}",
            f"--rate={given['rate']}",
            "--clock" if simulated else "--no-clock",
        ]
        processes.append(ExecuteProcess(cmd=command, output="screen", on_exit=_pass_failure_on))
    return processes


def _parameter_file(given: dict[str, str], full_name: str) -> tuple[Path, bool]:
    """The file, and its `use_sim_time`.

    ROS takes a section headed `measync:` only outside any namespace, so a copy heads it in full.
    """
    argument = "measync_params_file" if given["measync_params_file"] else "params_file"
    path = Path(given[argument]).expanduser()
    if not path.is_file():  # launch_ros would only warn, and start the node with its defaults
        raise FileNotFoundError(f"{argument}: {given[argument]!r} is not a file")
    with path.open("rb") as file:
        root = yaml.compose(file, yaml.SafeLoader)
    sections = root.value if isinstance(root, yaml.MappingNode) else []
    for heading, _ in sections:
        if heading.value in (_NAME, f"/{_NAME}") and full_name != f"/{_NAME}":
            heading.value = full_name
            with NamedTemporaryFile("wb", dir=launch_config.log_dir, delete=False) as copy:
                yaml.serialize(root, copy, encoding="utf-8", allow_unicode=True)
            path = Path(copy.name)
    content = yaml.safe_load(path.read_bytes())
    return path, _simulated_in(content, "", full_name)[-1:] == [True]


def _simulated_in(section: object, heading: str, full_name: str) -> list[object]:
    """Each `use_sim_time` that is meant for the node. Namespaces may be nested as keys."""
    found = []
    for key, value in section.items() if isinstance(section, dict) else ():
        if key != "ros__parameters":
            found += _simulated_in(value, f"{heading}/{str(key).strip('/')}", full_name)
        elif fnmatch(full_name, heading.replace("**/", "*")) and "use_sim_time" in (value or ()):
            found.append(value["use_sim_time"])
    return found


def _is_true(context: LaunchContext, argument: str) -> bool:
    return evaluate_condition_expression(context, [LaunchConfiguration(argument)])


def _config(name: str) -> PathJoinSubstitution:
    return PathJoinSubstitution([FindPackageShare("measync_ros"), "config", name])


def _pass_failure_on(event: ProcessExited, context: LaunchContext) -> None:
    """Only an exception makes `ros2 launch` exit with a failure."""
    if event.returncode and not context.is_shutdown:
        raise RuntimeError(f"{event.process_name} ended with status {event.returncode}")


def _end_the_launch(event: ProcessExited, context: LaunchContext) -> list[Action]:
    _pass_failure_on(event, context)
    return [] if context.is_shutdown else [Shutdown(reason="the node has ended")]
