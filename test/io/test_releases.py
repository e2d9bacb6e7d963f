"""What a released node stored opens whole, in every mode, and is not solved anew.

In `release_ad85b80`, a node of that release mapped a simulated room with a lidar. It was then sent
two ambiguous steps that a loop leaves open, two open bridges, a false loop and an edge that was
withdrawn. The lifelong one also has a compacted stretch with a landmark that moved. Each journal
ends with two edges that came after its solution. `*.read.npz` is what that release read back.
"""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from measync_ros import Edge, Hypothesis, Kind, Settings
from measync_ros.cli import main
from measync_ros.io.bags import write_bag
from measync_ros.io.bags.sensors import messages_of
from measync_ros.io.state.checkpoints import decode_checkpoint, encode_checkpoint
from measync_ros.io.state.journal import Journal
from measync_ros.io.state.records import load_state
from measync_ros.io.state.saving import synchronizer_from
from measync_ros.sensors.scans.keyscans import keyscans_in
from measync_ros.simulation.lidar import Drive, Lidar, box, record

RELEASE = Path(__file__).with_name("release_ad85b80")
ROOM = np.concatenate([box(-2, -2, 9, 4), box(1, 1, 1, 1), box(4, -2, 1, 0.5), box(6, 0.5, 1, 1.5)])
COUNTERS = "population.", "decisions.", "search.", "hindsight.", "restart.", "exchange."
each_writer = pytest.mark.parametrize("writer", ["mapping", "lifelong"])


def opened(state, mode="mapping"):
    """The warning that the solution was dropped fails the test."""
    return synchronizer_from(Settings(group="se2", mode=mode), state, pytest.fail)


def assert_as_read(sync, path):
    with np.load(path) as read:
        assert [sync.edge_count, sync.backlog, sync.active_frames] == read["counts"].tolist()
        assert sync.noise_scale == pytest.approx(read["noise_scale"])
        for key in (key for key in read.files if "." in key):
            method, column = key.split(".")
            ours, theirs = getattr(getattr(sync, method)(), column), read[key]
            if theirs.dtype.kind == "f":
                np.testing.assert_allclose(ours, theirs, atol=1e-6, err_msg=key)
            else:
                assert ours.tolist() == theirs.tolist(), key


@each_writer
@pytest.mark.parametrize("mode", ["mapping", "lifelong", "localization"])
def test_a_map_gives_the_released_clouds_and_verdicts_without_an_update(writer, mode):
    state = load_state(RELEASE / writer / "map.measync")
    sync = opened(state, mode)
    assert (state.snapshot is not None) == (writer == "lifelong")
    assert not sync.busy
    assert_as_read(sync, RELEASE / writer / "map.read.npz")
    assert sorted(len(one.edges) for one in sync.ambiguities()) == [1, 1, 2]
    scans = [
        (s.frame, sum(len(f.points) for f in s.fans())) for s in keyscans_in(state.attachments)
    ]
    with np.load(RELEASE / writer / "map.read.npz") as read:
        assert np.array_equal(np.array(scans, np.uint64), read["scans"])


@each_writer
def test_a_journal_goes_on_from_its_solution_and_a_loop_picks_the_saved_runner_up(writer, tmp_path):
    (tmp_path / "journal").write_bytes((RELEASE / writer / "journal").read_bytes())
    with closing(Journal(tmp_path / "journal", "se2")) as journal:
        sync = opened(journal.recovered, writer)
    assert_as_read(sync, RELEASE / writer / "journal.read.npz")
    assert sync.clouds([2])[0].poses[:, 0] == pytest.approx([3, 2], abs=0.01)
    sync.add(Edge([Hypothesis(2, 3, [2, 0, 0, 0, 0, 0, 1], 1e4 * np.eye(6))], Kind.ODOMETRY))
    sync.update(thorough=True)
    assert sync.clouds([2])[0].poses[:, 0] == pytest.approx([2], abs=0.01)
    assert sync.clouds([7])[0].weights == pytest.approx([0.75, 0.25])


def test_a_solution_opens_without_the_counters_of_any_move_and_with_unknown_ones():
    state = load_state(RELEASE / "mapping" / "map.measync")
    checkpoint = decode_checkpoint(state.solution)
    arrays = {key: own for key, own in checkpoint.arrays.items() if not key.startswith(COUNTERS)}
    solution = encode_checkpoint(replace(checkpoint, arrays={**arrays, "gone.count": np.array(1)}))
    assert_as_read(opened(replace(state, solution=solution)), RELEASE / "mapping" / "map.read.npz")


def test_what_was_read_is_saved_again_under_the_same_keys():
    state = load_state(RELEASE / "lifelong" / "map.measync")
    released, ours = decode_checkpoint(state.solution).arrays, opened(state).checkpoint().arrays
    for key in (key for key in released if key in ours or not key.startswith(COUNTERS)):
        np.testing.assert_allclose(ours[key] * 1.0, released[key], atol=1e-9, err_msg=key)


@each_writer
def test_the_robot_is_localised_in_the_released_scans(writer, tmp_path):
    run = record(ROOM, Drive.through([(1, 0), (4, 0)]), Lidar(), np.random.default_rng(1))
    write_bag(tmp_path / "run.mcap", messages_of(run))
    settings = "mode=localization", "group=se2", "odometry_topic=/odom", "scan_topics=[/scan]"
    files = tmp_path / "run.mcap", "--map", RELEASE / writer / "map.measync", "--out", tmp_path
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["replay", *map(str, files), *(f"--set={each}" for each in settings)])
    assert np.loadtxt(tmp_path / "dense.tum")[-1, 1:3] == pytest.approx(run.truth[-1, :2], abs=0.25)
