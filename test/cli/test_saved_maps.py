"""`replay --map` and `merge`."""

import json

import numpy as np
import pytest

from bench.mishaps import draw
from measync_ros import Edge, Hypothesis, Kind
from measync_ros.cli import main
from measync_ros.graph.checks import tabulate
from measync_ros.io.bags import measures_of, read_bag, write_bag
from measync_ros.io.bags.sensors import messages_of
from measync_ros.io.state.records import SavedMap, load_state, save_state
from measync_ros.lie.planar import between, flattened
from measync_ros.report.accuracy import aligned_error
from measync_ros.simulation.lidar import Drive, Lidar, box, record

SCANS = "--set", "odometry_topic=/odom", "--set", "scan_topics=[/scan]"
LOCALISING = *SCANS, "--set", "mode=localization"
WALLS = np.concatenate(
    [box(-2, -2, 14, 8), box(2, 1, 6, 2), box(4, -2, 1, 0.5), box(-2, 4.8, 2, 1), box(11, 2, 1, 1)]
)
ROUTES = {
    "first": [(0, 0), (10, 0), (10, 4), (6, 4)],
    "second": [(5, 0), (10, 0), (10, 4), (0, 4)],
}


def measync(*arguments, status=0):
    with pytest.raises(SystemExit, match=f"^{status}$"):
        main(list(map(str, arguments)))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A folder with two bags, whose clocks and odometry start alike, and the first one's map."""
    folder = tmp_path_factory.mktemp("runs")
    for seed, (name, route) in enumerate(ROUTES.items()):
        run = record(WALLS, Drive.through(route), Lidar(), np.random.default_rng(seed))
        write_bag(folder / f"{name}.mcap", messages_of(run))
    measync("replay", folder / "first.mcap", *SCANS, "--out", folder)
    return folder


def errors(path):
    """Of the second run, with no alignment: the first run starts at the world's origin."""
    rows = np.loadtxt(path)
    truth = Drive.through(ROUTES["second"]).at(rows[:, 0] - 1)
    return np.hypot(*between(truth, flattened(rows[:, 1:]))[:, :2].T)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_second_run_extends_the_map(runs, tmp_path):
    saved = runs / "map.measync"
    measync("replay", runs / "second.mcap", *SCANS, "--map", saved, "--out", tmp_path)
    assert errors(tmp_path / "dense.tum").max() < 0.15
    assert (summary(tmp_path)["parts"], summary(tmp_path)["warnings"]) == (1, [])
    before, after = load_state(saved), load_state(tmp_path / "map.measync")
    assert (after.edges.ends[: len(before.edges.ends)] == before.edges.ends).all()
    assert len(after.attachments) > 1.8 * len(before.attachments)
    assert np.loadtxt(tmp_path / "live.csv", delimiter=",", skiprows=1)[-1, 1] == 1


def test_localising_follows_the_robot_and_leaves_the_map_as_it_is(runs, tmp_path):
    saved = runs / "map.measync"
    measync("replay", runs / "second.mcap", *LOCALISING, "--map", saved, "--out", tmp_path)
    assert (tmp_path / "map.measync").read_bytes() == saved.read_bytes()
    assert len(errors(tmp_path / "dense.tum")) > 70
    assert max(errors(tmp_path / name).max() for name in ("dense.tum", "trajectory.tum")) < 0.15
    live = np.loadtxt(tmp_path / "live.csv", delimiter=",", skiprows=1)
    stamps, moments = np.unique(live[:, 0], return_inverse=True)
    assert np.bincount(moments, live[:, 2]) == pytest.approx(1)
    assert len(stamps) == summary(tmp_path)["localization"]["frames"]


def test_two_maps_merge_by_their_scans(runs, tmp_path):
    measync("replay", runs / "second.mcap", *SCANS, "--out", tmp_path)
    measync("merge", runs / "map.measync", tmp_path / "map.measync", "--out", tmp_path / "both")
    assert summary(tmp_path / "both")["parts"] == 1
    rows = np.loadtxt(tmp_path / "both" / "particles.csv", delimiter=",", skiprows=1)
    assert rows[-1, 3:5] == pytest.approx([0, 4], abs=0.25)  # the end of the second route
    merged = "--map", tmp_path / "both" / "map.measync"
    measync("replay", runs / "second.mcap", *LOCALISING, *merged, "--out", tmp_path)
    counts = summary(tmp_path)["localization"]
    assert counts["localised_frames"] > 0.9 * counts["frames"]  # also beyond the first map
    assert errors(tmp_path / "dense.tum").max() < 0.15


def test_two_maps_merge_at_their_tags(tmp_path):
    drive = draw("clean", 0, laps=1)
    drive.record(tmp_path / "run.mcap")
    messages = read_bag(tmp_path / "run.mcap").messages
    half = len(messages) // 6 * 3 + 1  # after the transforms, three messages a moment
    tags = [f"--set={name}={value}" for name, value in drive.settings.items()]
    for name, part in (("a", messages[:half]), ("b", messages[:1] + messages[half - 90 :])):
        write_bag(tmp_path / f"{name}.mcap", part)
        measync("replay", tmp_path / f"{name}.mcap", *tags, "--out", tmp_path / name)
    measync("merge", *(tmp_path / name / "map.measync" for name in "ab"), "--out", tmp_path)
    rows = np.loadtxt(tmp_path / "trajectory.tum")
    truth = drive.truth_at(((rows[:, 0] * 5).round().astype(int) * 10**9 // 5).tolist())
    assert len(rows) > 1.8 * len(np.loadtxt(tmp_path / "a" / "trajectory.tum"))
    assert aligned_error(rows[:, 1:], truth).position < 0.1


def test_another_building_is_neither_localised_in_nor_merged(runs, tmp_path, capsys):
    walls = np.concatenate([box(-1, -1, 5, 2.2), box(1, 0.7, 0.5, 0.5)])
    run = record(walls, Drive.through([(0, 0), (3, 0)]), Lidar(), np.random.default_rng(0))
    write_bag(bag := tmp_path / "run.mcap", messages_of(run))
    measync("replay", bag, *LOCALISING, "--map", runs / "map.measync", "--out", tmp_path)
    assert "never localised" in capsys.readouterr().err
    assert (tmp_path / "trajectory.tum").read_text() == ""
    live = np.loadtxt(tmp_path / "live.csv", delimiter=",", skiprows=1)
    assert live[live[:, 1] == 0, 2].min() > 0.5
    measync("replay", bag, *SCANS, "--out", tmp_path)
    measync("merge", runs / "map.measync", tmp_path / "map.measync", "--out", tmp_path, status=2)
    assert "do not overlap" in capsys.readouterr().err


def test_a_front_end_of_ones_own_localises_by_its_edges(tmp_path):
    def edge(a, b, *lengths, kind=Kind.ODOMETRY, stamp=0):
        poses = ([x, 0, 0, 0, 0, 0, 1] for x in lengths)
        return Edge(
            [Hypothesis(a, b, pose, 1e4 * np.eye(6)) for pose in poses], kind, stamp * 10**9
        )

    known = tabulate([edge(k, k + 1, 1) for k in range(9)]).table
    save_state(saved := tmp_path / "saved.measync", SavedMap(known, "se3"))
    edges = [edge(100, 101, 1, stamp=1), edge(2, 101, 0, 3, kind=Kind.LOOP_CLOSURE, stamp=1)]
    edges += [edge(102, 101, -1, stamp=2), edge(6, 102, 0, kind=Kind.LOOP_CLOSURE, stamp=2)]
    write_bag(tmp_path / "run", measures_of(tabulate(edges).table))
    measync(
        "replay", tmp_path / "run", "--set=mode=localization", "--map", saved, "--out", tmp_path
    )
    live = np.loadtxt(tmp_path / "live.csv", delimiter=",", skiprows=1)[:, :4]
    expected = [[1, 1, 0.49, 2], [1, 1, 0.49, 5], [1, 0, 0.02, 1], [2, 1, 1, 6]]
    assert live[1:5] == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (LOCALISING, "needs a saved map"),
        ((*SCANS, "--map", "first.mcap"), "not a state file"),
        ((*SCANS, "--map", "none.measync"), "cannot read"),
        ((*SCANS, "--map", "map.measync", "--set", "group=se3"), "group:=se2"),
        ((*LOCALISING, "--map", "map.measync", "--set", "gnss_topics=[/fix]"), "gnss_topics"),
    ],
)
def test_a_map_that_cannot_serve_is_refused(runs, tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(runs)
    measync("replay", "second.mcap", *arguments, "--out", tmp_path, status=2)
    assert cause in capsys.readouterr().err
