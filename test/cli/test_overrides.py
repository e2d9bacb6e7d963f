"""`measync explain`, and overruling on the command line."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from measync_ros.cli import main
from measync_ros.io.graphs.problems import read_problem
from measync_ros.io.state.records import save_state
from measync_ros.sensors.scans.keyscans import Fan, Keyscan

SURE = "2500 0 0 2500 0 10000"
GRAPH = f"""EDGE_SE2 0 1 1 0 0 {SURE}
EDGE_SE2_MIXTURE 1 2 2 EDGE_SE2 0.7 1 2 1 0 0 {SURE} EDGE_SE2 0.3 1 2 3 0 0 {SURE}
EDGE_SE2 0 2 2 0 0 {SURE}
EDGE_SE2 0 2 7 0 0 {SURE}
"""


@pytest.fixture
def measync(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.g2o").write_text(GRAPH)

    def measync(line, status=0):
        with pytest.raises(SystemExit, match=f"^{status}$"):
            main(line.split())
        return "".join(capsys.readouterr())

    return measync


def rows(folder):
    with open(f"{folder}/edges.csv") as file:
        return {(row["edge"], row["hypothesis"]): row for row in csv.DictReader(file)}


def test_the_file_and_the_command_give_the_reason(measync):
    measync("solve run.g2o --out out --set estimate_noise_scale=false")
    refused = rows("out")["3", "0"]
    assert [refused[name] for name in ("miss_m", "miss_deg", "conflicts", "override")] == [
        *("5", "0", "2", "")
    ]
    assert float(refused["chi2"]) == pytest.approx(5**2 * 2500 / (1 + 2 / 3), rel=1e-4)
    for saved in ("out", "out/map.measync"):
        said = measync(f"explain {saved} 3")
        assert said.startswith("Edge 3, a loop closure from frame 0 to frame 2, is rejected")
        assert "5.000 m" in said and "37,500.0" in said and "conflicts with edge 2." in said
    assert "no edge 4: its edges are 0 to 3" in measync("explain out 4", status=2)


@pytest.mark.parametrize("every", ["", "--every 1"])
def test_overrides_change_the_map_and_stay_with_it_until_they_are_undone(measync, tmp_path, every):
    def end(folder):
        return float((tmp_path / folder / "trajectory.tum").read_text().split()[-7])

    assert "withdrawn: 1, pinned: 1" in measync(
        f"solve run.g2o --out a --withdraw 2 --pin 1:1 {every}"
    )
    assert "warning" not in measync("solve a/map.measync --out b")
    assert end("a") == end("b") == pytest.approx(4)
    assert [rows("b")[key]["override"] for key in (("1", "1"), ("2", "0"), ("3", "0"))] == [
        *("pinned", "withdrawn", "")
    ]
    assert "A user withdrew it" in measync("explain b 2")
    (tmp_path / "undo").write_text(
        "# second thoughts\r\nRestore 2\r\n\r\nrestore\t1 # too", "utf-16"
    )
    assert "warning" not in measync("solve b/map.measync --out c --overrides undo")
    assert end("c") == pytest.approx(2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--withdraw 4", "--withdraw: there is no edge 4: the edges are 0 to 3"),
        ("--withdraw -1", "--withdraw: expected"),
        ("--withdraw 1:1", "--withdraw: expected"),
        ("--pin 1:2", "--pin: edge 1 has hypotheses 0 to 1, not 2"),
        ("--pin 1", "--pin: edge 1 has 2 hypotheses"),
        ("--pin 2:0 --withdraw 2", "--pin: --withdraw says otherwise of edge 2"),
        ("--overrides run.g2o", "run.g2o:1: expected"),
        ("--overrides absent", "absent: cannot read"),
    ],
)
def test_a_bad_override_is_refused_and_nothing_is_written(measync, tmp_path, options, cause):
    assert cause in measync(f"solve run.g2o --out out {options}", status=2)
    assert not (tmp_path / "out").exists()


def test_the_grid_is_drawn_anew_where_an_override_puts_the_scans(measync, tmp_path):
    wall = Fan(np.zeros(2), np.column_stack((np.ones(99), np.linspace(-1, 1, 99))))
    scans = [Keyscan.of(frame, 0, np.zeros(3), [wall]).attachment() for frame in (0, 2)]
    saved = replace(read_problem(tmp_path / "run.g2o").state, attachments=scans)
    save_state(tmp_path / "run.measync", saved)
    measync("solve run.measync --out a")
    measync("solve a/map.measync --out b --pin 1:1")
    before, after = (Image.open(tmp_path / out / "map.pgm").width for out in "ab")
    assert after - before == pytest.approx(2 / 0.05, abs=1)


def test_an_edge_of_a_bag_keeps_its_number_when_it_is_withdrawn(measync, tmp_path):
    measync("simulate --out bag --frames 150")
    measync("replay bag --out a --every 50")
    before = rows("a")
    edge = next(
        edge for (edge, k), row in before.items() if k == "none" and float(row["posterior"]) < 0.5
    )
    measync(f"replay bag --out b --every 50 --withdraw {edge}")
    after = rows("b")
    assert [row["to"] for row in after.values()] == [row["to"] for row in before.values()]
    assert {key[0] for key, row in after.items() if row["override"]} == {edge}
    assert json.loads((tmp_path / "b" / "summary.json").read_text())["withdrawn_edges"] == 1
    assert "is withdrawn" in measync(f"explain b {edge}")
