import numpy as np

from measync_ros import WORLD, Edge, Hypothesis, SolverError, Synchronizer
from measync_ros.cli.drive import drive, update_points
from measync_ros.graph.checks import tabulate


def test_a_batch_ends_after_the_loop_closures_of_its_last_frame():
    ends = [(WORLD, 0), (0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (1, 5), (8, 9)]
    edges = [Edge([Hypothesis(i, j, np.eye(7)[6], np.eye(6))]) for i, j in ends]
    table = tabulate(edges).table
    assert update_points(table, 3).tolist() == [0, 4, 8, 9]
    assert update_points(table, 1).tolist() == [0, 1, 2, 4, 5, 6, 8, 9]
    assert update_points(table, 10**30).tolist() == [0, 9]


def test_failed_updates_are_counted_and_told_once_and_lose_no_edge(capsys):
    class Faltering(Synchronizer):
        def update(self, budget=None, thorough=False):
            if self.edge_count in (2, 3):
                raise SolverError("out of memory")
            return super().update(budget, thorough)

    steps = [Edge([Hypothesis(k, k + 1, [1, 0, 0, 0, 0, 0, 1], np.eye(6))]) for k in range(5)]
    sync = Faltering()
    history = drive(sync, tabulate(steps).table, 1)
    assert (history.failures, history.updates) == (2, 4)
    assert capsys.readouterr().err.count("out of memory") == 1
    np.testing.assert_allclose(sync.solution().poses[:, 0], range(6), atol=1e-9)
