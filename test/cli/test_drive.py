import numpy as np

from measync_ros import Edge, Hypothesis, Settings, SolverError, Synchronizer
from measync_ros.cli.solve import solved
from measync_ros.graph.checks import tabulate
from measync_ros.io.state.records import SavedMap


def test_failed_updates_are_counted_and_told_once_and_lose_no_edge(capsys, monkeypatch):
    def faltering(sync, budget=None, thorough=False, update=Synchronizer.update):
        if sync.edge_count in (2, 3) and sync.settings.seed == 7:  # not while the kernels load
            raise SolverError("out of memory")
        return update(sync, budget, thorough)

    monkeypatch.setattr(Synchronizer, "update", faltering)
    steps = [Edge([Hypothesis(k, k + 1, [1, 0, 0, 0, 0, 0, 1], np.eye(6))]) for k in range(5)]
    session = solved(Settings(seed=7), SavedMap(tabulate(steps).table, "se3"), 1)
    assert (session.history.failures, session.history.updates) == (2, 4)
    assert capsys.readouterr().err.count("out of memory") == 1
    np.testing.assert_allclose(session.sync.solution().poses[:, 0], range(6), atol=1e-9)
