"""The map as RViz markers: edges by verdict, doubtful particles by weight, and landmarks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from visualization_msgs.msg import Marker

from measync_ros.arrays import Floats, Ids, Ints
from measync_ros.estimates import Clouds, Solution, Verdicts
from measync_ros.graph.table import EdgeTable
from measync_ros.ros.cdr import Writer
from measync_ros.sensors.objects.landmarks import Landmark

# Okabe and Ito's colours, which the colour-blind can tell apart.
_GREEN, _ORANGE, _RED = (0.0, 0.62, 0.45), (0.9, 0.62, 0.0), (0.84, 0.37, 0.0)
_BLUE, _PURPLE = (0.34, 0.71, 0.91), (0.8, 0.47, 0.65)

DECIDED = 0.95  # the posterior from which a verdict is no longer drawn as doubtful
_LINE_WIDTH = 0.02  # m
_LANDMARK_SIZE = 0.2  # m
_PARTICLE_SIZE = 0.5  # m, at weight 1; a sphere's area follows its weight
_WEIGHT_STEPS = 10  # the spheres of one marker share a size, so weights are rounded up to these
_MAX_LABELS = 500  # each is a marker of its own, and RViz slows down with thousands


@dataclass(frozen=True)
class Shape:
    """The fields of a Marker that we use."""

    namespace: str
    type: int
    size: float
    colour: tuple[float, float, float]
    points: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    text: str = ""
    position: tuple[float, ...] = (0.0, 0.0, 0.0)
    action: int = Marker.ADD


def edge_shapes(edges: EdgeTable, verdicts: Verdicts, solution: Solution) -> Iterator[Shape]:
    """A line for each edge, between the ends of its chosen hypothesis, or else of its first."""
    rows = verdicts.offsets[:-1] + verdicts.chosen.clip(0)
    ends = edges.ends[rows]
    drawn = np.isin(ends, solution.frames).all(axis=1)
    accepted = (verdicts.chosen >= 0) & (verdicts.posteriors[rows] >= DECIDED)
    rejected = verdicts.none_posteriors >= DECIDED
    for name, colour, which in (
        ("accepted", _GREEN, accepted),
        ("doubtful", _ORANGE, ~accepted & ~rejected),
        ("rejected", _RED, rejected),
    ):
        points = solution.poses[_rows_of(ends[which & drawn].ravel(), solution), :3]
        if len(points):
            yield Shape(f"{name} edges", Marker.LINE_LIST, _LINE_WIDTH, colour, points)


def particle_shapes(clouds: Clouds) -> Iterator[Shape]:
    """A sphere for each particle of the clouds that have several."""
    counts = np.diff(clouds.offsets)
    doubtful = np.repeat(counts > 1, counts)
    steps = np.ceil(clouds.weights * _WEIGHT_STEPS).clip(1, _WEIGHT_STEPS)
    for step in np.unique(steps[doubtful]):
        size = _PARTICLE_SIZE * np.sqrt(step / _WEIGHT_STEPS)
        points = clouds.poses[doubtful & (steps == step), :3]
        yield Shape("particles", Marker.SPHERE_LIST, size, _BLUE, points)


def landmark_shapes(landmarks: Sequence[Landmark]) -> Iterator[Shape]:
    """A cube for each landmark that is more likely there than not, under its class or name."""
    shown = [each for each in landmarks if each.existence >= 0.5]
    if shown:
        points = np.array([each.pose[:3] for each in shown])
        yield Shape("landmarks", Marker.CUBE_LIST, _LANDMARK_SIZE, _PURPLE, points)
    for each in shown[-_MAX_LABELS:]:
        x, y, z = each.pose[:3]
        yield Shape(
            "names",
            Marker.TEXT_VIEW_FACING,
            _LANDMARK_SIZE,
            _PURPLE,
            text=each.class_id,
            position=(x, y, z + 1.5 * _LANDMARK_SIZE),
        )


def marker_array(shapes: list[Shape], now: int, frame_id: str) -> bytes:
    """A visualization_msgs/MarkerArray that replaces the one before it."""
    shapes = [Shape("", Marker.CUBE, 1.0, _BLUE, action=Marker.DELETEALL), *shapes]
    writer = Writer().put("I", len(shapes))
    for number, shape in enumerate(shapes):
        writer.header(now, frame_id).text(shape.namespace)
        writer.put("i", number, shape.type, shape.action)
        writer.put("d", *shape.position, 0, 0, 0, 1, *[shape.size] * 3).put("f", *shape.colour, 1)
        writer.put("i", 0, 0).put("?", False)  # lifetime, frame_locked
        writer.put("I", len(shape.points)).words(shape.points).put("I", 0)  # no colors
        writer.text("").header(0, "").text("").put("I", 0, 0)  # no texture, no uv_coordinates
        writer.text(shape.text)
        writer.text("").text("").put("I", 0).put("?", False)  # no mesh
    return writer.finished()


def _rows_of(frames: Ids, solution: Solution) -> Ints:
    order = np.argsort(solution.frames)
    return order[np.searchsorted(solution.frames, frames, sorter=order)]
