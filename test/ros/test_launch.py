"""`ros2 launch`, where ROS is installed and the package is built."""

import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS install")


@contextmanager
def launched(robot, *arguments):
    namespace = robot.remote.name.removesuffix("/measync")
    command = ["ros2", "launch", "measync_ros", "sync.launch.py", f"namespace:={namespace}"]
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


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("params_file:=absent.yaml", "'absent.yaml' is not a file"),
        ("params_file:={folder}/misspelt.yaml", "ended with status 2"),
        ("bag:=absent.mcap", "ended with status 2"),
    ],
)
def test_a_failure_ends_the_launch_with_a_failure(idle_robot, tmp_path, argument, cause):
    (tmp_path / "misspelt.yaml").write_text("/**:\n  ros__parameters:\n    particels: 4\n")
    with launched(idle_robot, argument.format(folder=tmp_path)) as launch:
        assert launch.wait(120) == 1
    assert cause in idle_robot.log()
    assert "Traceback" not in idle_robot.log()
