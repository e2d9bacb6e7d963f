import codecs
import gzip
import os
import re
import threading

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from measync_ros import WORLD, InputError, Kind
from measync_ros.io import text
from measync_ros.io.graphs import draft
from measync_ros.io.graphs.reader import read_graph

STEP = "EDGE_SE2 0 1 1.5 -0.25 0.125 100 2.5 0 200 0 400\n"
CLEAN = (
    "VERTEX_SE2 0 0 0 0\n"
    + STEP
    + "EDGE_SE2_MIXTURE 1 2 2 EDGE_SE2 3 1 2 1 0 0.5 1 0 0 1 0 1 EDGE_SE2 1 1 2 0 1 0 1 0 0 1 0 1\n"
    + "EDGE_SE2 2 0 -2.125 0 -0.5 1.25e2 0 0 1 0 1\n"
)
IDENTITY = "1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1"
COMMAS = CLEAN.replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "mon répertoire.g2o"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_graph(path)

    return read


def assert_same(first, second):
    for column, values in vars(first).items():
        np.testing.assert_allclose(values, getattr(second, column), rtol=0, atol=1e-14)


def test_a_clean_file_gives_its_own_numbers(read):
    graph = read(CLEAN)
    assert (graph.group, graph.warnings, graph.listed) == ("se2", (), 3)
    assert graph.table.ends.tolist() == [[0, 1], [1, 2], [1, 2], [2, 0]]
    assert graph.table.kinds.tolist() == [Kind.ODOMETRY, Kind.ODOMETRY, Kind.LOOP_CLOSURE]
    assert graph.table.weights.tolist() == [1, 0.75, 0.25, 1]
    np.testing.assert_allclose(
        graph.table.poses[0], [1.5, -0.25, 0, 0, 0, np.sin(0.0625), np.cos(0.0625)]
    )
    planar = graph.table.information[0][np.ix_([0, 1, 5], [0, 1, 5])]
    assert planar.tolist() == [[100, 2.5, 0], [2.5, 200, 0], [0, 0, 400]]


VARIANTS = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "mark on every line": "".join(f"\ufeff{line}\n" for line in CLEAN.splitlines()),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "legacy code page": ("# mesuré à 20 °C\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(" ", "\t"),
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "blank lines": "\n \n" + CLEAN.replace("\n", " \n\n  "),
    "comments": "% one\n// two\n" + CLEAN.replace("\n", " # 2,500 more\n"),
    "lower case": CLEAN.lower(),
    "decimal commas": COMMAS,
    "decimal commas and a point in a comment": COMMAS.replace("\n", " // v1.2\n"),
    "semicolons": COMMAS.replace(" ", ";").replace("\n", ";;\n"),
    "commas between fields": CLEAN.replace(" ", ",").replace("\n", ",,\n,,,\n"),
    "quoted fields": re.sub(r"(\S+)", r'"\1"', COMMAS).replace(" ", ","),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "ids as floats": CLEAN.replace("EDGE_SE2 2 0 ", "EDGE_SE2 2.0 0.000 "),
    "angle past a turn": CLEAN.replace("0.125", str(0.125 - 2 * np.pi)),
    "no final newline": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_how_a_file_was_saved_changes_nothing(read, name):
    graph = read(VARIANTS[name])
    assert_same(graph.table, read(CLEAN).table)
    assert graph.warnings == ()


def test_long_runs_of_edges_read_as_their_lines_do_one_by_one(read):
    lines = [STEP.replace("0 1 1.5", f"{k} {k + 1 + k % 2} {k}.5") for k in range(300)]
    assert_same(read("".join(lines)).table, read("\n".join(lines)).table)
    lines[200:202] = [STEP.replace(" 400", ""), STEP.replace("400", "400 7")]
    with pytest.raises(InputError, match=":201: the line is cut short"):
        read("".join(lines))
    lines[200:202] = [STEP, STEP.replace("400", "nan")]
    with pytest.raises(InputError, match=":202: NaN"):
        read("".join(lines))


def test_a_pipe_is_read_like_a_file(read, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=(CLEAN,), daemon=True).start()
    assert_same(read_graph(pipe).table, read(CLEAN).table)


def test_titles_and_unknown_tags_are_named_and_counted(read):
    graph = read("Run 3, lab\n" + CLEAN + "ROBOTLASER1 0 1\n" * 2 + "VERTEX_SE2 9 0 0 0\nFIX 2\n")
    assert_same(graph.table, read(CLEAN).table)
    assert graph.warnings == (
        "skipped 1 line with the unknown tag 'Run' (first on line 1)",
        "skipped 2 lines with the unknown tag 'ROBOTLASER1' (first on line 6)",
        "skipped vertex lines whose frame no edge names: 1, from id 9",
        "skipped FIX frames without a vertex line to hold them at: 1, from id 2",
    )


def test_endless_unknown_tags_are_counted_together(read):
    warnings = read(CLEAN + "".join(f"tag{k} 1\n" for k in range(100))).warnings
    assert len(warnings) == 21
    assert warnings[-1].startswith("skipped 80 lines with other unknown tags")


@pytest.mark.parametrize(
    ("ends", "kinds"),
    [(["0 1", "0 900", "1 905", "1 2", "0 2"], [0, 2, 2, 0, 1]), (["0 10", "10 20"], [1, 1])],
)
def test_frames_that_are_only_seen_and_numbered_apart_are_landmarks(read, ends, kinds):
    assert read("".join(STEP.replace("0 1 ", f"{e} ") for e in ends)).table.kinds.tolist() == kinds


def test_fix_follows_the_listed_edges_and_holds_its_frame_at_the_vertex(read):
    graph = read("FIX 1\nVERTEX_SE2 1 691234.567 5334567.891 0\n" + STEP)
    assert graph.listed == 1
    assert graph.table.ends.tolist() == [[0, 1], [WORLD, 1]]
    assert graph.table.poses[1, :2].tolist() == [691234.567, 5334567.891]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("EDGE_SE2 1 2 nan 0 0 1 0 0 1 0 1", "NaN or infinity in the pose"),
        ("EDGE_SE2 1 2 0 0 inf 1 0 0 1 0 1", "NaN or infinity in the pose"),
        ("EDGE_SE2 1 2 0 0 0 1e999 0 0 1 0 1", "NaN or infinity in the information"),
        ("VERTEX_SE2 1 nan 0 0", "NaN or infinity"),
        ("EDGE_SE2 1 2 0 0 0 -1 0 0 1 0 1", "a negative variance"),
        ("EDGE_SE2_MIXTURE 1 2 1 EDGE_SE2 -1 1 2 0 0 0 1 0 0 1 0 1", "a negative weight"),
        ("EDGE_SE2_MIXTURE 1 2 0", "no hypotheses"),
        ("EDGE_SE2_MIXTURE 1 2 999999999999", "999999999999 hypotheses, over the limit of 1024"),
        ("EDGE_SE2_MIXTURE 1 2 2 EDGE_SE2 1 1 2 0 0 0 1 0 0 1 0 1", "the line is cut short"),
        ("EDGE_SE2_MIXTURE 1 2 1 7 1 1 2 0 0 0 1 0 0 1 0 1", "a hypothesis starts with '7'"),
        ("EDGE_SE2 2 2 0 0 0 1 0 0 1 0 1", "an edge from frame 2 to itself"),
        ("EDGE_SE2 1 2 0 0 0", "the line is cut short: EDGE_SE2 takes 11 values here, not 5"),
        ("EDGE_SE2_MIX", "the line is cut short"),
        ("VERTEX_SE2", "the line is cut short"),
        ("EDGE_SE2 1 2 0 0 0 1 0 0 0 1 0 0 0 1", "the line is too long"),
        ("EDGE_SE2 1 2 one 0 0 1 0 0 1 0 1", "'one' is not a number"),
        ("EDGE_SE2 1 2 1_0 0 0 1 0 0 1 0 1x", "'1x' is not a number"),
        ("EDGE_SE2 -1 2 0 0 0 1 0 0 1 0 1", "the frame id '-1' is not an integer"),
        (f"EDGE_SE2 1 {2**64} 0 0 0 1 0 0 1 0 1", "the frame id .* is not an integer"),
        ("EDGE_SE2 1 6.98959E+18 0 0 0 1 0 0 1 0 1", "the frame id .* is not an integer"),
        ("EDGE_SE2 1 2 0 0 0 2,500 0 0 1 0 1", "'2,500' on line 3 has .* a thousands separator"),
        (f"EDGE_SE3:QUAT 1 2 0 0 0 0 0 0 1 {IDENTITY}", "2D mixed with 3D: .* line 1 is 2D"),
        (f"EDGE_SE2_MIXTURE 1 2 1 EDGE_SE3:QUAT 1 1 2 0 0 0 0 0 0 1 {IDENTITY}", "2D mixed"),
        ("x" * (text.MAX_LINE_LENGTH + 1), "the line is longer than the limit"),
    ],
    ids=lambda value: value[:40],
)
def test_a_bad_line_is_refused_by_file_line_and_cause(read, line, cause):
    with pytest.raises(InputError, match=f"mon répertoire.g2o:3: {cause}"):
        read(f"{STEP}\n{line}\n{STEP}")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", ": the file is empty"),
        (b"# nothing\nVERTEX_SE2 0 0 0 0\n", ": no edges"),
        (b"\x89MCAP0\r\n\x01", ": no edges; skipped 1 line with the unknown tag"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], ": the gzip data is damaged or cut short"),
        (f"EDGE_SE3:QUAT 1 2 0 0 0 0 0 0 0 {IDENTITY}".encode(), ":1: a zero quaternion"),
        (b"EDGE2 0 1 1 0 0 1 0 1 1 0 0\nEDGE2 1 2 1 0 0", ":2: the line is cut short"),
        (b"EDGE2 0 1 1 0 0\nEDGE2 1 2 1 0 0 1 0 1 1 0 0", ":2: .* line 1 is cut short"),
        (b"EDGE2 0 1 1 0 1 1 0 0\n" * 2 + b"EDGE2 1 1 2 0 2 1 0 0", ":3: the line is cut short"),
        (b"ODOMETRY 0 1 1 0 1 1 0 0\nODOMETRY 1 1 2 0", ":2: the line is cut short"),
        (gzip.compress(b"\n" * 2**20, mtime=0) * 5, ": more lines than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_name_and_cause(read, content, cause):
    with pytest.raises(InputError, match=f"répertoire.g2o{cause}"):
        read(content)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"gone\.g2o: cannot read: No such file"):
        read_graph(tmp_path / "gone.g2o")
    with pytest.raises(InputError, match="cannot read: Is a directory"):
        read_graph(tmp_path)


def test_hypotheses_are_limited_across_the_file(read, monkeypatch):
    monkeypatch.setattr(draft, "MAX_FILE_HYPOTHESES", 2)
    with pytest.raises(InputError, match=":3: more hypotheses than the limit of 2"):
        read(CLEAN)


@pytest.mark.parametrize("line", ["VERTEX_SE2 {} 0 0 0", "FIX {}"])
def test_frames_that_are_only_declared_are_limited_too(read, monkeypatch, line):
    monkeypatch.setattr(draft, "MAX_FRAMES", 2)
    with pytest.raises(InputError, match=":3: more frames than the limit of 2"):
        read("\n".join(map(line.format, range(5))))


SEEDS = [
    CLEAN + "FIX 0\nEDGE_SE2_XY 0 9 1 1 1 0 1\nEDGE_SE2_SWITCHABLE 2 0 7 0 0 0 1 0 0 1 0 1\n",
    "EDGE3 1 2 1 0 0 0 0 1\nPARAMS_SE3OFFSET 0 1 0 0 0 0 1 0\n"
    "VERTEX_SE3:QUAT 1 0 0 0 0 0 0 1\nFIX 1\n"
    f"EDGE_SE3_PRIOR 1 0 1 2 3 0 0 0 1 {IDENTITY}\nEDGE_SE3_TRACKXYZ 1 5 0 1 2 3 1 0 0 1 0 1\n",
    "ODOMETRY 0 1 1 0 2 1 0 0 0 1 0\nLANDMARK 1 2 0 1 0 1 2 3\nEDGE2 1 1 2 1 1 1 0 0\n",
]
ODD_FIELDS = ["", "\n", "0", "-1", "nan", "1e308", "1e-320", str(WORLD), "9" * 5000, "²", '"', ","]


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@pytest.mark.filterwarnings("error")
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 99), st.sampled_from(ODD_FIELDS) | st.text(max_size=3))),
)
def test_a_mangled_file_is_read_soundly_or_refused(read, seed, edits):
    fields = re.split(r"( |\n)", seed)
    for position, field in edits[:3]:
        fields[2 * position % len(fields)] = field
    try:
        table = read("".join(fields)).table
    except InputError as refusal:
        assert "répertoire.g2o" in str(refusal)
        assert len(str(refusal)) < 600
    else:
        assert np.isfinite(table.information).all()
        np.testing.assert_allclose(np.linalg.norm(table.poses[:, 3:], axis=1), 1)
