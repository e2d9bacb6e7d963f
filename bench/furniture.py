"""A lidar's laps of a room from which a crate is taken, fed to the front-end as in the node."""

from dataclasses import dataclass, replace

import numpy as np

from measync_ros import Settings, Synchronizer
from measync_ros.arrays import Floats
from measync_ros.io.bags.sensors import messages_of
from measync_ros.lie.planar import flattened
from measync_ros.sensors.frontend import Frontend
from measync_ros.sensors.scans.grid import OCCUPIED, occupancy_of
from measync_ros.sensors.scans.keyscans import Keyscan, keyscans_in
from measync_ros.sensors.scans.thinning import drawn
from measync_ros.simulation.lidar import Drive, Lidar, Recording, box, record

CRATE, TABLE = (-1.8, 1.0, 0.8, 0.8), (2.0, 1.0, 1.5, 1.0)  # x, y, width, depth
_ROOM = np.concatenate([box(-2.5, -2, 9.5, 7), box(*TABLE), box(3, -2, 1, 0.5), box(6, 3, 1, 2)])
_LAP = [(5, 0), (5, 3), (0, 3), (0, 0)]
_BATCH = 30  # messages between two updates


def recording(laps: int, furnished: int, seed: int) -> Recording:
    """The crate is there for the first `furnished` laps."""
    drive, lidar = Drive.through([(0, 0), *_LAP * laps]), Lidar(beams=180)
    rng, walls = np.random.default_rng(seed), np.concatenate([_ROOM, box(*CRATE)])
    run, stop = record(_ROOM, drive, lidar, rng, 0.3), drive.times[-1] * furnished / laps
    early = [lidar.ranges(walls, drive, time, rng) for time in run.times[run.times < stop]]
    return replace(run, ranges=np.vstack([*early, run.ranges[len(early) :]]))


@dataclass(frozen=True)
class Mapped:
    frontend: Frontend
    sync: Synchronizer

    @staticmethod
    def of(run: Recording, mode: str) -> "Mapped":
        settings = Settings(odometry_topic="/odom", scan_topics=["/scan"], mode=mode)
        frontend, sync = Frontend(settings), Synchronizer(settings)
        messages, found = [(each.topic, each.decode()) for each in messages_of(run)], []
        for start in range(0, len(messages), _BATCH):
            sync.extend(frontend.feed(messages[start : start + _BATCH], found).edges)
            sync.update()
            found = [loop for job in frontend.jobs(sync) if (loop := job())]
        sync.extend(frontend.finish().edges)
        sync.update(thorough=True)
        return Mapped(frontend, sync)

    @property
    def scans(self) -> list[Keyscan]:
        """Those that a saved map has."""
        return keyscans_in(self.frontend.robot.attachments)

    def errors(self, run: Recording) -> Floats:
        """Of each robot frame in m, with no alignment."""
        stamps = self.frontend.timeline.stamps
        truth = run.truth[np.searchsorted(run.stamps, list(stamps.values()))]
        return np.hypot(*(flattened(self.sync.solution(stamps).poses) - truth)[:, :2].T)

    def occupied(self, thing: tuple[float, ...]) -> int:
        """How many of the grid's cells in and around a box are."""
        solution = self.sync.solution()
        grid = occupancy_of(drawn(self.scans, solution, self.sync), solution, 0.05)
        low = np.array(thing[:2]) - 0.2 - grid.corner
        (left, bottom), (right, top) = (np.array([low, low + thing[2:] + 0.4]) / 0.05).astype(int)
        return int((grid.cells[bottom:top, left:right] == OCCUPIED).sum())
