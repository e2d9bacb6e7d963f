"""Saved state, the journal, and the atomic writing under both."""

import resource
import signal
import struct
import subprocess
import sys
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from measync_ros import WORLD, Edge, Hypothesis, InputError, Kind
from measync_ros.graph.checks import tabulate
from measync_ros.graph.overrides import Overrides
from measync_ros.graph.table import EdgeTable
from measync_ros.io.atomic import StorageError, require_folder, write_files
from measync_ros.io.state.journal import Journal
from measync_ros.io.state.records import (
    SavedMap,
    encode_record,
    encode_state,
    load_state,
    save_state,
)
from measync_ros.sensors.common.attachments import Attachment

VERSION_1 = Path(__file__).with_name("version_1.measync")
RELEASED = Path(__file__).with_name("release_0.1.0")  # by a node that drove 4 m, then closed a loop
INFORMATION = np.diag([1.0, 2, 3, 4, 5, 6])
TABLE = tabulate(
    [
        Edge([Hypothesis(WORLD, 0, [691234.567, 5334567.891, 0, 0, 0, 0, 1], INFORMATION)]),
        Edge(
            [
                Hypothesis(0, 2**63 + 1, [1, 2, 3, 0, 0, 0.6, 0.8], INFORMATION, 3),
                Hypothesis(0, 7, [1, 2, 3, 0.8, 0, 0, 0.6], np.diag([9, 9, 9, 0, 0, 0]), 1),
            ],
            Kind.LANDMARK,
            1_700_000_000_123_456_789,
        ),
    ]
).table
STATE = SavedMap(TABLE, "se3", {"next_keyframe": 2**62 + 1})
LARGE = TABLE.take(np.zeros(100, int))


def assert_same(first, second):
    assert (first.group, first.frontend) == (second.group, second.frontend)
    for column, values in vars(first.edges).items():
        assert values.tolist() == getattr(second.edges, column).tolist()


@contextmanager
def room_for(size):
    """The kernel fails any write that takes a file past `size` bytes, as a full disk would."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def recover(path):
    with closing(Journal(path, "se3")) as journal:
        return journal.recovered


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.measync"


def test_saved_state_loads_bit_for_bit(path):
    save_state(path, STATE)
    assert_same(load_state(path), STATE)


def test_a_file_of_version_1_still_loads():
    assert_same(load_state(VERSION_1), STATE)


def test_a_released_journal_holds_its_map_and_takes_newer_records(path):
    path.write_bytes((RELEASED / "journal").read_bytes())
    saved = load_state(RELEASED / "map.measync")
    assert np.diff(saved.edges.offsets).tolist() == [1, 1, 1, 1, 2]
    assert saved.frontend["latest"]["odom_T_body"] == [4, 0, 0, 0, 0, 0, 1]
    with closing(Journal(path, "se3")) as journal:
        assert_same(journal.recovered, saved)
        journal.append(TABLE, attachments=[Attachment("scan", b"\0\1")])
    assert path.read_bytes()[8:12] == struct.pack("<I", 2)
    joined = EdgeTable.joined([saved.edges, TABLE])
    assert_same(load_state(path), SavedMap(joined, "se2", saved.frontend))


def test_a_full_disk_during_the_migration_leaves_the_released_journal(path):
    path.write_bytes(released := (RELEASED / "journal").read_bytes())
    with pytest.raises(StorageError, match="cannot write"), room_for(1000):
        Journal(path, "se2")
    assert path.read_bytes() == released
    assert_same(recover(path), load_state(RELEASED / "map.measync"))


MIGRATOR = """
import resource, signal, sys
from pathlib import Path
from measync_ros.io.state.journal import Journal
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
Journal(Path(sys.argv[1]), "se2")
"""


def test_a_kill_in_the_middle_of_the_migration_leaves_the_released_journal(path):
    """The kernel ends the process, without any clean-up, at the new file's 1,001st byte."""
    path.write_bytes(released := (RELEASED / "journal").read_bytes())
    assert subprocess.run([sys.executable, "-Bc", MIGRATOR, path]).returncode == -signal.SIGXFSZ
    assert [draft.stat().st_size for draft in path.parent.glob(".*.part")] == [1000]
    assert path.read_bytes() == released
    assert_same(recover(path), load_state(RELEASED / "map.measync"))


def test_attachments_add_up_over_the_records(path):
    given = Attachment("scan", b"\0{\0"), Attachment("é\0", b""), Attachment("scan", b"last")
    save_state(path, SavedMap(TABLE, "se3", attachments=given[:2]))
    with closing(Journal(path, "se3")) as journal:
        journal.append(TABLE)
        journal.append(TABLE, attachments=given[2:])
    assert load_state(path).attachments == given


def test_a_newer_file_is_refused_as_such(path):
    content = encode_state(STATE)
    path.write_bytes(content[:8] + struct.pack("<I", 3) + content[12:])
    with pytest.raises(InputError, match=r"map\.measync: .* newer release: it has version 3"):
        load_state(path)


def test_any_changed_byte_and_any_cut_is_refused(path):
    content = encode_state(STATE)
    for at in [*range(12, 60), *range(60, len(content), 13), 0]:
        flipped = content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :]
        for damaged in (flipped, content[:at]):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match="damaged"):
                load_state(path)


def test_a_damaged_or_cut_solution_costs_no_edge_and_the_journal_goes_on_behind_it(path):
    content = encode_state(replace(STATE, solution=bytes(range(100))))
    for damaged in (content[:-1] + b"?", content[:-50], content[:-100]):
        path.write_bytes(damaged)
        assert_same(load_state(path), STATE)
        assert load_state(path).solution == damaged[len(content) - 100 :]
        with closing(Journal(path, "se3")) as journal:
            journal.append(TABLE)
        assert len(load_state(path).edges) == 4


def test_unsound_edges_are_refused_despite_a_right_checksum(path):
    poisoned = EdgeTable(**{**vars(TABLE), "poses": TABLE.poses * np.nan})
    save_state(path, SavedMap(poisoned, "se3"))
    with pytest.raises(InputError, match="damaged: NaN"):
        load_state(path)


def test_a_full_disk_leaves_the_earlier_state_and_no_litter(path):
    save_state(path, STATE)
    with pytest.raises(StorageError, match=r"map\.measync: cannot write"), room_for(4096):
        save_state(path, SavedMap(LARGE, "se3"))
    assert_same(load_state(path), STATE)
    assert list(path.parent.iterdir()) == [path]


def test_several_files_are_replaced_all_or_none(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    write_files({first: ["old"], second: b"old"})
    with pytest.raises(StorageError, match="second"), room_for(4096):
        write_files({first: ["new"], second: bytes(5000)})
    assert {file: file.read_text() for file in tmp_path.iterdir()} == {first: "old", second: "old"}


def test_an_unusable_folder_is_refused_and_a_new_one_is_not_made_yet(tmp_path, path):
    require_folder(tmp_path / "new" / "deeper")
    assert list(tmp_path.iterdir()) == []
    path.touch()
    with pytest.raises(InputError, match="cannot write there: Not a directory"):
        require_folder(path / "out")
    with pytest.raises(StorageError, match="cannot write"):
        save_state(path / "map.measync", STATE)


def test_the_journal_gives_back_its_edges_and_the_last_frontend_state(path):
    with closing(Journal(path, "se3")) as journal:
        assert len(journal.recovered.edges) == 0
        journal.append(LARGE)
        journal.restart(SavedMap(EdgeTable.joined([]), "se3", {"stale": True}))
        journal.append(TABLE.take(np.array([0])), STATE.frontend)
        journal.append(TABLE.take(np.array([1])))
    assert_same(recover(path), STATE)


def test_a_torn_append_is_dropped_kept_in_a_copy_and_written_over(path, caplog):
    record = encode_record(LARGE, {})
    half = len(record) // 2
    zeroed = record[:half].ljust(len(record), b"\0"), record[half:].rjust(len(record), b"\0")
    for tail in (
        record[:5],
        record[:32],
        record[:-1],
        bytes(4096),
        record[:9] + bytes(99),
        *zeroed,
    ):
        path.write_bytes(encode_state(STATE) + tail)
        with closing(Journal(path, "se3")) as journal:
            assert journal.torn_bytes == len(tail)
            assert_same(journal.recovered, STATE)
            journal.append(TABLE)
        assert len(load_state(path).edges) == 4
        copy = Path(caplog.messages[-1].partition("kept as ")[2])
        assert copy.read_bytes() == encode_state(STATE) + tail


def test_damage_before_the_end_is_refused_and_the_journal_is_left_alone(path):
    content = bytearray(encode_state(STATE) + 2 * encode_record(TABLE, {}))
    content[len(encode_state(STATE)) + 20] ^= 1  # a size, which now points past the end
    path.write_bytes(content)
    with pytest.raises(InputError, match="fails its checksum"):
        Journal(path, "se3")
    assert path.read_bytes() == content


def test_the_journal_goes_on_after_a_full_disk(path):
    with closing(Journal(path, "se3")) as journal:
        with pytest.raises(StorageError), room_for(4096):
            journal.append(LARGE)
        journal.append(TABLE, STATE.frontend)
    assert_same(load_state(path), STATE)


WRITER = """
import sys
from pathlib import Path
from measync_ros.io.state.journal import Journal
from measync_ros.io.state.records import load_state
edges, journal = load_state(Path(sys.argv[2])).edges, Journal(Path(sys.argv[1]), "se3")
while True:
    journal.append(edges)
    print(flush=True)
"""


def test_a_writer_holds_the_journal_and_its_kill_loses_nothing_it_acknowledged(path):
    command = [sys.executable, "-c", WRITER, path, VERSION_1]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
        try:
            acknowledged = len(writer.stdout.read(20))
            with pytest.raises(InputError, match="another process"):
                Journal(path, "se3")
        finally:
            writer.send_signal(signal.SIGKILL)
        acknowledged += len(writer.stdout.read())
    assert acknowledged >= 20
    assert len(recover(path).edges) - 2 * acknowledged in (0, 2)


def test_overrides_replace_earlier_ones_and_vanished_edges_add_up(path):
    with closing(Journal(path, "se3")) as journal:
        journal.append(TABLE, overrides=Overrides({0: -1, 1: 0}, frozenset({1})))
        journal.append(TABLE)
    with closing(Journal(path, "se3")) as journal:
        journal.append(TABLE, overrides=Overrides({1: 0}, frozenset({1, 2})))
    assert load_state(path).overrides == Overrides({1: 0}, frozenset({1, 2}))


@pytest.mark.parametrize("given", [{99: -1}, {0: 99}, {0: -2}, {"0": 0}])
def test_a_override_that_fits_no_edge_is_damage(path, given):
    save_state(path, SavedMap(TABLE, "se3", overrides=Overrides(given)))
    with pytest.raises(InputError, match="fits no edge"):
        load_state(path)
