"""`measync compare` on replays of one run, as its front-end goes wrong in different ways."""

import csv
import json
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from measync_ros import Edge, Hypothesis, Kind
from measync_ros.cli import main
from measync_ros.graph.checks import tabulate
from measync_ros.io.bags import measures_of, write_bag

OBJECT = 900


def measync(*arguments):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    return end.value.code


def drive(seed=0, heading=0.0, odds=(0.3, 0.7), loop=5):
    """34 steps along x, one of them ambiguous, with a loop, and an object of four symmetries."""
    rng = np.random.default_rng(seed)

    def pose(a, b, x, y=0.0, yaw=0.0, weight=1.0):
        x, y, yaw = rng.normal((x, y, yaw), (5e-3, 5e-3, 5e-4))
        numbers = [x, y, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)]
        return Hypothesis(a, b, numbers, 1e4 * np.eye(6), weight)

    edges = []
    for k in range(34):
        lengths = zip((1, 2), odds, strict=True) if k == 30 else [(1, 1)]
        sign, turn = (np.cos(heading), 0) if k else (1, heading)
        steps = [pose(k, k + 1, sign * x, 0, turn, weight) for x, weight in lengths]
        edges.append(Edge(steps, stamp=(101 + k) * 10**9))
    edges.append(Edge([pose(10, 15, loop * np.cos(heading))], Kind.LOOP_CLOSURE, 115 * 10**9))
    sides = [pose(20, OBJECT, 1, 2, k * np.pi / 2) for k in range(4)]
    return [*edges, Edge(sides, Kind.LANDMARK, 120 * 10**9)]


def replayed(folder, edges, *options):
    folder.mkdir(exist_ok=True)
    write_bag(folder / "run.mcap", measures_of(tabulate(edges).table))
    assert measync("replay", folder / "run.mcap", "--out", folder, *options) == 0
    return folder


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    return replayed(tmp_path_factory.mktemp("good"), drive())


def one_wrong_side():
    *edges, sighting = drive()
    return [*edges, replace(sighting, hypotheses=sighting.hypotheses[2:3])]


@pytest.mark.parametrize(
    ("edges", "options", "checks", "words"),
    [
        (drive()[:4], (), {"frames", "verdicts"}, "missing frames, 31 of 36: frame 5,"),
        (drive(heading=np.pi), (), {"angles", "clouds"}, "is turned by 180.0°"),
        (one_wrong_side(), (), {"clouds", "verdicts"}, "(20 → 900) number 1, not 4"),
        (drive()[:-1], (), {"frames", "verdicts"}, "missing frames, 1 of 36: frame 900"),
        (drive(), ("--set", "particles=1"), {"clouds", "pruned weights"}, "got 1 particle"),
        (drive(odds=(0.7, 0.3)), (), {"clouds"}, "got 2 particles, with 0.70 at (33.9"),
        (drive(loop=8), (), {"verdicts"}, "(10 → 15) has the posterior 0.00, not 1.00"),
    ],
)
def test_a_regression_fails_and_is_named(good, tmp_path, capsys, edges, options, checks, words):
    got = replayed(tmp_path / "<got>&", edges, *options)
    assert measync("compare", good, got, "--junit", tmp_path / "junit.xml") == 1
    assert words in capsys.readouterr().out
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert {case.get("name") for case in suite if case.find("failure") is not None} == checks
    assert (suite.get("tests"), suite.get("failures")) == (str(len(suite)), str(len(checks)))


@pytest.mark.parametrize(("seed", "every"), [(0, 1), (1, 10), (2, 3)])
def test_other_noise_and_another_schedule_pass_within_the_limits(good, tmp_path, seed, every):
    got = replayed(tmp_path, drive(seed), "--every", every)
    assert measync("compare", good, got) == 0
    assert measync("compare", good, got, "--max-position", 0.001) == (1 if seed else 0)


def test_the_limits_can_be_widened(good, tmp_path):
    got = replayed(tmp_path, drive(odds=(0.7, 0.3))[:-1])
    assert measync("compare", good, got, "--max-missing", 0.05) == 1
    assert measync("compare", good, got, "--max-missing", 0.05, "--max-cloud", 2) == 0


def test_a_trajectory_that_is_not_the_clouds_is_compared_too(good, tmp_path, capsys):
    got = shutil.copytree(good, tmp_path / "got")
    poses = np.loadtxt(good / "trajectory.tum")
    poses[7, 2] += 0.5
    np.savetxt(got / "trajectory.tum", poses)
    assert measync("compare", good, got) == 1
    assert "stamp 107.000000000 is 0.500 m off" in capsys.readouterr().out


def test_results_from_before_the_last_column_and_with_windows_line_ends_compare(good, tmp_path):
    old = shutil.copytree(good, tmp_path / "old")
    lines = (line.rpartition(",")[0] for line in (good / "particles.csv").read_text().splitlines())
    (old / "particles.csv").write_text("\r\n".join(lines), "utf-8-sig")
    assert measync("compare", old, good) == measync("compare", good, old) == 0


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("edges.csv", None, "holds no results: it has no edges.csv"),
        ("particles.csv", lambda text: "", "holds no particles"),
        ("particles.csv", lambda text: text.replace("weight", "mass"), "no column 'weight'"),
        ("particles.csv", lambda text: text.replace("0,0,1,", "0,0,nan,", 1), "csv:2: 'nan' is"),
        ("edges.csv", lambda text: text + "1,2\n", "has 2 columns"),
        ("trajectory.tum", lambda text: "1 2 3\n", "trajectory.tum:1: expected"),
    ],
)
def test_a_folder_without_sound_results_is_bad_input(good, tmp_path, capsys, name, spoil, cause):
    path = shutil.copytree(good, tmp_path / "got") / name
    path.write_text(spoil(path.read_text())) if spoil else path.unlink()
    assert measync("compare", good, path.parent) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("edges", "warning"),
    [(drive()[:4], "covers only 4.0 s of the reference's 34.0 s"), (drive(0, np.pi), "angles are")],
)
def test_max_error_passes_but_warns_of_what_it_does_not_test(
    good, tmp_path, capsys, edges, warning
):
    replayed(tmp_path, edges, "--reference", good / "trajectory.tum", "--max-error", 0.05)
    assert warning in capsys.readouterr().err


@pytest.mark.parametrize(
    ("setting", "warning"),
    [("particles=1", "raise particles from 1"), ("objective=mmd", "set coupling to low_entropy")],
)
def test_a_cloud_that_looks_surer_than_it_is_gets_a_warning(
    good, tmp_path, capsys, setting, warning
):
    summary = json.loads(
        (replayed(tmp_path, drive(), "--set", setting) / "summary.json").read_text()
    )
    assert warning in capsys.readouterr().err and warning in summary["warnings"][-1]
    assert not json.loads((good / "summary.json").read_text())["warnings"]
    if setting == "particles=1":
        rows = csv.DictReader((tmp_path / "particles.csv").read_text().splitlines())
        pruned = {int(row["frame"]): float(row["pruned_weight"]) for row in rows}
        assert [pruned[30], pruned[34], pruned[OBJECT]] == pytest.approx([0, 0.3, 0.75])


def test_a_loop_over_too_many_ambiguous_steps_waits_and_is_not_called_false(tmp_path, capsys):
    def step(a, b, x, weight=1.0):
        return Hypothesis(a, b, [x, 0, 0, 0, 0, 0, 1], 1e4 * np.eye(6), weight)

    steps = [[step(k, k + 1, 1, 0.4), step(k, k + 1, 2, 0.6)] for k in range(60)]
    edges = [Edge(own, stamp=(101 + k) * 10**9) for k, own in enumerate(steps)]
    replayed(tmp_path, [*edges, Edge([step(0, 60, 96)], Kind.LOOP_CLOSURE, 160 * 10**9)])
    out = capsys.readouterr().out
    assert "rejected as false: 0, frames still in doubt: 60" in out and "in their way: 1" in out
