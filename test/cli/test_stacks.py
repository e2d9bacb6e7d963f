"""`replay` and `solve` on what other stacks record."""

import csv
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags.convert.converter import default_message
from rosbags.rosbag1 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from measync_ros.cli import main
from measync_ros.io.bags import write_bag

GRAPH = "--set", "graph_topics=[/graph]"


def measync(*arguments):
    with pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    return ending.value.code


def rejected(out, first=0):
    """The ends of the edges that are held to be false, counted from the frame `first`."""
    with (out / "edges.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if r["hypothesis"] == "none"]
    false = (row for row in rows if float(row["posterior"]) > 0.5)
    return {tuple(sorted(int(row[end]) - first for end in ("from", "to"))) for row in false}


@pytest.mark.parametrize(
    ("stack", "first"), [("rtabmap", 1), ("kimera", ord("a") << 56), ("slam_toolbox", 0)]
)
def test_a_recorded_stack_gets_a_second_opinion(stacks, stack, first, tmp_path):
    write_bag(tmp_path / "run", stacks.run(stack))
    assert measync("replay", tmp_path / "run", "--out", tmp_path / "a", *GRAPH) == 0
    assert measync("solve", tmp_path / "a" / "map.measync", "--out", tmp_path / "b") == 0
    for out in (tmp_path / "a", tmp_path / "b"):
        trajectory = np.loadtxt(out / "trajectory.tum")
        assert trajectory[1:, 0] == pytest.approx(np.arange(101, 140))
        assert stacks.error(trajectory[:, 1:4]) < 0.05
        assert rejected(out, first) == {stacks.FALSE, *[stacks.VANISHING] * (stack != "kimera")}


def test_a_node_that_vanished_leaves_the_trajectory(stacks, tmp_path):
    steps = [(k, k + 1, 0, stacks.at(1)) for k in (1, 2, 3)]
    merged = [steps[0], (2, 4, 6, stacks.at(2))]
    write_bag(tmp_path / "run", map(stacks.recorded, map(stacks.rtabmap, (5, 6), (steps, merged))))
    assert measync("replay", tmp_path / "run", "--out", tmp_path, *GRAPH) == 0
    assert np.loadtxt(tmp_path / "trajectory.tum")[:, 1] == pytest.approx([0, 1, 3])


def test_links_vanish_from_a_saved_map_too(stacks, tmp_path):
    steps = [(k, k + 1, 0, stacks.at(1)) for k in range(1, 6)]
    first = [steps[0], (2, 4, 6, stacks.at(2))]
    second = [*first, (4, 6, 6, stacks.at(2))]
    days = {"a": [(5, steps[:3]), (6, first)], "b": [(7, first + steps[3:]), (8, second)]}
    for day, saved in (("a", ()), ("b", ("--map", tmp_path / "map.measync"))):
        write_bag(tmp_path / day, [stacks.recorded(stacks.rtabmap(*each)) for each in days[day]])
        assert measync("replay", tmp_path / day, "--out", tmp_path, *GRAPH, *saved) == 0
    assert np.loadtxt(tmp_path / "trajectory.tum")[:, 1] == pytest.approx([0, 1, 3, 5])


@pytest.mark.parametrize(
    ("kind", "part", "fields", "values"),
    [
        (
            "rtabmap_ros/msg/MapGraph",
            "links",
            "int32 fromId\nint32 toId\nint32 type\ngeometry_msgs/Transform transform\n"
            "float64[36] information",
            {"fromId": 1, "toId": 2, "information": np.eye(6).ravel()},
        ),
        (
            "pose_graph_tools/msg/PoseGraph",
            "edges",
            "uint64 key_from\nuint64 key_to\nint32 type\ngeometry_msgs/Pose pose",
            {"key_from": 1, "key_to": 2},
        ),
    ],
)
def test_ros_1_bags_have_older_names_and_fewer_fields(tmp_path, kind, part, fields, values):
    store, package = get_typestore(Stores.ROS1_NOETIC), kind.split("/")[0]
    name = {"links": "Link", "edges": "PoseGraphEdge"}[part]
    store.register(get_types_from_msg(fields, f"{package}/msg/{name}"))
    store.register(get_types_from_msg(f"Header header\n{name}[] {part}", kind))
    graph, link = default_message(store, kind), default_message(store, f"{package}/msg/{name}")
    vars(link).update(values)
    place, turn = list(vars(link.transform if part == "links" else link.pose).values())[:2]
    place.x, turn.w, graph.header.stamp.sec = 1.5, 1.0, 7
    setattr(graph, part, [link])
    with Writer(tmp_path / "old.bag") as writer:
        connection = writer.add_connection("/graph", kind, typestore=store)
        writer.write(connection, 1, store.serialize_ros1(graph, kind))
    assert measync("replay", tmp_path / "old.bag", "--out", tmp_path, *GRAPH) == 0
    assert np.loadtxt(tmp_path / "trajectory.tum")[-1, :2] == pytest.approx([7, 1.5])


@pytest.fixture
def database(stacks, tmp_path):
    """The columns that are read. Node 41 was dropped; links are there backwards or both ways."""
    path = tmp_path / "maps" / "rtab map #1?.db"
    path.parent.mkdir()
    information = (1e4 * np.eye(6)).tobytes()
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("CREATE TABLE Node (id INTEGER, weight INTEGER, stamp FLOAT)")
        file.execute("CREATE TABLE Link (from_id, to_id, type, information_matrix, transform)")
        nodes = [(k + 1, -9 * (k == 40), 1.7e9 + k / 4) for k in range(41)]
        file.executemany("INSERT INTO Node VALUES (?, ?, ?)", nodes)
        for a, b, kind, pose in [*stacks.links(), (39, 40, 0, stacks.at())]:
            for i, j, matrix in ((a, b, pose), (b, a, np.linalg.inv(pose)))[a % 2 :]:
                row = i + 1, j + 1, kind, information, matrix[:3].astype("<f4").tobytes()
                file.execute("INSERT INTO Link VALUES (?, ?, ?, ?, ?)", row)
    return path


def test_an_rtabmap_database_is_solved_and_left_untouched(stacks, database, tmp_path):
    before = database.read_bytes()
    assert measync("solve", database, "--out", tmp_path) == 0
    assert (list(database.parent.iterdir()), database.read_bytes()) == ([database], before)
    trajectory, dense = (np.loadtxt(tmp_path / name) for name in ("trajectory.tum", "dense.tum"))
    assert trajectory[:, 0].tolist() == list(range(1, 41))
    assert dense[:, 0] - 1.7e9 == pytest.approx(np.arange(40) / 4)
    assert stacks.error(trajectory[:, 1:4]) < 0.05
    assert rejected(tmp_path, 1) == {stacks.FALSE}
    last_row = (tmp_path / "edges.csv").read_text().splitlines()[-1]
    assert int(last_row.split(",")[0]) + 1 == len(stacks.links())


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        ("DROP TABLE Link", "not an RTAB-Map database"),
        ("ALTER TABLE Link RENAME TO topics", "measync replay"),
        ("ALTER TABLE Link RENAME information_matrix TO rot_variance", "older than"),
        ("DELETE FROM Link", "no links"),
        ("UPDATE Link SET transform = x'00' WHERE from_id = 3", "link 3 -> 2 is damaged"),
        ("UPDATE Link SET transform = substr(information_matrix, 1, 48)", "no rigid motion"),
        ("UPDATE Link SET to_id = 'text' WHERE from_id = 3", "is damaged"),
        ("DROP TABLE Node", "damaged"),
        (b"TAB\xffE Link", "damaged"),
        (None, "damaged"),
    ],
)
def test_a_bad_database_is_refused_with_its_cause(database, tmp_path, capsys, harm, cause):
    if isinstance(harm, bytes):
        database.write_bytes(database.read_bytes().replace(b"TABLE Link", harm))
    elif harm:
        with closing(sqlite3.connect(database)) as file, file:
            file.execute(harm)
    else:
        database.write_bytes(database.read_bytes()[:10_000])
    assert measync("solve", database, "--out", tmp_path / "out") == 2
    assert cause in " ".join(capsys.readouterr().err.split())
    assert not (tmp_path / "out").exists()
