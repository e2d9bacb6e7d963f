"""The same room, lap after lap: edges with their truth, as tags or a front-end's own give them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.mishaps import Drive
from measync_ros import Kind, Settings
from measync_ros.arrays import Floats
from measync_ros.frontends import Frontend
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.matrices import displacement, inverse, pose_of
from measync_ros.settings.loading import make_settings

TARGETS = ("first", "previous", "any")  # the lap to which a front-end closes its loops
_STEP = 0.4  # m between frames
_HALF_AXES = np.array([6.0, 3.5])  # m
_SWAY = 0.25  # m by which the path differs from lap to lap
_ODOMETRY, _LOOP = np.array([0.02, 0.02, 0.01]), np.array([0.02, 0.02, 0.005])  # m, m, rad
_LOOP_SHARE, _FALSE_SHARE, _DECOY_SHARE = 0.5, 0.05, 0.03


@dataclass(frozen=True)
class Run:
    """`truth` has the robot's `frames`, from the first."""

    edges: EdgeTable
    frames: list[int]
    truth: Floats  # (frames, 7)
    settings: Settings


def with_tags(drive: Drive) -> Run:
    """Through the front-ends."""
    settings = make_settings(drive.settings)
    frontend = Frontend(settings)
    edges = EdgeTable.joined([frontend.feed(drive.messages()).edges, frontend.finish().edges])
    stamps = frontend.timeline.stamps
    return Run(edges, list(stamps), drive.truth_at(list(stamps.values())), settings)


def with_loops(laps: int, target: str, seed: int) -> Run:
    """In the plane, with honest covariances. Some loops are false, and some steps have a decoy."""
    rng = np.random.default_rng(seed)
    per_lap = 2 * np.pi * np.sqrt(np.mean(_HALF_AXES**2)) / _STEP
    angles = 2 * np.pi * np.arange(round(laps * per_lap)) / per_lap
    sway = _SWAY * np.sin(2.37 * angles + rng.uniform(0, 6))[:, None]
    points = (_HALF_AXES + sway) * np.column_stack((np.sin(angles), -np.cos(angles)))
    ahead = np.gradient(points, axis=0)
    truth = _planar(np.column_stack((points, np.arctan2(ahead[:, 1], ahead[:, 0]))))
    truth = inverse(truth[0]) @ truth

    def edge(a: int, b: int, sigmas: Floats, kind: Kind, offsets: list[Floats]) -> EdgeTable:
        count, information = len(offsets), np.zeros((6, 6))
        information[[0, 1, 5], [0, 1, 5]] = sigmas**-2
        errors = _planar(rng.permutation(offsets) + rng.normal(0, sigmas, (count, 3)))
        return EdgeTable(
            np.array([0, count]),
            np.array([kind.value]),
            np.array([b * 10**9]),
            np.tile(np.array([a, b], np.uint64), (count, 1)),
            np.full(count, 1 / count),
            pose_of(inverse(truth[a]) @ truth[b] @ errors),
            np.tile(information, (count, 1, 1)),
        )

    def edges() -> Iterator[EdgeTable]:
        for frame in range(1, len(truth)):
            lap, right, wrong = int(frame / per_lap), np.zeros(3), rng.uniform(0.5, 1, 3)
            offsets = [right, wrong] if lap and rng.random() < _DECOY_SHARE else [right]
            yield edge(frame - 1, frame, _ODOMETRY, Kind.ODOMETRY, offsets)
            if lap and rng.random() < _LOOP_SHARE:
                back = {"first": lap, "previous": 1, "any": rng.integers(lap) + 1}[target]
                offset = 2 * wrong if rng.random() < _FALSE_SHARE else right
                yield edge(round(frame - back * per_lap), frame, _LOOP, Kind.LOOP_CLOSURE, [offset])

    frames = list(range(len(truth)))
    return Run(EdgeTable.joined(list(edges())), frames, pose_of(truth), Settings(group="se2"))


def _planar(rows: Floats) -> Floats:
    vectors = np.zeros((len(rows), 6))
    vectors[:, [0, 1, 5]] = rows
    return displacement(vectors)
