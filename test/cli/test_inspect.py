import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from bench.mishaps import draw
from bench.mishaps.room import new, transform
from measync_ros.cli import main
from measync_ros.io.bags import BagMessage, write_bag
from measync_ros.io.bags.definitions import typestore
from measync_ros.lie.matrices import displacement, inverse, matrix_of, vector_of
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.settings import Mount
from measync_ros.settings.inputs import subscriptions
from measync_ros.settings.loading import load_settings


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def measync(*arguments):
    with pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    return ending.value.code


def proposed(bag="run", *options):
    assert measync("inspect", bag, "--force", *options) == 0
    return load_settings(Path("measync.yaml"))


def record(*messages):
    typed = ((topic, each.__msgtype__, each) for topic, each in messages)
    cdr = typestore().serialize_cdr
    write_bag(Path("run"), [BagMessage(t, k, 0, bytes(cdr(m, k))) for t, k, m in typed])


def poses(topic, kind=topics.ODOMETRY_TYPE, frame="odom", speed=0.1):
    for row in range(20):
        message = new(kind, row, frame)
        bare = getattr(message.pose, "pose", message.pose)
        bare.position.x, bare.orientation.w = speed * row, 1.0
        if kind == topics.ODOMETRY_TYPE:
            message.child_frame_id = "base_link"
        yield topic, message


def joint(parent, child, speed=0.1, topic="/tf"):
    for row in range(20):
        moved = transform(parent, child, displacement([speed * row, 0, 0, 0, 0, 0]), row)
        yield topic, typestore().types[topics.TRANSFORMS_TYPE]([moved])


def test_the_command_that_it_prints_gives_a_map_with_no_setting_typed(capsys):
    drive = draw("odometry_on_tf", 0, laps=1)
    drive.mounts.clear()  # so the camera's must be fitted too
    drive.record(Path("my run"))
    settings = proposed("my run")
    assert settings.tag_size == pytest.approx(0.3, rel=0.03)
    assert settings.tag_images_rectified
    error = vector_of(inverse(matrix_of(Mount.parse(*settings.mounts).pose)) @ drive.body_T_camera)
    np.testing.assert_allclose(error[[0, 2, 3, 4, 5]], 0, atol=0.06)  # all but its height
    printed = capsys.readouterr().out
    assert "check tag_size" in printed
    assert measync(*shlex.split(printed.splitlines()[-1])[1:]) == 0
    assert json.loads(Path("map/summary.json").read_text())["refusals"] == 0
    ours = np.loadtxt("map/trajectory.tum")
    truth = drive.truth_at((np.round(ours[:, 0] * 10).astype(int) * 10**8).tolist())
    assert np.linalg.norm(ours[:, 1:3] - truth[:, :2], axis=1).mean() < 0.25  # not aligned


@pytest.mark.long
def test_a_real_fisheye_rig_without_tf_is_recovered(data):
    settings = proposed(data / "bags/tags_building")
    assert settings.tag_size == pytest.approx(0.15, rel=0.03)
    assert not settings.tag_images_rectified
    left = matrix_of(Mount.parse(settings.mounts[0]).pose)
    calibrated = matrix_of([0.0257, 0.0238, 0.0261, -0.0002, 0.0091, 1, 0.0003])  # left_T_odom
    assert np.linalg.norm(vector_of(left @ calibrated)[3:]) < 0.03


def test_real_bags_of_nav2_and_of_a_lidar(data):
    nav2 = proposed(data / "bags/nav2_turtlebot.mcap")
    assert (nav2.odometry_topic, nav2.pose_topics) == ("/odom", ["/amcl_pose"])
    assert not nav2.publish_tf
    intel = proposed(data / "lidar/intel")
    assert (intel.odometry_topic, intel.scan_topics, intel.mounts) == ("/tf", ["/scan"], [])


def test_odometry_is_what_moves_and_is_neither_truth_nor_a_map(capsys):
    record(
        *poses("/a/ground_truth"),
        *poses("/b", frame="map"),
        *poses("/c", speed=0),
        *poses("/d", topics.BARE_POSE_TYPE),
        *poses("/wheels/odometry"),
        *joint("map", "odom", 1),
        *joint("odom", "base_footprint"),
    )
    assert proposed().odometry_topic == "/wheels/odometry"
    assert "could be the odometry; --skip /wheels/odometry" in capsys.readouterr().out
    second = proposed("run", "--skip", "/wheels/odometry")
    assert (second.odometry_topic, second.base_frame) == ("/tf", "base_footprint")
    assert proposed("run", "--skip", "/wheels/odometry", "--skip", "/tf").odometry_topic == "/d"


def test_a_namespaces_own_tf_and_frames_are_followed():
    record(*joint("r1/odom", "r1/base", topic="/r1/tf"), *joint("r1/base", "arm", 0.01, "/r1/tf"))
    found = proposed()
    assert (found.odometry_topic, found.odom_frame, found.base_frame) == (
        "/r1/tf",
        "r1/odom",
        "r1/base",
    )


def test_a_sensor_counts_once_and_a_missing_mount_is_flagged(capsys):
    scans = [(topic, new(topics.SCAN_TYPE, 0, "laser")) for topic in ("/scan_filtered", "/scan")]
    image = "/image", new("sensor_msgs/msg/Image", 0, "")
    record(*poses("/odom"), *scans, image, ("/fix", new(topics.GNSS_TYPE, 0, "antenna")))
    found = proposed()
    assert (found.scan_topics, found.gnss_topics) == (["/scan"], [])
    assert found.mounts == ["base_link laser 0 0 0 0 0 0 1"]
    printed = capsys.readouterr().out
    for words in ("the same sensor as /scan", "no fix", "apriltag_ros", "does not place laser"):
        assert words in printed


@pytest.mark.parametrize("kind", topics.GRAPH_TYPES)
def test_another_stacks_graph_comes_before_its_sensors(kind):
    record(*poses("/odom"), ("/graph", new(kind, 0, "map")))
    found = proposed()
    assert (found.graph_topics, found.odometry_topic) == (["/graph"], "")
    assert proposed("run", "--skip", "/graph").odometry_topic == "/odom"


def test_a_bag_of_edges_needs_no_settings():
    assert measync("simulate", "--out", "run", "--frames", 50) == 0
    assert proposed() == load_settings()


def test_names_stay_text_in_the_file_and_on_the_terminal(capsys):
    topic = '/odom"\n    tag_size: 9 #\x1b[2J'
    record(*poses(topic, topics.BARE_POSE_TYPE))
    found = proposed()
    assert (found.odometry_topic, found.tag_size) == (topic, load_settings().tag_size)
    assert "\x1b" not in capsys.readouterr().out


def test_an_edited_file_is_kept(capsys):
    record(*poses("/odom"))
    assert measync("inspect", "run") == measync("inspect", "run") == 0
    Path("measync.yaml").write_text("mine")
    assert measync("inspect", "run") == 2
    assert "--force" in capsys.readouterr().err
    assert Path("measync.yaml").read_text() == "mine"


def test_a_bag_without_odometry_is_listed_and_refused(capsys):
    record(("/fix", new(topics.GNSS_TYPE, 0, "antenna")))
    assert measync("inspect", "run") == 2
    printed = capsys.readouterr()
    assert "unused: the bag has no odometry" in printed.out
    assert "needs odometry" in printed.err
    assert not Path("measync.yaml").exists()
    assert measync("inspect", "run", "--skip", "/typo") == 2
    assert "no topic /typo. It has: /fix" in capsys.readouterr().err


@pytest.mark.parametrize("odometry", ["/robot1/odom", ""])
def test_a_lidar_keeps_its_mount_in_a_namespace_with_odometry_or_without(odometry):
    mount = transform("base_link", "laser", displacement([1, 0, 0, 0, 0, 1.4]), 0)
    static = "/robot1/tf_static", typestore().types[topics.TRANSFORMS_TYPE]([mount])
    scans = [("/robot1/scan", new(topics.SCAN_TYPE, row, "laser")) for row in range(20)]
    record(static, *scans, *(poses(odometry) if odometry else ()))
    settings = proposed()
    assert (settings.odometry_topic, settings.scan_topics) == (odometry, ["/robot1/scan"])
    assert (settings.tf_topic, settings.mounts) == ("/robot1/tf", [])
    assert "/robot1/tf_static" in [wanted.topic for wanted in subscriptions(settings)]
