"""A real lidar's recording through `replay`."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image

from bench.lidar.runs import recorded
from measync_ros.cli import main
from measync_ros.lie.planar import flattened, moved

SETTINGS = Path(__file__).resolve().parents[2] / "config" / "examples" / "lidar.yaml"


def measync(*arguments, status=0):
    with pytest.raises(SystemExit, match=f"^{status}$"):
        main(list(map(str, arguments)))


@pytest.fixture(scope="module")
def intel(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("intel")
    measync("replay", data / "lidar" / "intel", "--config", SETTINGS, "--out", out)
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
