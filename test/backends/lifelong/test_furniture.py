"""Scans in lifelong mode."""

import numpy as np

from bench.furniture import CRATE, TABLE, Mapped, recording
from measync_ros.io.state.records import load_state, save_state
from measync_ros.io.state.saving import state_of
from measync_ros.sensors.common.ids import count_of
from measync_ros.sensors.frontend import Frontend


def test_old_scans_go_and_so_does_a_crate_that_is_gone(tmp_path):
    run = recording(laps=7, furnished=5, seed=0)
    mapped = Mapped.of(run, "lifelong")
    kept, count = {count_of(scan.frame) for scan in mapped.scans}, mapped.sync.frame_count
    assert {*range(1, 45), *range(count - 45, count - 1)} <= kept  # the first lap and the last
    assert len(kept) < count - 50
    assert mapped.errors(run).max() < 0.06
    assert mapped.occupied(CRATE) == 0
    assert mapped.occupied(TABLE) > 100
    assert Mapped.of(recording(laps=1, furnished=1, seed=0), "lifelong").occupied(CRATE) > 20

    save_state(tmp_path / "map", state_of(mapped.sync, mapped.frontend))
    state = load_state(tmp_path / "map")
    again = Frontend(mapped.sync.settings, state.inputs)
    for scans in again.sensors[-1].loops.submaps.runs:  # none spans a gap
        assert np.diff([scan.frame - scans[0].frame for scan in scans]).max(initial=0) < 5
    assert len(again.sensors[-1].loops.submaps.scans()) == len(mapped.scans)
