import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from measync_ros import WORLD, Edge, Hypothesis
from measync_ros.graph.checks import tabulate
from measync_ros.io.graphs.reader import read_graph
from measync_ros.io.graphs.writer import write_graph


@pytest.mark.parametrize(("group", "axes"), [("se2", [0, 1, 5]), ("se3", range(6))])
def test_a_written_graph_reads_back_the_same(tmp_path, group, axes):
    random = np.random.default_rng(1)
    mask = np.isin(range(6), axes)

    def hypothesis(i, j):
        root, tangent = random.normal(size=(6, 6)) * mask, random.normal(size=6) * mask
        pose = [*(5e6 * tangent[:3]), *Rotation.from_rotvec(tangent[3:]).as_quat()]
        return Hypothesis(i, j, pose, root.T @ root, random.random())

    ends = [[(0, 1)], [(1, 2), (1, 2)], [(WORLD, 2)], [(0, 2**63 + 1), (1, 7), (2, 7)]]
    table = tabulate([Edge([hypothesis(*pair) for pair in pairs]) for pairs in ends]).table
    write_graph(tmp_path / "graph.g2o", table, group)
    graph = read_graph(tmp_path / "graph.g2o")
    assert graph.group == group
    assert graph.table.ends.tolist() == table.ends.tolist()
    assert graph.table.offsets.tolist() == table.offsets.tolist()
    for column in ("weights", "poses", "information"):
        np.testing.assert_allclose(
            getattr(graph.table, column), getattr(table, column), rtol=1e-12, atol=1e-12
        )
