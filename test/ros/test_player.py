"""Real recordings through the node, by `measync play` and by the demo."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from evo.core import metrics, sync
from evo.main_ape import ape
from evo.tools.file_interface import read_tum_trajectory_file
from measync_msgs.srv import GetClouds, UseFile

from bench.fragments import scene
from measync_ros import Solution
from measync_ros.cli import main
from measync_ros.report.accuracy import aligned_error

RIG = Path(__file__).parents[2] / "config" / "examples" / "tags_building.yaml"


def play(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["play", *map(str, arguments)])
    return ended.value.code or 0


def heaviest_particles(robot):
    """The frames in order, and the likeliest pose of each."""
    clouds = sorted(robot.remote.call(GetClouds, "~/get_clouds").clouds, key=lambda one: one.frame)
    best = [(one.particles.poses[0].position, one.particles.poses[0].orientation) for one in clouds]
    poses = np.array([[p.x, p.y, p.z, q.x, q.y, q.z, q.w] for p, q in best])
    return np.array([cloud.frame for cloud in clouds], np.uint64), poses


@pytest.mark.long
def test_real_sightings_through_the_node_reach_the_reference(robot, data):
    assert play(data / "problems/tags_building.g2o", "--node", robot.remote.name) == 0
    robot.wait_for(edges=2718, settled=True)
    frames, poses = heaviest_particles(robot)
    truth = np.loadtxt(data / "problems/tags_building.reference.tum")
    error = aligned_error(poses[np.searchsorted(frames, truth[:, 0])], truth[:, 1:])
    assert error.position < 0.05
    assert error.rotation < 1.5


def test_real_pairs_with_no_odometry_through_the_node_give_the_right_clouds(robot, data):
    fragments = scene("home_1")
    assert play(data / "fragments/home_1.g2o", "--node", robot.remote.name) == 0
    robot.wait_for(edges=len(fragments.edges), settled=True)
    frames, poses = heaviest_particles(robot)
    assert fragments.recall(Solution(frames, 0 * frames, poses)) > 0.85


@pytest.mark.long
def test_raw_detections_and_odometry_through_the_node_match_tagslam(idle_robot, data, tmp_path):
    bag = data / "bags/tags_building"
    with idle_robot.running({"state_folder": str(tmp_path)}, ["--params-file", str(RIG)]) as robot:
        assert play(bag, "--node", robot.remote.name) == 0
        robot.remote.wait_until_settled(1)
        assert robot.remote.call(UseFile, "~/export").success
    files = bag / "reference.tum", tmp_path / "exports/map/trajectory.tum"
    reference, ours = sync.associate_trajectories(*map(read_tum_trajectory_file, files))
    assert ours.timestamps[-1] - ours.timestamps[0] > 215
    assert (
        ape(reference, ours, metrics.PoseRelation.translation_part, align=True).stats["rmse"] < 0.12
    )


def test_ctrl_c_ends_play_quietly(robot, data):
    graph, node = data / "graphs/MIT.g2o", f"--node={robot.remote.name}"
    command = [sys.executable, "-m", "measync_ros.cli", "play", graph, node, "--rate=0.1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as player:
        robot.wait(robot.clouds)
        player.send_signal(signal.SIGINT)
        player.send_signal(signal.SIGINT)
        assert (player.stderr.read(), player.wait()) == ("", 0)


def test_play_says_when_nobody_listens(data, capsys):
    assert play(data / "graphs/MIT.g2o", "--node", "/absent", "--timeout", 0.2) != 0
    assert "/absent/relative_poses" in capsys.readouterr().err
    assert play(data / "bags/nav2_turtlebot.mcap", "--node", "not a name") == 2
    assert "not the name of a node" in capsys.readouterr().err


def test_the_demo_tells_what_it_resolved_and_writes_the_report(tmp_path):
    graph, unit = tmp_path / "fork.g2o", "1e4 0 0 1e4 0 1e4"
    graph.write_text(
        f"EDGE_SE2 0 1 1 0 0 {unit}\n"
        f"EDGE_SE2_MIXTURE 1 2 2 EDGE_SE2 0.3 1 2 1 0 0 {unit} EDGE_SE2 0.7 1 2 1 2 0 {unit}\n"
        f"EDGE_SE2 0 2 2 0 0 {unit}\n"
    )
    command = [sys.executable, "-m", "measync_ros.ros.demo", graph, "--out", tmp_path / "out"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Resolved 1 of 1 ambiguous edges.\nIn 1 of them" in printed
    assert (tmp_path / "out" / "report.html").is_file()
