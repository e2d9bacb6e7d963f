"""Starts the node, and if asked RViz and a bag or graph file to play."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.conditions import IfCondition, evaluate_condition_expression
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare

_GRACE = "60"  # s for the node to finish its update and journal its backlog


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in (
            ("params_file", _config("sync.yaml"), "The node's parameter file."),
            ("namespace", "", "The namespace of the node and its topics."),
            ("use_sim_time", "false", "Take the time from /clock, which a played bag then gives."),
            ("log_level", "info", "debug, info, warn, error or fatal."),
            ("rviz", "false", "Start RViz with the package's layout."),
            ("bag", "", "A bag or graph file to play to the node."),
            ("rate", "1", "Times the bag's recorded speed. 0: as fast as the node takes it."),
        )
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_processes)])


def _processes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    namespace, parameters = given["namespace"], Path(given["params_file"]).expanduser()
    if not parameters.is_file():  # launch_ros would only warn, and start the node with its defaults
        raise FileNotFoundError(f"params_file: {given['params_file']!r} is not a file")
    simulated = evaluate_condition_expression(context, [LaunchConfiguration("use_sim_time")])
    node = Node(
        package="measync_ros",
        executable="sync_node",
        name="measync",
        namespace=namespace,
        parameters=[str(parameters), {"use_sim_time": simulated}],
        ros_arguments=["--log-level", given["log_level"]],
        output="screen",
        sigterm_timeout=_GRACE,
        on_exit=_end_the_launch,
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["--display-config", _config("sync.rviz")],
        parameters=[{"use_sim_time": simulated}],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    if not given["bag"]:
        return [node, rviz]
    player = ExecuteProcess(
        cmd=[
            ExecutableInPackage("measync", package="measync_ros"),
            "play",
            str(Path(given["bag"]).expanduser()),
            f"--node={namespace}/measync",
            f"--rate={given['rate']}",
            "--clock" if simulated else "--no-clock",
        ],
        output="screen",
        on_exit=_pass_failure_on,
    )
    return [node, rviz, player]


def _config(name: str) -> PathJoinSubstitution:
    return PathJoinSubstitution([FindPackageShare("measync_ros"), "config", name])


def _pass_failure_on(event: ProcessExited, context: LaunchContext) -> None:
    """Only an exception makes `ros2 launch` exit with a failure."""
    if event.returncode and not context.is_shutdown:
        raise RuntimeError(f"{event.process_name} ended with status {event.returncode}")


def _end_the_launch(event: ProcessExited, context: LaunchContext) -> list[Action]:
    _pass_failure_on(event, context)
    return [] if context.is_shutdown else [Shutdown(reason="the node has ended")]
