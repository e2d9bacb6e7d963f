"""A real lidar's recording through `replay`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image

from bench.lidar.replays import replay
from bench.lidar.runs import HARDER, nearest, recorded
from measync_ros.cli import main
from measync_ros.lie.planar import flattened, moved
from measync_ros.sensors.scans import grid

SETTINGS = Path(__file__).resolve().parents[2] / "config" / "examples" / "lidar.yaml"


def measync(*arguments, status=0):
    with pytest.raises(SystemExit, match=f"^{status}$"):
        main(list(map(str, arguments)))


@pytest.fixture(scope="module")
def intel(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("intel")
    measync("replay", data / "lidar" / "intel", "--config", SETTINGS, "--every=10", "--out", out)
    return out


def occupancies(folder, points):
    """From 0 to 1, and the map's description, read by the rules of Nav2's map server."""
    described = yaml.safe_load((folder / "map.yaml").read_text())
    darkness = 1 - np.asarray(Image.open(folder / described["image"]))[::-1] / 255
    columns, rows = ((points - described["origin"][:2]) // described["resolution"]).astype(int).T
    return darkness[rows, columns], described


def test_intel_meets_the_published_trajectory_and_relations(intel):
    run, dense = recorded("intel"), np.loadtxt(intel / "dense.tum")
    assert dense[:, 0] == pytest.approx(run.stamps / 1e9, abs=1e-6)
    rmse, relations = run.score(dense[:, 0], flattened(dense[:, 1:]))
    assert rmse < 0.15
    assert relations < 0.03


def test_the_robot_drove_on_free_cells_and_saw_occupied_ones(intel):
    poses = flattened(np.loadtxt(intel / "dense.tum")[:, 1:])
    under, described = occupancies(intel, poses[:, :2])
    assert (under < described["free_thresh"]).mean() > 0.99
    ahead = np.array([scan.ranges[90] for scan in recorded("intel").scans])
    hits = moved(poses[ahead < 5], np.outer(ahead[ahead < 5], [1, 0]))
    assert (occupancies(intel, hits)[0] > described["occupied_thresh"]).mean() > 0.7
    corner, _ = occupancies(intel, np.array([described["origin"][:2]]) + 0.01)
    assert described["free_thresh"] < corner[0] < described["occupied_thresh"]


def test_a_grid_that_had_to_be_coarser_says_so(intel, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(grid, "MOST_CELLS", 400_000)
    measync("solve", intel / "map.measync", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    given = yaml.safe_load((tmp_path / "map.yaml").read_text())["resolution"]
    assert summary["settings"]["map_resolution"] == given > 0.05
    assert "not the map_resolution of 0.05 m" in summary["warnings"][0] in capsys.readouterr().err


def test_a_used_folder_keeps_the_users_files_and_none_of_the_earlier_run(intel, tmp_path):
    (graph := tmp_path / "run.g2o").write_text("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n")
    shutil.copytree(intel, used := tmp_path / "used")
    (used / "notes.txt").touch()
    measync("solve", graph, "--out", used)
    files = json.loads((used / "summary.json").read_text())["files"]
    assert {path.name for path in used.iterdir()} == {*files, "summary.json", "notes.txt"}
    (used / "map.yaml").touch()  # now the user's own
    measync("solve", graph, "--out", used)
    assert (used / "map.yaml").exists()


@pytest.mark.long
@pytest.mark.parametrize(("name", "share"), [("map.measync", 0.8), ("map.yaml", 0.7)])
def test_crates_and_people_do_not_lose_the_robot(data, intel, tmp_path, name, share):
    bag = data / "lidar_troubles" / "clutter"
    options = "--config", SETTINGS, "--set=mode=localization", "--map", intel / name
    measync("replay", bag, *options, "--out", tmp_path)
    found, mapped = np.loadtxt(tmp_path / "trajectory.tum"), np.loadtxt(intel / "dense.tum")
    truth = mapped[nearest(mapped[:, 0], found[:, 0])[0]]
    assert len(found) > share * 395
    assert f"was localised at {len(found)} of" in (tmp_path / "report.html").read_text()
    assert np.hypot(*(found - truth)[:, 1:3].T).max() < 0.5


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "said"),
    [("clean", ""), ("mirrored", "mirrored"), ("backwards", "backwards"), ("beam_time", "skewed")],
)
def test_each_trouble_of_a_real_lidar_is_named(data, tmp_path, name, said):
    measync("replay", data / "lidar_troubles" / name, "--config", SETTINGS, "--out", tmp_path)
    warnings = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert [said in warning for warning in warnings] == [True] * bool(said)


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "settings"), [("", ["odometry_topic="]), ("half the scans", [])], ids=str
)
def test_csail_is_mapped_with_no_odometry_and_with_half_its_scans(data, tmp_path, change, settings):
    run = HARDER[change](recorded("csail")) if change else recorded("csail")
    assert run.score(*replay(run, tmp_path, *settings).dense())[0] < 0.2


def test_a_saved_map_is_drawn_again_at_another_resolution(intel, tmp_path):
    measync("solve", intel / "map.measync", "--set", "map_resolution=0.1", "--out", tmp_path)
    fine, coarse = (np.array(Image.open(out / "map.pgm").size) for out in (intel, tmp_path))
    assert coarse == pytest.approx(fine / 2, abs=4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["run.g2o"], "cannot hold scans"), (["run", "--frames", 60], "--frames does not go")],
)
def test_the_warehouse_is_one_bag(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    measync("simulate", "--lidar", "--out", *arguments, status=2)
    assert cause in capsys.readouterr().err
