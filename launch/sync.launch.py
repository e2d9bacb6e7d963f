"""Starts the node, and if asked RViz and a bag or graph file to play."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess
from launch.conditions import IfCondition
from launch.substitutions import (
    IfElseSubstitution,
    LaunchConfiguration,
    NotEqualsSubstitution,
    PathJoinSubstitution,
)
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare


def generate_launch_description() -> LaunchDescription:
    def config(name: str) -> PathJoinSubstitution:
        return PathJoinSubstitution([FindPackageShare("measync_ros"), "config", name])

    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in (
            ("params_file", config("sync.yaml"), "The node's parameter file."),
            ("namespace", "", "The namespace of the node and its topics."),
            ("use_sim_time", "false", "Take the time from /clock, which a played bag then gives."),
            ("log_level", "info", "debug, info, warn, error or fatal."),
            ("rviz", "false", "Start RViz with the package's layout."),
            ("bag", "", "A bag or graph file to play to the node."),
            ("rate", "1", "Times the bag's recorded speed. 0: as fast as the node takes it."),
        )
    ]
    namespace, bag = LaunchConfiguration("namespace"), LaunchConfiguration("bag")
    use_sim_time = LaunchConfiguration("use_sim_time")
    time_source = {"use_sim_time": ParameterValue(use_sim_time, value_type=bool)}

    node = Node(
        package="measync_ros",
        executable="sync_node",
        name="measync",
        namespace=namespace,
        parameters=[LaunchConfiguration("params_file"), time_source],
        ros_arguments=["--log-level", LaunchConfiguration("log_level")],
        output="screen",
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["--display-config", config("sync.rviz")],
        parameters=[time_source],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    player = ExecuteProcess(
        cmd=[
            ExecutableInPackage("measync", package="measync_ros"),
            "play",
            bag,
            ["--node=", namespace, "/measync"],
            ["--rate=", LaunchConfiguration("rate")],
            IfElseSubstitution(use_sim_time, "--clock", "--no-clock"),
        ],
        output="screen",
        condition=IfCondition(NotEqualsSubstitution(bag, "")),
    )
    return LaunchDescription([*arguments, node, rviz, player])
