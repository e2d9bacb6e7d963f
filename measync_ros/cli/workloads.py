"""One generated problem for each kind of work that can run on a GPU."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product

import numpy as np
from scipy.spatial.transform import Rotation

from measync_ros.arrays import Floats
from measync_ros.backends.synchronizer import Synchronizer
from measync_ros.graph.checks import tabulate
from measync_ros.graph.edges import WORLD, Edge, Hypothesis
from measync_ros.graph.table import EdgeTable
from measync_ros.sensors.scans.correlation import Field, SearchWindow, Volume, sample_of
from measync_ros.sensors.scans.submap_index import COARSE
from measync_ros.sensors.scans.surfaces import surface_of
from measync_ros.sensors.scans.volumes import best_peaks
from measync_ros.settings import Settings
from measync_ros.simulation import simulate
from measync_ros.simulation.views import registrations

Work = Callable[[str], Floats]  # from a `device` setting to numbers that should not depend on it


@dataclass(frozen=True)
class Workload:
    """Large enough to go to the GPU, and a few seconds of one CPU core."""

    name: str
    prepare: Callable[[], Work]
    tolerance: float  # of each number, since a GPU rounds and sums in another order


def posterior(frames: int = 10_000) -> Work:
    """The positions of a long run, in m."""
    edges = simulate(frames).right_only()
    return lambda device: _solved(edges, Settings(device=device)).solution().poses[:, :3]


def population(views: int = 100) -> Work:
    """The positions of views with no odometry, from pairs of which 30% are wrong, in m."""
    edges = registrations(views)[0].edges
    return lambda device: _solved(edges, Settings(device=device)).solution().poses[:, :3]


def modes(objective: str, cameras: int = 50) -> Work:
    """The paper's problem: cameras of three orientations each. Their mean rotation matrices."""
    random = np.random.default_rng(0)
    truth = [Rotation.from_quat(random.normal(size=(3, 4))) for _ in range(cameras)]

    def edge(start: int, end: int, turns: list[Rotation]) -> Edge:
        return Edge([Hypothesis(start, end, [0, 0, 0, *t.as_quat()], np.eye(6)) for t in turns])

    edges = [edge(WORLD, 0, list(truth[0]))]
    for i, j in combinations(range(cameras), 2):
        edges.append(edge(i, j, [a.inv() * b for a, b in product(truth[i], truth[j])]))
    table = tabulate(edges).table

    def work(device: str) -> Floats:
        settings = Settings.model_validate(
            {"group": "so3", "objective": objective, "device": device}
        )
        clouds = _solved(table, settings).clouds()
        matrices = Rotation.from_quat(clouds.poses[:, 3:]).as_matrix()
        return np.add.reduceat(matrices * clouds.weights[:, None, None], clouds.offsets[:-1])

    return work


def scans(places: int = 200) -> Work:
    """The best scores of a scan that is looked for anywhere in each of many submaps."""
    angles = np.linspace(0, 2 * np.pi, 720)
    ranges = 6 + 2 * np.sin(3 * angles) + np.cos(7 * angles)
    points = np.column_stack((np.cos(angles), np.sin(angles))) * ranges[:, None]
    room = surface_of(points, np.zeros(2))
    anywhere, sample = SearchWindow(np.zeros(3), np.array([5, 5, np.pi])), sample_of(room, COARSE)
    volumes = [Volume(Field(room, COARSE), anywhere) for _ in range(places)]
    return lambda device: np.concatenate(
        [scores for _, scores in best_peaks(volumes, sample, 0.1, 4, device)]
    )


def _solved(edges: EdgeTable, settings: Settings) -> Synchronizer:
    sync = Synchronizer(settings)
    sync.extend(edges)
    sync.update(thorough=True)
    return sync


WORKLOADS = [
    Workload("posterior", posterior, 1e-3),
    Workload("population", population, 1e-2),
    Workload("sinkhorn", partial(modes, "sinkhorn"), 1e-2),
    Workload("mmd", partial(modes, "mmd"), 1e-2),
    Workload("scans", scans, 0.02),  # one point of a sample may fall into the next cell
]
