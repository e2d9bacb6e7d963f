"""The paper's objectives, `sinkhorn` and `mmd`: every hypothesis of an edge is a mode."""

from measync_ros.solver.measures.objective import MeasureObjective

__all__ = ["MeasureObjective"]
