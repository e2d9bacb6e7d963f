"""A run of a few frames that passes through every compiled kernel."""

import numpy as np

from measync_ros.graph.edges import Edge, Hypothesis, Kind
from measync_ros.solver.population.trees import spanning_trees
from measync_ros.solver.population.triangles import triangle_links


def load_population_kernels() -> None:
    """Directly, since a whole search would delay every start."""
    ends, rows = np.array([[0, 1], [1, 2], [0, 2]]), np.arange(3)
    triangle_links(ends, rows)
    spanning_trees(ends, rows[None], 3)


def warm_up_batches() -> list[list[Edge]]:
    """Batches of edges: an open bridge, a cycle that settles it, and a loop that is false."""

    def edge(start: int, end: int, kind: Kind, *turns: float) -> Edge:
        poses = [[end - start, 0, 0, 0, 0, np.sin(turn / 2), np.cos(turn / 2)] for turn in turns]
        return Edge([Hypothesis(start, end, pose, 1e4 * np.eye(6)) for pose in poses], kind)

    return [
        [edge(0, 1, Kind.ODOMETRY, 0.0, 1.0), edge(1, 2, Kind.ODOMETRY, 0.0)],
        [edge(0, 2, Kind.LOOP_CLOSURE, 0.01)],
        [edge(2, 3, Kind.LANDMARK, 0.0, 1.0), edge(1, 3, Kind.LANDMARK, 0.01, 1.01)],
        [edge(2, 0, Kind.LOOP_CLOSURE, 3.0)],
    ]
