"""`ros2 launch`, where ROS is installed and the package is built."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest
from rcl_interfaces.srv import GetParameters

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS install")


@contextmanager
def launched(robot, *arguments, file=("measync_ros", "sync.launch.py")):
    namespace = robot.remote.name.removesuffix("/measync")
    command = ["ros2", "launch", *file, f"namespace:={namespace}"]
    with (
        robot.log_path.open("w") as log,
        subprocess.Popen(
            [*command, *arguments], stdout=log, stderr=log, start_new_session=True
        ) as launch,
    ):
        try:
            yield launch
        finally:
            print(robot.log())
            if launch.poll() is None:
                os.killpg(launch.pid, signal.SIGKILL)


def test_ctrl_c_while_a_file_plays_is_quiet(idle_robot, tmp_path):
    graph = tmp_path / "run.g2o"
    graph.write_text("".join(f"EDGE_SE2 {k} {k + 1} 1 0 0 1 0 0 1 0 1\n" for k in range(1000)))
    with launched(idle_robot, f"bag:={graph}", "rate:=0.01", "use_sim_time:=true") as launch:
        idle_robot.remote.wait(lambda: 1 in idle_robot.clouds(), "the played edge")
        os.killpg(launch.pid, signal.SIGINT)
        assert launch.wait(60) == 0
    assert "ERROR" not in idle_robot.log() and "Traceback" not in idle_robot.log()


def parameters(robot, *names):
    client = robot.remote.node.create_client(GetParameters, f"{robot.remote.name}/get_parameters")
    robot.wait(lambda: robot.remote.status and client.service_is_ready())
    answer = client.call_async(GetParameters.Request(names=names))
    robot.wait(answer.done)
    return [v.string_value or v.integer_value or v.bool_value for v in answer.result().values]


OURS = """measync:
  ros__parameters: {particles: 7, use_sim_time: true, odom_frame: '007'}
"""


def test_the_file_and_the_arguments_reach_a_node_in_a_namespace(idle_robot, tmp_path):
    (tmp_path / "ours.yaml").write_text(OURS)
    arguments = f"params_file:={tmp_path}/ours.yaml", "mode:=lifelong", "particles:=3"
    with launched(idle_robot, *arguments):
        found = parameters(idle_robot, "particles", "use_sim_time", "odom_frame", "mode")
    assert found == [7, True, "007", "lifelong"]
    assert "particles:= is ignored" in idle_robot.log()


ROBOT = """<launch>
  <include file="$(find-pkg-share measync_ros)/launch/sync.launch.py">
    <arg name="measync_params_file" value="{folder}/ours.yaml"/>
  </include>
  <arg name="params_file" default="nav2.yaml"/>
  <log message="Nav2 gets $(var params_file)"/>
</launch>"""


@pytest.mark.parametrize("arguments", [(), ("params_file:=nav2.yaml",)])
def test_it_and_nav2_each_get_their_own_file(idle_robot, tmp_path, arguments):
    (tmp_path / "ours.yaml").write_text(OURS)
    (tmp_path / "robot.launch.xml").write_text(ROBOT.format(folder=tmp_path))
    with launched(idle_robot, *arguments, "slam:=true", file=[tmp_path / "robot.launch.xml"]):
        assert parameters(idle_robot, "particles") == [7]
    assert "Nav2 gets nav2.yaml" in idle_robot.log() and "ignored" not in idle_robot.log()


@pytest.mark.skipif(bool(shutil.which("rviz2")), reason="RViz is installed")
def test_a_missing_rviz_starts_nothing(idle_robot):
    with launched(idle_robot, "rviz:=true") as launch:
        assert launch.wait(60) == 1
    assert "rviz2" in idle_robot.log() and "process started" not in idle_robot.log()


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("params_file:=absent.yaml", "'absent.yaml' is not a file"),
        ("params_file:={folder}/misspelt.yaml", "ended with status 2"),
        ("map_file:=absent.measync", "absent.measync"),
        ("bag:=absent.mcap", "ended with status 2"),
    ],
)
def test_a_failure_ends_the_launch_with_a_failure(idle_robot, tmp_path, argument, cause):
    (tmp_path / "misspelt.yaml").write_text("/**:\n  ros__parameters:\n    particels: 4\n")
    with launched(idle_robot, argument.format(folder=tmp_path)) as launch:
        assert launch.wait(120) == 1
    assert cause in idle_robot.log()
    assert "Traceback" not in idle_robot.log()
