"""Start, stop, lifecycle and parameters."""

import signal
import subprocess
import sys
from pathlib import Path

import yaml
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from measync_msgs.srv import GetClouds, UseFile
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter

from measync_ros import Settings
from measync_ros.settings.loading import load_settings

ROOT = Path(__file__).parents[2]


def set_parameter(robot, name, value):
    parameter = Parameter(name, value=value).to_parameter_msg()
    return robot.remote.call(SetParameters, "~/set_parameters", parameters=[parameter]).results[0]


def test_a_lifecycle_manager_can_drive_the_node_and_ctrl_c_ends_it(
    idle_robot, tmp_path, monkeypatch
):
    """Nav2's, with bond_timeout 0, asks for each transition and then for the state."""
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    with idle_robot.running({"autostart": False}, state="unconfigured") as robot:

        def change(transition):
            request = Transition(id=getattr(Transition, f"TRANSITION_{transition}"))
            return robot.remote.call(ChangeState, "~/change_state", transition=request).success

        assert "not configured" in robot.remote.call(GetClouds, "~/get_clouds").message
        assert not change("ACTIVATE")
        assert change("CONFIGURE")
        robot.send(robot.edge((0, 1, 1)))
        robot.wait_for(state="inactive", backlog=1, edges=0)
        assert change("ACTIVATE")
        robot.wait(lambda: 1 in robot.clouds())
        assert robot.remote.call(GetState, "~/get_state").current_state.label == "active"
        assert robot.remote.call(UseFile, "~/save").success
        folder = tmp_path / robot.remote.name[1:]
        assert [path.name for path in folder.iterdir()] == ["map.measync"]
        assert f"Maps are saved in {folder}" in robot.log()
        assert all(map(change, ("DEACTIVATE", "CLEANUP", "CONFIGURE", "ACTIVATE")))
        assert robot.remote.call(GetClouds, "~/get_clouds").clouds == []

        robot.process.send_signal(signal.SIGINT)
        assert robot.process.wait(30) == 0
        assert "Traceback" not in robot.log()


def test_a_misspelt_parameter_stops_the_start_with_a_suggestion(idle_robot):
    with idle_robot.running({"particels": 4}, state=None) as robot:
        assert robot.process.wait(60) == 2
    assert "particles" in robot.log()
    assert "Traceback" not in robot.log()


def test_every_setting_is_a_described_parameter(robot):
    names = list(Settings.model_fields)
    answer = robot.remote.call(DescribeParameters, "~/describe_parameters", names=names)
    described = {descriptor.name: descriptor for descriptor in answer.descriptors}
    assert [name for name in names if not described[name].description] == []
    assert described["particles"].integer_range[0].from_value == 1
    assert described["outlier_probability"].floating_point_range[0].to_value < 1


def test_tuning_takes_effect_and_other_changes_are_refused_with_a_reason(robot):
    assert "read-only" in set_parameter(robot, "group", "se2").reason
    assert "range" in set_parameter(robot, "particles", 0).reason
    assert set_parameter(robot, "particles", 2).successful
    robot.send(robot.edge(*((0, 1, x) for x in range(5))))
    robot.wait(lambda: 1 in robot.clouds())
    assert len(robot.clouds()[1].weights) == 2
    assert set_parameter(robot, "particles", 16).successful
    robot.wait(lambda: len(robot.clouds()[1].weights) == 5)


def test_missing_messages_name_the_command_that_builds_them():
    hidden = "import sys; sys.modules['measync_msgs.msg'] = None"
    run = "from measync_ros.ros.__main__ import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", f"{hidden}; {run}"], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "pip install --no-build-isolation" in done.stderr or "colcon build" in done.stderr
    assert str(ROOT / "measync_msgs") in done.stderr


def test_the_shipped_parameter_file_holds_the_defaults():
    assert load_settings(ROOT / "config" / "sync.yaml").model_dump() == Settings().model_dump()


def test_the_rviz_layout_shows_topics_that_the_node_publishes(robot):
    layout = yaml.safe_load((ROOT / "config" / "sync.rviz").read_text())
    namespace, name = robot.remote.name.rsplit("/", 1)
    published = dict(robot.remote.node.get_publisher_names_and_types_by_node(name, namespace))
    _floor, grid, *others = layout["Visualization Manager"]["Displays"]
    assert (grid["Class"], grid["Topic"]["Value"]) == ("rviz_default_plugins/Map", "map")
    assert f"{namespace}/map" not in published  # without scans, that is a map server's
    for display in others:
        (kind,) = published[f"{namespace}/{display['Topic']['Value']}"]
        assert kind.split("/")[-1].startswith(display["Class"].split("/")[-1])


def test_a_node_that_must_compile_says_so_and_stops_quietly_at_ctrl_c(
    idle_robot, tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    with idle_robot.running({}, state=None) as robot:
        robot.wait(lambda: any(tmp_path.glob("cache/*/*.nbc")))
        robot.process.send_signal(signal.SIGINT)
        assert robot.process.wait(30) == 0
    assert "Compiling them takes" in robot.log().splitlines()[-1]
