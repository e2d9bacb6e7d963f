"""Each recipe of the README and docs/recipes.md, run as it is written there."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from measync_msgs.msg import RelativePoseHypothesis, RelativePoseMeasure
from rclpy.qos import DurabilityPolicy, QoSProfile

from bench.mishaps import draw
from measync_ros import Settings, Synchronizer
from measync_ros.cli import main
from measync_ros.io.bags import BagMessage, write_bag
from measync_ros.io.bags.definitions import typestore
from measync_ros.ros.remote import connect
from measync_ros.sensors.common.topics import MEASURES
from measync_ros.sensors.frontend import Frontend

ROOT = Path(__file__).resolve().parents[2]
PAGES = (ROOT / "README.md").read_text() + (ROOT / "docs" / "recipes.md").read_text()


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))


def blocks(heading):
    section = PAGES.split(f"## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)


def shell(lines, status=0):
    for line in lines.splitlines():
        command, *arguments = shlex.split(line, comments=True)
        assert Path(command).name == "measync"
        with pytest.raises(SystemExit, match=f"^{status}$"):
            main(arguments)


@contextmanager
def node_that_ends_at(x, command):
    """Runs the node's command around the block, then waits for its pose to get to `x`."""
    python, *arguments = shlex.split(command)
    assert python == "python"
    with connect("/measync") as remote, subprocess.Popen([sys.executable, *arguments]) as process:
        try:
            remote.alive = lambda: process.poll() is None
            heard = []
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            remote.node.create_subscription(
                PoseWithCovarianceStamped, "/measync/pose", heard.append, latched
            )
            remote.wait(lambda: remote.status.get("state") == "active", "the node")
            yield
            remote.wait(
                lambda: heard and abs(heard[-1].pose.pose.position.x - x) < 0.1, "the pose", 30
            )
        finally:
            process.terminate()


def record_drive(ros):
    """3 m toward a tag, with odometry that reads 10% long."""
    p = np.array([[900.0, 0, 640, 0], [0, 900, 480, 0], [0, 0, 1, 0]])
    body_T_camera = ros.at(0.1, z=0.3, turn=np.array([-1, 1, -1]) * 2 * np.pi / 3**1.5)
    camera_T_tag = ros.at(0.3, z=4, turn=[0, 0.5, 0]) @ np.diag([1, -1, -1, 1])
    corners = np.array([[-0.08, 0.08, 0.08, -0.08], [-0.08, -0.08, 0.08, 0.08], [0] * 4, [1] * 4])
    messages = [
        ros.transform("base_link", "optical", body_T_camera),
        ("/camera/camera_info", ros.camera_info(p[:, :3], p)),
    ]
    for x in np.linspace(0, 3, 31):
        u, v, w = p @ ros.at(z=-x) @ camera_T_tag @ corners
        tag = ros.tag(np.stack((u / w, v / w), 1))
        messages += [
            ros.odometry(1 + x, ros.at(1.1 * x)),
            ros.tags("/camera/detections", 1 + x, "optical", tag),
        ]
    serialise = typestore().serialize_cdr
    write_bag(
        Path("drive"),
        [BagMessage(t, m.__msgtype__, 0, bytes(serialise(m, m.__msgtype__))) for t, m in messages],
    )


def test_tags_and_odometry(ros):
    settings, node, replay = blocks("Tags and odometry")
    Path("robot.yaml").write_text(settings)
    record_drive(ros)
    shell(replay)
    assert Path("map/report.html").exists()
    assert np.loadtxt("map/trajectory.tum")[-1, 1] == pytest.approx(3.0, abs=0.1)
    with node_that_ends_at(3.0, node):
        subprocess.run([sys.executable, "-m", "measync_ros.cli", "play", "drive"], check=True)


def test_from_a_detector_to_an_object_map(ros):
    settings, replay = blocks("From a detector to an object map")
    Path("objects.yaml").write_text(settings)
    messages = []
    for x in np.linspace(0, 3, 13):
        messages += [ros.odometry(1 + x, ros.at(x))]
        messages += [ros.objects(1 + x, ("bottle", 0.8, ros.at(5 - x, 1, yaw=7 * x)))]
    write_bag(Path("drive"), [ros.recorded(*pair) for pair in messages])
    shell(replay)
    _, name, existence, _, x, y, *_ = Path("map/landmarks.csv").read_text().split()[1].split(",")
    assert name == "bottle"
    assert list(map(float, (existence, x, y))) == pytest.approx([1, 5, 1], abs=0.01)


def test_your_own_front_end():
    (script,) = blocks("Your own front-end in 20 lines")
    assert len([line for line in script.splitlines() if line]) <= 20
    with node_that_ends_at(2.0, "python -m measync_ros.ros"):
        subprocess.run([sys.executable, "-c", script], check=True, timeout=30)


def filled(message, values):
    """As `ros2 topic pub` fills one. There is no wheel of that command."""
    for name, value in values.items():
        if isinstance(value, dict):
            filled(getattr(message, name), value)
        else:
            setattr(message, name, value)
    return message


def test_the_readmes_edge_gives_both_poses():
    (command,) = blocks("Your own front-end")
    stated = yaml.safe_load(shlex.split(command)[-1])["hypotheses"]
    edge = RelativePoseMeasure(hypotheses=[filled(RelativePoseHypothesis(), one) for one in stated])
    frontend, sync = Frontend(Settings()), Synchronizer()
    sync.extend(frontend.feed([(MEASURES, edge)]).edges)
    sync.update()
    cloud = sync.clouds([frontend.timeline.newest])[0]
    assert cloud.weights == pytest.approx([0.7, 0.3])
    assert cloud.poses[:, 0] == pytest.approx([2.0, 1.0])


def test_a_bag_as_a_regression_test():
    page = (ROOT / "docs" / "testing.md").read_text()
    prepare, check, surveyed = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    shell(prepare + check)
    shell(f"{surveyed.strip()} --set group=so3", status=1)
    shell(check.splitlines()[-1], status=1)


def test_the_planners_example_prints_what_its_page_says(capsys):
    page = (ROOT / "docs" / "planning.md").read_text()
    code, printed = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)[:2]
    exec(code, {})
    assert capsys.readouterr().out == printed


def test_from_a_bag_to_a_map():
    draw("gnss", 1, laps=1).record(Path("my_bag"))
    shell(*blocks("From a bag to a map"))
    assert Path("map/trajectory.geojson").exists()


@pytest.mark.parametrize(
    ("heading", "block", "kind"),
    [
        ("Odometry on tf, or as a pose", 0, "odometry_on_tf"),
        ("Odometry on tf, or as a pose", 1, "odometry_as_pose"),
        ("GNSS and odometry", 0, "gnss"),
    ],
)
def test_the_settings_for_other_robots(heading, block, kind):
    drive = draw(kind, 1, laps=1)
    drive.tags = []
    drive.record(Path("drive"))
    Path("robot.yaml").write_text(blocks(heading)[block])
    shell("measync replay drive --config robot.yaml --out map")
    reach = np.linalg.norm(np.loadtxt("map/trajectory.tum")[:, 1:3], axis=1).max()
    assert reach == pytest.approx(np.linalg.norm(drive.truth[:, :2, 3], axis=1).max(), abs=0.8)


def test_from_slam_toolbox():
    settings, _, trial = blocks("From slam_toolbox")
    Path("lidar.yaml").write_text(settings)
    shell(trial)
    ours, truth = np.loadtxt("map/dense.tum"), np.loadtxt("warehouse/reference.tum")
    truth = truth[np.isin(truth[:, 0], ours[:, 0])]
    assert np.abs(ours[:, 1:3] - (truth[:, 1:3] - truth[0, 1:3])).max() < 0.3  # aisles: 4 m apart
    live = np.loadtxt("map/live.csv", delimiter=",", skiprows=1)
    spreads = [np.ptp(live[live[:, 0] == stamp, 4]) for stamp in np.unique(live[:, 0])]
    assert max(spreads) > 3.5 and spreads[-1] < 0.5  # the doubt opens, and is settled
