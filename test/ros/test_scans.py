"""Scans through the real node."""

import numpy as np
import pytest
import yaml
from measync_msgs.msg import EdgeVerdictArray
from measync_msgs.srv import UseFile
from nav_msgs.msg import OccupancyGrid
from std_srvs.srv import Trigger

from measync_ros.io.bags.sensors import messages_of
from measync_ros.io.state.records import load_state
from measync_ros.ros.player import Player
from measync_ros.sensors.scans.keyscans import keyscans_in
from measync_ros.simulation.lidar import Drive, Lidar, box, record


def cell(grid, x, y):
    corner, size = grid.info.origin.position, grid.info.resolution
    return grid.data[int((y - corner.y) / size) * grid.info.width + int((x - corner.x) / size)]


def count(grid, value):
    return np.count_nonzero(np.array(grid.data) == value)


def test_the_grid_is_published_exported_and_outlives_a_crash(idle_robot, tmp_path):
    walls = np.concatenate([box(-2, -2, 14, 8), box(2, 1, 6, 2), box(4, -2, 1, 0.5)])
    lap = Drive.through([(0, 0), (10, 0), (10, 4), (0, 4), (0, 0), (6, 0)])
    recording = list(messages_of(record(walls, lap, Lidar(), np.random.default_rng(0))))
    parameters = {"odometry_topic": "/odom", "scan_topics": ["/scan"], "settle_time": 0.2}
    parameters |= {"state_folder": str(tmp_path), "map_period": 0.1}
    topic = idle_robot.remote.name.replace("measync", "map")
    grids = idle_robot.listen(OccupancyGrid, topic, latched=True)
    verdicts = idle_robot.listen(EdgeVerdictArray, "~/verdicts")
    with idle_robot.running(parameters) as robot:
        Player(robot.remote, recording, 60).play(recording)
        robot.remote.wait_until_settled(90, 60)
        assert robot.remote.call(UseFile, "~/export").success
        exported = tmp_path / "exports/map"
        picture = np.frombuffer((exported / "map.pgm").read_bytes().split(b"\n", 3)[3], np.uint8)
        floor = pytest.approx(np.count_nonzero(picture == 254), rel=0.01)
        robot.wait(lambda: grids and count(grids[-1], 0) == floor)
        robot.process.kill()
    grid, description = grids[-1], yaml.safe_load((exported / "map.yaml").read_text())
    assert (grid.header.frame_id, grid.info.resolution) == ("map", pytest.approx(0.05))
    assert description["origin"][0] == pytest.approx(grid.info.origin.position.x, abs=0.11)
    assert [cell(grid, 5, y) for y in (0, 2, 4)] == [0, -1, 0]  # the block is in the middle
    edges = [(v.from_frames[0], v.to_frames[0]) for array in verdicts for v in array.verdicts]
    assert any(after - before > 50 for before, after in edges)  # a loop
    scans = keyscans_in(load_state(exported / "map.measync").attachments)
    assert len(scans) > 90

    grids.clear()
    with idle_robot.running(parameters) as robot:
        robot.wait(lambda: grids and count(grids[-1], 0) == floor)
        assert robot.remote.call(UseFile, "~/save").success
        assert len(keyscans_in(load_state(tmp_path / "map.measync").attachments)) == len(scans)
        assert robot.remote.call(Trigger, "~/reset").success
        robot.wait(lambda: list(grids[-1].data) == [-1])
        assert robot.remote.call(UseFile, "~/load").success
        robot.wait(lambda: count(grids[-1], 0) == floor)
