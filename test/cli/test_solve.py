import csv
import gzip
import json
import os
import resource
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import gtsam
import numpy as np
import pytest
import torch
from evo.tools.file_interface import read_tum_trajectory_file
from scipy.spatial.transform import Rotation

from measync_ros import WORLD
from measync_ros.cli import main
from measync_ros.io.state.records import load_state, save_state

FILES = {
    "trajectory.tum",
    "particles.csv",
    "edges.csv",
    "graph.g2o",
    "landmarks.csv",
    "summary.json",
    "report.html",
    "map.measync",
}
SURE = "2500 0 0 2500 0 10000"
SURE_3D = "2500 0 0 0 0 0 2500 0 0 0 0 2500 0 0 0 40000 0 0 40000 0 40000"
TURN = np.pi / 2


def step(i, j, x=1, y=0, yaw=TURN):
    return f"EDGE_SE2 {i} {j} {x} {y} {yaw} {SURE}"


def fork(i, j, *modes):
    hypotheses = (f"EDGE_SE2 {weight} {i} {j} {x} 0 {TURN} {SURE}" for weight, x in modes)
    return f"EDGE_SE2_MIXTURE {i} {j} {len(modes)} {' '.join(hypotheses)}"


def square(base=0):
    """A unit square whose second side is likelier to be 3 m long, then a fork left open."""
    a, b, c, d, e = range(base, base + 5)
    return [
        step(a, b),
        fork(b, c, (7, 3), (3, 1)),
        step(c, d),
        step(d, a),
        fork(d, e, (3, 2), (1, 4)),
    ]


SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1], [0, -1]]


@dataclass
class Run:
    status: int
    error: str
    out: Path

    def poses(self):
        lines = [line.split() for line in (self.out / "trajectory.tum").read_text().splitlines()]
        return {int(frame): np.array(pose, float) for frame, *pose in lines}

    def places(self):
        return [pose[:2] for pose in self.poses().values()]

    def rows(self, name):
        return list(csv.DictReader((self.out / name).read_text().splitlines()))

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())


@pytest.fixture
def solve(tmp_path, capsys):
    def solve(graph, *options, out="out"):
        if not isinstance(graph, Path):
            (tmp_path / "graph.g2o").write_text("\n".join(graph))
            graph = tmp_path / "graph.g2o"
        with pytest.raises(SystemExit) as end:
            main(["solve", str(graph), "--out", str(tmp_path / out), *options])
        return Run(end.value.code, capsys.readouterr().err, tmp_path / out)

    return solve


@pytest.mark.parametrize("options", [(), ("--every", "1")])
def test_the_files_say_what_the_loop_settled_and_what_is_still_open(solve, options):
    run = solve(square(), *options)
    assert run.status == 0
    assert {path.name for path in run.out.iterdir()} == FILES
    np.testing.assert_allclose(run.places(), SQUARE, atol=1e-6)

    verdicts = {
        (row["edge"], row["hypothesis"], row["from"], row["to"]): (row["prior"], row["posterior"])
        for row in run.rows("edges.csv")
    }
    expected = {
        ("0", "0", "0", "1"): (1, 1),
        ("1", "0", "1", "2"): (0.7, 0),
        ("1", "1", "1", "2"): (0.3, 1),
        ("2", "0", "2", "3"): (1, 1),
        ("3", "0", "3", "0"): (0.9, 1),
        ("3", "none", "3", "0"): (0.1, 0),
        ("4", "0", "3", "4"): (0.75, 0.75),
        ("4", "1", "3", "4"): (0.25, 0.25),
    }
    assert list(verdicts) == list(expected)
    np.testing.assert_allclose(
        np.array(list(verdicts.values()), float), list(expected.values()), atol=1e-3
    )

    last = [row for row in run.rows("particles.csv") if row["frame"] == "4"]
    assert ",".join(last[0]) == "frame,anchor,weight,x,y,z,qx,qy,qz,qw,pruned_weight"
    cloud = [[float(row[key]) for key in ("anchor", "weight", "y")] for row in last]
    np.testing.assert_allclose(cloud, [[0, 0.75, -1], [0, 0.25, -3]], atol=1e-3)

    summary = run.summary()
    assert (summary["frames"], summary["edges"], summary["frames_in_doubt"]) == (5, 5, 1)
    assert (summary["stop_reason"], summary["updates"]) == ("converged", 5 if options else 1)
    assert [(doubt["edges"], doubt["distance"]) for doubt in summary["open_ambiguities"]] == [
        ([4], pytest.approx(2))
    ]


def test_symbol_keys_are_exact_in_every_file(solve):
    base = (ord("x") << 56) + 1
    run = solve(square(base))
    ids = {str(base + k) for k in range(5)}
    assert set(map(str, run.poses())) == ids
    assert {row["frame"] for row in run.rows("particles.csv")} == ids
    assert {row["to"] for row in run.rows("edges.csv")} == ids
    assert set(map(str, gtsam.readG2o(str(run.out / "graph.g2o"), False)[1].keys())) == ids
    assert set(run.summary()["open_ambiguities"][0]["frames"]) == {base + 3, base + 4}


def test_edges_shuffled_reversed_and_repeated_give_the_same_map(solve):
    first, second, _, closure, last = square()
    run = solve([first, last, step(3, 2, 0, 1, -TURN), closure, closure, second], "--every", "1")
    np.testing.assert_allclose(run.places(), SQUARE, atol=1e-6)
    assert (run.out / "graph.g2o").read_text().count("EDGE_SE2") == 5


def test_the_first_edge_starts_at_the_origin_and_an_island_has_its_own_anchor(solve):
    run = solve(["VERTEX_SE2 5 9 9 1", step(5, 4), step(20, 21, 2)])
    np.testing.assert_allclose(run.places(), [[1, 0], [0, 0], [0, 0], [2, 0]], atol=1e-9)
    anchors = {row["frame"]: row["anchor"] for row in run.rows("particles.csv")}
    assert anchors == {"4": "5", "5": "5", "20": "20", "21": "20"}


UTM = np.array([691234.567, 5334567.891])


@pytest.mark.parametrize(
    ("lines", "edges"),
    [
        ([f"VERTEX_SE2 0 {UTM[0]} {UTM[1]} 0", "FIX 0"], 5),
        ([f"EDGE_PRIOR_SE2_XY {k} {UTM[0] + k} {UTM[1]} 100 0 100" for k in (0, 1)], 7),
    ],
)
def test_fix_and_position_priors_place_the_map_in_utm_to_the_millimetre(solve, lines, edges):
    run = solve([*square(), *lines])
    np.testing.assert_allclose(run.places(), UTM + SQUARE, rtol=0, atol=1e-4)
    assert {row["anchor"] for row in run.rows("particles.csv")} == {str(WORLD)}
    assert int(run.rows("edges.csv")[-1]["edge"]) + 1 == run.summary()["edges"] == edges
    again = solve(run.out / "graph.g2o", out="again")
    np.testing.assert_allclose(again.places(), UTM + SQUARE, rtol=0, atol=1e-4)


def test_evo_and_gtsam_read_a_spatial_result_with_half_turns(solve):
    turns = Rotation.from_rotvec([[0, 0, 0], [np.pi, 0, 0], [0, np.pi - 1e-7, 0], [1, 2, -1]])
    places = np.array([[0, 0, 0], [1, 2, 3], [4, 0, 1], [-2, 1, 0]])
    lines = []
    for i, j in [(0, 1), (1, 2), (2, 3), (3, 0)]:
        pose = (
            *turns[i].inv().apply(places[j] - places[i]),
            *(turns[i].inv() * turns[j]).as_quat(),
        )
        lines.append(f"EDGE_SE3:QUAT {i} {j} {' '.join(map(str, pose))} {SURE_3D}")
    run = solve(lines)

    trajectory = read_tum_trajectory_file(run.out / "trajectory.tum")
    assert trajectory.check()[0]
    assert trajectory.timestamps.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(trajectory.positions_xyz, places, atol=1e-6)
    np.testing.assert_allclose(
        np.array(trajectory.poses_se3)[:, :3, :3], turns.as_matrix(), atol=1e-6
    )

    graph, values = gtsam.readG2o(str(run.out / "graph.g2o"), True)
    assert (graph.size(), values.size()) == (4, 4)
    assert graph.error(values) < 1e-6
    assert (run.out / "graph.g2o").read_text().endswith(f"{SURE_3D}\n")


def test_gtsam_reads_a_planar_result_with_a_point_and_without_the_false_loop(solve):
    sightings = ["EDGE_SE2_XY 0 50 2 2 100 0 100", "EDGE_SE2_XY 1 50 2 -1 100 0 100"]
    run = solve([*square(), step(0, 2, 30, 30), *sightings])
    np.testing.assert_allclose(run.poses()[50][:2], [2, 2], atol=1e-6)
    graph, values = gtsam.readG2o(str(run.out / "graph.g2o"), False)
    assert (graph.size(), run.summary()["rejected_edges"]) == (7, 1)
    assert graph.error(values) < 1e-6


def test_the_papers_objectives_report_a_divergence_for_each_edge(solve):
    run = solve([step(0, 1), fork(1, 2, (1, 1), (1, 3))], "--set", "objective=sinkhorn")
    assert run.summary()["divergences"]["edges"] == pytest.approx([0, 0], abs=1e-2)


@pytest.mark.parametrize(
    ("lines", "options", "cause"),
    [
        ([step(0, 1), step(1, 2, "nan")], (), "graph.g2o:2: NaN or infinity in the pose"),
        ([], (), "graph.g2o: the file is empty"),
        (square(), ("--set", "partciles=3"), "did you mean 'particles'?"),
        (square(), ("--config", "missing.yaml"), "missing.yaml: cannot read"),
        (square(), ("--every", "0"), "--every"),
        pytest.param(
            square(),
            ("--set", "device=cuda"),
            "cuda",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU"),
        ),
    ],
)
def test_bad_input_exits_2_and_leaves_earlier_results(solve, lines, options, cause):
    out = solve(square()).out
    earlier = {path: path.read_bytes() for path in out.iterdir()}
    run = solve(lines, *options)
    assert run.status == 2
    assert cause in run.error
    assert {path: path.read_bytes() for path in out.iterdir()} == earlier


def test_a_failed_write_leaves_all_earlier_results(solve):
    out = solve(square()).out
    earlier = {path: path.read_bytes() for path in out.iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))  # all fit but the report
    try:
        run = solve(square(10))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert run.status == 1
    assert "report.html: cannot write" in run.error
    assert {path: path.read_bytes() for path in out.iterdir()} == earlier


def test_warnings_reach_the_terminal_as_text_and_the_summary(solve):
    run = solve([*square(), "[red]\x1b[2J 1"])
    assert "warning: skipped 1 line with the unknown tag '[red]\\x1b[2J'" in run.error
    assert run.summary()["warnings"] == [run.error.removeprefix("warning: ").strip()]


def command(*arguments, **options):
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=environment, **options
    )


def test_help_imports_nothing_heavy():
    code = (
        "import atexit, sys; from measync_ros.cli import main; "
        "atexit.register(lambda: print(*sys.modules)); main(['--help'])"
    )
    words = set(command("-c", code).stdout.split())
    assert {"solve", "replay", "play", "simulate", "typer"} <= words
    assert not words & {"torch", "numba", "scipy", "rclpy"}


def test_a_gzip_bomb_is_refused_under_caps_on_memory_and_time(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (300 * 2**20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b" " * 2**22) * 2**11)  # 8 GiB
    arguments = ("solve", tmp_path / "bomb.gz", "--out", tmp_path / "out")
    run = command("-m", "measync_ros.cli", *arguments, preexec_fn=cap)
    assert run.returncode == 2
    assert run.stderr.endswith("bomb.gz: its unpacked size is over the limit of 512 MiB\n")


@pytest.mark.parametrize(
    ("name", "rejected", "winner"),
    [
        ("switchable.g2o", 0, None),
        ("mh_isam2_victoria_park.txt", 1, "0"),  # least squares leaves it χ² 120, the others 4
        ("max_mixture_2d.g2o", 0, "1"),
        ("mh_isam2_city.txt", 2, "0"),
    ],
)
def test_public_dialects_come_to_their_known_verdicts(solve, data, name, rejected, winner):
    run = solve(data / "dialects" / name)
    rows = run.rows("edges.csv")
    ambiguous = {row["edge"] for row in rows if row["hypothesis"] == "1"}
    decided = [row for row in rows if row["edge"] in ambiguous and float(row["posterior"]) > 0.9]
    assert {row["hypothesis"] for row in decided} == ({winner} if winner else set())
    assert run.summary()["rejected_edges"] == rejected


def test_a_saved_map_solves_as_its_graph_did(solve):
    first = solve(square())
    again = solve(first.out / "map.measync", out="again")
    assert again.summary()["group"] == "se2"
    assert again.summary()["active_frames"] == 5
    assert (again.summary()["iterations"], again.error) == (0, "")
    assert np.array(again.places()) == pytest.approx(np.array(first.places()), abs=1e-6)
    assert again.rows("edges.csv") == first.rows("edges.csv")


def test_a_saved_solution_that_does_not_fit_is_dropped_with_one_line(solve, tmp_path):
    first, other = solve(square()), solve([*square()[:-1], step(3, 4)], out="other")
    ours, theirs = (load_state(run.out / "map.measync") for run in (first, other))
    flipped = ours.solution[:999] + bytes([ours.solution[999] ^ 1]) + ours.solution[1000:]
    for solution, options, cause in (
        (flipped, (), "it is damaged"),
        (theirs.solution, (), "it was made for other edges"),
        (ours.solution, ("--set", "outlier_range=50"), "outlier_range 100.0, not 50.0"),
    ):
        save_state(tmp_path / "map.measync", replace(ours, solution=solution))
        run = solve(tmp_path / "map.measync", *options, out="again")
        (line,) = run.error.splitlines()
        assert "solved anew" in line and cause in line
        assert np.array(run.places()) == pytest.approx(np.array(SQUARE), abs=1e-3)


@pytest.mark.parametrize("name", ["map.measync", "journal"])
def test_what_a_released_node_saved_solves_at_its_stamps(solve, name):
    run = solve(Path(__file__).parents[1] / "io" / "release_0.1.0" / name)
    trajectory = np.loadtxt(run.out / "trajectory.tum")
    assert trajectory[:, :2] == pytest.approx(np.array([[100 + k, k] for k in range(5)]), abs=0.01)


def test_a_damaged_map_is_refused(solve, tmp_path):
    (tmp_path / "map.measync").write_text(step(0, 1))
    run = solve(tmp_path / "map.measync")
    assert run.status == 2
    assert "not a state file" in run.error


@pytest.mark.parametrize(
    ("modes", "open_ambiguities"),
    [(((3, 1), (1, 2)), 1), (((99, 1), (1, 2)), 0), (((3, 1), (1, 1.04)), 0)],
    ids=["likely and far", "unlikely", "near"],
)
def test_only_a_doubt_that_is_both_likely_and_far_is_counted(solve, modes, open_ambiguities):
    tight = "1e6 0 0 1e6 0 1e6"
    run = solve([step(0, 1), fork(1, 2, *modes).replace(SURE, tight)])
    assert len(run.rows("particles.csv")) == 4
    assert (
        run.summary()["frames_in_doubt"]
        == len(run.summary()["open_ambiguities"])
        == open_ambiguities
    )
