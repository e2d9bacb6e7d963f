"""The same room, lap after lap: edges with their truth, as tags or a front-end's own give them."""

from dataclasses import dataclass

import numpy as np

from bench.mishaps import Drive
from measync_ros import Kind, Settings
from measync_ros.arrays import Floats
from measync_ros.graph.checks import check
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.matrices import displacement, inverse, pose_of
from measync_ros.sensors.frontend import Frontend
from measync_ros.settings.loading import make_settings

TARGETS = ("first", "previous", "any")  # the lap to which a front-end closes its loops
_STEP = 0.4  # m between frames
_HALF_AXES = np.array([6.0, 3.5])  # m
PER_LAP = 2 * np.pi * np.sqrt(np.mean(_HALF_AXES**2)) / _STEP  # frames
LANDMARKS = 2**40  # the first one's id
_LANDMARK_COUNT, _IN_VIEW, _WALL = 12, 3.0, 1.5  # and m from the robot, and m from its path
_SIGHTING = np.array([0.03, 0.03, 0.03])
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
    """Some loops are false, and some steps have a decoy."""
    path, edges = _Path(laps, seed), []
    for frame in range(1, len(path.truth)):
        edges.append(path.step(frame))
        if (lap := int(frame / PER_LAP)) and path.rng.random() < _LOOP_SHARE:
            back = {"first": lap, "previous": 1, "any": path.rng.integers(lap) + 1}[target]
            old = round(frame - back * PER_LAP)
            edges.append(path.edge(old, frame, path.truth[frame], _LOOP, Kind.LOOP_CLOSURE))
    return path.run(edges)


def with_landmarks(laps: int, moves: int, seed: int) -> tuple[Run, dict[int, Floats]]:
    """With where each landmark ends up. At even intervals one moves by 0.5 to 1 m."""
    path, edges = _Path(laps, seed), []
    spots = (np.arange(_LANDMARK_COUNT) * PER_LAP / _LANDMARK_COUNT).astype(int)
    places = path.truth[spots] @ displacement([0, -_WALL, 0, 0, 0, 0])
    moments = ((np.arange(moves) + 0.5) * len(path.truth) / moves).astype(int).tolist()
    for frame in range(1, len(path.truth)):
        if frame in moments:
            shift = path.rng.uniform(0.5, 1) * path.rng.choice([-1, 1])
            k = path.rng.integers(_LANDMARK_COUNT)
            places[k] = places[k] @ displacement([shift, 0, 0, 0, 0, 0])
        edges.append(path.step(frame))
        distances = np.linalg.norm(places[:, :2, 3] - path.truth[frame, :2, 3], axis=1)
        for k in np.flatnonzero(distances < _IN_VIEW).tolist():
            edges.append(path.edge(frame, LANDMARKS + k, places[k], _SIGHTING, Kind.LANDMARK))
    return path.run(edges), {LANDMARKS + k: place[:2, 3] for k, place in enumerate(places)}


class _Path:
    """Laps of an oval in the plane, and edges along it with honest covariances."""

    def __init__(self, laps: int, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        angles = 2 * np.pi * np.arange(round(laps * PER_LAP)) / PER_LAP
        sway = _SWAY * np.sin(2.37 * angles + self.rng.uniform(0, 6))[:, None]
        points = (_HALF_AXES + sway) * np.column_stack((np.sin(angles), -np.cos(angles)))
        ahead = np.gradient(points, axis=0)
        truth = _planar(np.column_stack((points, np.arctan2(ahead[:, 1], ahead[:, 0]))))
        self.truth = inverse(truth[0]) @ truth

    def step(self, frame: int) -> EdgeTable:
        return self.edge(frame - 1, frame, self.truth[frame], _ODOMETRY, Kind.ODOMETRY)

    def edge(self, a: int, b: int, b_pose: Floats, sigmas: Floats, kind: Kind) -> EdgeTable:
        rng, offsets = self.rng, [np.zeros(3)]
        if kind != Kind.ODOMETRY and rng.random() < _FALSE_SHARE:
            offsets = [rng.uniform(1, 2, 3) * rng.choice([-1, 1], 3)]
        elif kind == Kind.ODOMETRY and a > PER_LAP and rng.random() < _DECOY_SHARE:
            offsets.append(rng.uniform(0.5, 1, 3))
        count, information = len(offsets), np.zeros((6, 6))
        information[[0, 1, 5], [0, 1, 5]] = sigmas**-2
        errors = _planar(rng.permutation(offsets) + rng.normal(0, sigmas, (count, 3)))
        return EdgeTable(
            np.array([0, count]),
            np.array([kind.value]),
            np.array([(a if kind == Kind.LANDMARK else b) * 10**9]),
            np.tile(np.array([a, b], np.uint64), (count, 1)),
            np.full(count, 1 / count),
            pose_of(inverse(self.truth[a]) @ b_pose @ errors),
            np.tile(information, (count, 1, 1)),
        )

    def run(self, edges: list[EdgeTable]) -> Run:
        frames = list(range(len(self.truth)))
        return Run(
            check(EdgeTable.joined(edges)).table, frames, pose_of(self.truth), Settings(group="se2")
        )


def _planar(rows: Floats) -> Floats:
    vectors = np.zeros((len(rows), 6))
    vectors[:, [0, 1, 5]] = rows
    return displacement(vectors)
