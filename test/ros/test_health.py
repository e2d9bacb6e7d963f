"""A node that can do nothing says why."""

import time

import numpy as np
from nav_msgs.msg import OccupancyGrid, Odometry
from PIL import Image
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from measync_ros.ros import messages


def test_each_cause_of_idleness_is_in_the_diagnostics_and_once_in_the_log(idle_robot):
    robot, node = idle_robot, idle_robot.remote.node
    space = robot.remote.name.removesuffix("/measync")
    odometry = node.create_publisher(Odometry, f"{space}/odom", 10)
    scans = node.create_publisher(LaserScan, f"{space}/front", 10)
    node.create_publisher(String, f"{space}/fix", 10)
    causes = [
        f"Nothing publishes {space}/rear",
        f"{space}/fix is a std_msgs/msg/String",
        f"The stamps on {space}/odom are",
        "front is waiting for a transform between 'base' and 'laser'",
    ]

    def all_named():
        stamp = time.monotonic_ns()
        odometry.publish(Odometry(header=messages.header(stamp, "odom"), child_frame_id="base"))
        scans.publish(LaserScan(header=messages.header(stamp, "laser")))
        return all(cause in robot.remote.status["message"] for cause in causes)

    topics = {"odometry_topic": "odom", "scan_topics": ["front", "rear"], "gnss_topics": ["fix"]}
    with robot.running(topics):
        robot.wait(all_named)
        assert robot.remote.status["level"] == "1"
    assert [robot.log().count(cause) for cause in causes] == [1] * 4
    assert f"Did you mean {space}/front?" in robot.log() and "set use_sim_time" in robot.log()
    assert f"Mode mapping in se2 on cpu. Inputs: {space}/fix, {space}/front" in robot.log()


def test_a_bare_lidar_is_localised_in_an_image_map_and_gets_all_of_its_tf(idle_robot, tmp_path):
    pixels = np.zeros((82, 122), np.uint8)
    pixels[1:-1, 1:-1], pixels[:30, :40], pixels[60:, 100:] = 254, 0, 0
    Image.fromarray(pixels).save(tmp_path / "room.png")
    (tmp_path / "room.yaml").write_text(
        "{image: room.png, resolution: 0.05, origin: [10, 20, 0], negate: 0,"
        " occupied_thresh: 0.65, free_thresh: 0.25}"
    )
    angles, steps = np.linspace(-3, 3, 301), np.arange(0, 7, 0.01)[:, None]
    columns = ((3.5 + steps * np.cos(angles)) / 0.05).astype(int).clip(0, 121)
    rows = ((1.5 + steps * np.sin(angles)) / 0.05).astype(int).clip(0, 81)
    ranges = steps[(pixels[::-1][rows, columns] == 0).argmax(0), 0] + 0.025
    robot, space = idle_robot, idle_robot.remote.name.removesuffix("/measync")
    scans = robot.remote.node.create_publisher(LaserScan, f"{space}/scan", 10)
    grids = robot.listen(OccupancyGrid, f"{space}/map", latched=True)
    heard = robot.listen(TFMessage, f"{space}/tf")

    def placed():
        scan = LaserScan(header=messages.header(time.time_ns(), "laser"), ranges=ranges.tolist())
        scan.angle_min, scan.angle_max, scan.angle_increment, scan.range_max = -3.0, 3.0, 0.02, 9.0
        scans.publish(scan)
        time.sleep(0.05)
        return heard and grids

    settings = {"scan_topics": ["scan"], "tf_topic": "tf", "keyframe_interval": 0.5}
    with robot.running(settings | {"map_file": str(tmp_path / "room.yaml")}):
        robot.wait(placed)
    outer, inner = heard[-1].transforms
    assert (outer.child_frame_id, inner.header.frame_id) == ("odom", "odom")
    assert inner.child_frame_id == "laser"
    shift = outer.transform.translation
    assert np.hypot(shift.x - 13.5, shift.y - 21.5) < 0.05
    assert list(grids[-1].data) == np.where(pixels[::-1], 0, 100).ravel().tolist()
