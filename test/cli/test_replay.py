import json
from pathlib import Path

import numpy as np
import pytest
from evo.core import metrics, sync
from evo.tools.file_interface import read_tum_trajectory_file

from measync_ros import Edge, Hypothesis, Kind, Settings
from measync_ros.cli import main
from measync_ros.graph.checks import tabulate
from measync_ros.io.bags import measures_of, read_bag, write_bag
from measync_ros.settings.inputs import subscriptions

EXAMPLES = Path(__file__).resolve().parents[2] / "config" / "examples"


def measync(*arguments):
    with pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    return ending.value.code


def rmse_by_evo(reference, out, name="trajectory.tum"):
    files = reference, out / name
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
    for name in ("trajectory.tum", "particles.csv", "edges.csv", "graph.g2o", "live.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_a_replay_gives_the_robot_at_every_stamp_and_a_map_that_solves_alike(data, tmp_path):
    case = data / "mishaps" / "odometry_reset"
    options = "--config", case / "settings.yaml", "--every", 10
    assert measync("replay", case / "run", *options, "--out", tmp_path) == 0
    odometry = read_bag(case / "run", subscriptions(Settings(odometry_topic="/odom"))).messages
    dense, frames = np.loadtxt(tmp_path / "dense.tum"), np.loadtxt(tmp_path / "trajectory.tum")
    assert dense[:, 0] == pytest.approx([message.stamp / 1e9 for message in odometry], abs=1e-6)
    assert dense[np.isin(dense[:, 0], frames[:, 0]), :4] == pytest.approx(frames[:, :4])
    assert rmse_by_evo(case / "truth.tum", tmp_path, "dense.tum")[0] < 0.05
    assert measync("solve", tmp_path / "map.measync", "--out", tmp_path / "again") == 0
    again = np.loadtxt(tmp_path / "again" / "trajectory.tum")
    assert again[:, :4] == pytest.approx(frames[:, :4], abs=0.02)


def test_live_poses_are_those_known_at_the_time(tmp_path):
    def edge(a, b, *lengths, kind=Kind.ODOMETRY):
        poses = ([x, 0, 0, 0, 0, 0, 1] for x in lengths)
        hypotheses = [Hypothesis(a, b, pose, 1e4 * np.eye(6), pose[0]) for pose in poses]
        return Edge(hypotheses, kind, b * 10**9)

    edges = [edge(1, 2, 1), edge(2, 3, 1, 3), edge(7, 8, 1), edge(8, 9, 1)]
    edges += [edge(1, 9, 5, kind=Kind.LOOP_CLOSURE), edge(9, 10, 1)]
    write_bag(tmp_path / "run", measures_of(tabulate(edges).table))
    trusting = "--set", "outlier_probability=0"
    assert measync("replay", tmp_path / "run", "--every", 1, "--out", tmp_path, *trusting) == 0
    header, *rows = (tmp_path / "live.csv").read_text().splitlines()
    assert header == "stamp,localised,weight,x,y,z,qx,qy,qz,qw"
    live = np.loadtxt(rows, delimiter=",")[:, :4].round(2).tolist()
    assert live[:4] == [[2, 1, 1, 1], [3, 1, 0.75, 4], [3, 1, 0.25, 2], [8, 0, 1, 1]]
    assert live[4:] == [[9, 1, 1, 5], [10, 1, 1, 6], [10, 1, 1, 6]]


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
    assert measync("replay", bag, "--config", config, "--out", tmp_path, "--every=10") == 0
    error, frames = rmse_by_evo(bag / "reference.tum", tmp_path)
    assert error < 0.12
    assert frames > 400


def test_a_nav2_recording_follows_amcl_in_the_maps_own_coordinates(data, tmp_path):
    bag, config = data / "bags" / "nav2_turtlebot.mcap", EXAMPLES / "nav2_turtlebot.yaml"
    assert measync("replay", bag, "--config", config, "--out", tmp_path) == 0
    trajectory = np.loadtxt(tmp_path / "trajectory.tum")
    wanted = subscriptions(Settings(odometry_topic="/odom", pose_topics=["/amcl_pose"]))
    fixes = [message for message in read_bag(bag, wanted).messages if "amcl" in message.topic]
    distances = []
    for fix in fixes[1:]:  # the first is older than the odometry
        amcl = fix.decode().pose.pose.position
        _, x, y, *_ = trajectory[np.abs(trajectory[:, 0] - fix.stamp / 1e9).argmin()]
        distances.append(np.hypot(x - amcl.x, y - amcl.y))
    assert np.sqrt(np.mean(np.square(distances))) < 0.15  # AMCL's own sigma is about that
