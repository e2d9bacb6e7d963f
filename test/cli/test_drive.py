import numpy as np

from measync_ros import WORLD, Edge, Hypothesis
from measync_ros.cli.drive import update_points
from measync_ros.graph.checks import tabulate


def test_a_batch_ends_after_the_loop_closures_of_its_last_frame():
    ends = [(WORLD, 0), (0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (1, 5), (8, 9)]
    edges = [Edge([Hypothesis(i, j, np.eye(7)[6], np.eye(6))]) for i, j in ends]
    table = tabulate(edges).table
    assert update_points(table, 3).tolist() == [0, 4, 8, 9]
    assert update_points(table, 1).tolist() == [0, 1, 2, 4, 5, 6, 8, 9]
    assert update_points(table, 10**30).tolist() == [0, 9]
