"""Writing g2o: a graph with all its hypotheses, or a solution with the chosen ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.estimates import Solution
from measync_ros.graph.edges import WORLD
from measync_ros.graph.table import EdgeTable
from measync_ros.io.atomic import write_files
from measync_ros.io.graphs.layouts import G2O_2D, G2O_3D, Layout, xy_yaw
from measync_ros.io.results import NUMBER, formatted

# GTSAM refuses a zero on the diagonal of an edge's information. This says as little.
_NEXT_TO_NO_INFORMATION = 1e-30


@dataclass(frozen=True)
class _Style:
    layout: Layout
    name: str  # follows VERTEX_ and EDGE_
    coordinates: Callable[[Floats], Floats]
    prior: str  # how a prior on a frame starts
    prior_preamble: str = ""


def _without_translation(poses: Floats) -> Floats:
    return np.pad(poses[:, 3:], ((0, 0), (3, 0)))


_SPATIAL_PRIOR = ("EDGE_SE3_PRIOR {} 0", "PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n")
_STYLES = {
    "se2": _Style(G2O_2D, "SE2", xy_yaw, "EDGE_PRIOR_SE2 {}"),
    "se3": _Style(G2O_3D, "SE3:QUAT", np.asarray, *_SPATIAL_PRIOR),
    "so3": _Style(G2O_3D, "SE3:QUAT", _without_translation, *_SPATIAL_PRIOR),
}


def write_graph(path: Path, table: EdgeTable, group: str) -> None:
    """Write every edge, as a mixture line if it has several hypotheses. Kinds are not kept."""
    write_files({path: _mixture_lines(table, _STYLES[group])})


def solution_lines(solution: Solution, table: EdgeTable, rows: Ints, group: str) -> Iterator[str]:
    """Plain g2o: a vertex for each frame, and an edge for each of the hypothesis `rows`."""
    style = _STYLES[group]
    ends, information = table.ends[rows], table.information[rows]
    absolute = ends[:, 0] == WORLD
    if absolute.any():
        yield style.prior_preamble
    information += (
        np.eye(6) * (information == 0) * ~absolute[:, None, None] * _NEXT_TO_NO_INFORMATION
    )

    order = np.argsort(solution.frames)
    poses = formatted(style.coordinates(solution.poses[order]))
    for frame, pose in zip(solution.frames[order].tolist(), poses, strict=True):
        yield f"VERTEX_{style.name} {frame} {pose}\n"
    measurements = _measurements(table.poses[rows], information, style)
    yield from dict.fromkeys(  # an exact repeat counts once
        f"{style.prior.format(j)} {text}\n" if i == WORLD else f"EDGE_{style.name} {i} {j} {text}\n"
        for (i, j), text in zip(ends.tolist(), measurements, strict=True)
    )


def _mixture_lines(table: EdgeTable, style: _Style) -> Iterator[str]:
    tag = f"EDGE_{style.name}"
    ends = [f"{i} {j}" for i, j in table.ends.tolist()]
    measurements = _measurements(table.poses, table.information, style)
    for start, stop in pairwise(table.offsets.tolist()):
        if stop - start == 1:
            yield f"{tag} {ends[start]} {next(measurements)}\n"
        else:
            hypotheses = (
                f"{tag} {NUMBER % table.weights[row]} {ends[row]} {next(measurements)}"
                for row in range(start, stop)
            )
            yield f"{tag}_MIXTURE {ends[start]} {stop - start} {' '.join(hypotheses)}\n"


def _measurements(poses: Floats, information: Floats, style: _Style) -> Iterator[str]:
    entries = style.layout.from_information(information)
    return formatted(np.hstack((style.coordinates(poses), entries)))
