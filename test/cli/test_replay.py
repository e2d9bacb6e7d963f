import json
from pathlib import Path

import numpy as np
import pytest
from evo.core import metrics, sync
from evo.tools.file_interface import read_tum_trajectory_file

from measync_ros import Settings
from measync_ros.cli import main
from measync_ros.frontends import subscriptions
from measync_ros.io.bags import read_bag

EXAMPLES = Path(__file__).resolve().parents[2] / "config" / "examples"


def measync(*arguments):
    with pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    return ending.value.code


def rmse_by_evo(reference, out):
    files = reference, out / "trajectory.tum"
    truth, ours = sync.associate_trajectories(*map(read_tum_trajectory_file, files))
    ours.align(truth)
    ape = metrics.APE(metrics.PoseRelation.translation_part)
    ape.process_data((truth, ours))
    return ape.get_statistic(metrics.StatisticsType.rmse), ours.num_poses


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "run"
    assert measync("simulate", "--out", folder, "--frames", 150) == 0
    return folder


def test_a_simulated_bag_replays_to_its_truth_and_the_same_each_time(bag, tmp_path):
    for out in "ab":
        assert measync("replay", bag, "--out", tmp_path / out) == 0
    error, frames = rmse_by_evo(bag / "reference.tum", tmp_path / "a")
    assert error < 0.15
    assert frames == 150
    for name in ("trajectory.tum", "particles.csv", "edges.csv", "graph.g2o"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_a_simulated_graph_file_solves_to_its_truth(tmp_path):
    assert measync("simulate", "--out", tmp_path / "run.g2o", "--frames", 150, "--seed", 3) == 0
    assert measync("solve", tmp_path / "run.g2o", "--out", tmp_path) == 0
    assert rmse_by_evo(tmp_path / "run.reference.tum", tmp_path)[0] < 0.15


def test_a_run_that_regresses_fails_and_still_writes_its_results(bag, tmp_path, capsys):
    scored = "--reference", bag / "reference.tum", "--max-error", 0.001
    assert measync("replay", bag, "--out", tmp_path, *scored) == 1
    assert "above --max-error" in capsys.readouterr().err
    reported = json.loads((tmp_path / "summary.json").read_text())["reference"]["position_rmse"]
    assert reported == pytest.approx(rmse_by_evo(bag / "reference.tum", tmp_path)[0], abs=1e-5)


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        (None, "--max-error needs --reference"),
        ("1 0 0 0 0 0 0 1\n2 0 0\n", "truth.tum:2: expected"),
        ("900 0 0 0 0 0 0 1\n", "only 0 of the robot's 150 frames"),
        ("# nothing\n", "no poses"),
    ],
)
def test_a_reference_that_cannot_score_is_refused(bag, tmp_path, capsys, reference, cause):
    scored = ["--max-error", 1]
    if reference:
        (tmp_path / "truth.tum").write_text(reference)
        scored += ["--reference", tmp_path / "truth.tum"]
    assert measync("replay", bag, "--out", tmp_path / "out", *scored) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_two_fisheye_cameras_and_odometry_come_near_tagslam(data, tmp_path):
    bag, config = data / "bags" / "tags_building", EXAMPLES / "tags_building.yaml"
    assert measync("replay", bag, "--config", config, "--out", tmp_path) == 0
    error, frames = rmse_by_evo(bag / "reference.tum", tmp_path)
    assert error < 0.12
    assert frames > 400


def test_a_nav2_recording_follows_amcl_in_the_maps_own_coordinates(data, tmp_path):
    bag, config = data / "bags" / "nav2_turtlebot.mcap", EXAMPLES / "nav2_turtlebot.yaml"
    assert measync("replay", bag, "--config", config, "--out", tmp_path) == 0
    trajectory = np.loadtxt(tmp_path / "trajectory.tum")
    wanted = subscriptions(Settings(odometry_topic="/odom", pose_topics=["/amcl_pose"]))
    fixes = [message for message in read_bag(bag, wanted).messages if message.topic != "/odom"]
    distances = []
    for fix in fixes[1:]:  # the first is older than the odometry
        amcl = fix.decode().pose.pose.position
        _, x, y, *_ = trajectory[np.abs(trajectory[:, 0] - fix.stamp / 1e9).argmin()]
        distances.append(np.hypot(x - amcl.x, y - amcl.y))
    assert np.sqrt(np.mean(np.square(distances))) < 0.15  # AMCL's own sigma is about that
