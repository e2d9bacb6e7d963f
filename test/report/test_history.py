import numpy as np
import pytest

from measync_ros import Edge, Hypothesis, Synchronizer, Update
from measync_ros.estimates import StopReason
from measync_ros.report import history


@pytest.mark.parametrize("expected", [None, 5000])
def test_a_long_run_keeps_few_evenly_spread_moments_and_exact_totals(monkeypatch, expected):
    monkeypatch.setattr(history, "MOST_TIMES", 1000)
    sync = Synchronizer()
    sync.add(Edge([Hypothesis(0, 1, np.eye(7)[6], np.eye(6))]))
    sync.update()
    record = history.History(expected)
    for number in range(5000):
        losses = (3.0, 2.0, 1.0) if number == 77 else (1.0,)
        record.record(sync, Update(StopReason.CONVERGED, 2, 0.5, losses))
    updates = [moment.update for moment in record.moments]
    assert 20 <= len(updates) <= 41
    assert updates == list(range(0, 5000, updates[1]))
    assert len(record.times) <= 1000
    assert (record.updates, record.iterations, record.seconds) == (5000, 10_000, 2500)
    assert (record.losses, record.losses_update) == ((3, 2, 1), 77)
