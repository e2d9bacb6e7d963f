"""The real recordings, harder copies of them, and the score of a trajectory."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench.problems import DATA
from measync_ros.arrays import Floats, Ints
from measync_ros.io.bags import read_bag, write_bag
from measync_ros.io.bags.sensors import messages_of, mount_message, odometry_message, packed
from measync_ros.lie.planar import between, compose, flattened, lifted
from measync_ros.report.accuracy import aligned_error
from measync_ros.sensors.common.fields import SECOND, Message, raw_pose
from measync_ros.simulation.lidar import interrupted
from measync_ros.simulation.warehouse import warehouse

REAL = ("csail", "intel", "fr079", "killian")
_SAME_MOMENT = 0.01  # s
_SAME_SCAN = 1e-4  # s; intel's stamps come in bursts, and scans 5 ms apart can be 0.3 m apart


@dataclass(frozen=True)
class Run:
    """Scans, the odometry at each, and what to compare the result with."""

    stamps: Ints  # (scans,), ns
    odometry: Floats  # (scans, 3); NaN where it is lost
    scans: list[Message | None]  # None where there is only odometry
    mount: Floats  # base_T_lidar, x y θ
    reference: Floats  # TUM rows
    relations: Floats  # rows of stamp, stamp, x y θ

    def write(self, bag: Path) -> None:
        messages = [mount_message(int(self.stamps[0]), lifted(self.mount).tolist())]
        for stamp, pose, scan in zip(self.stamps.tolist(), self.odometry, self.scans, strict=True):
            messages.append(odometry_message(stamp, pose))
            if scan:
                time = replace(scan.header.stamp, sec=stamp // SECOND, nanosec=stamp % SECOND)
                header = replace(scan.header, stamp=time)
                messages.append(packed("/scan", replace(scan, header=header)))
        write_bag(bag, messages)

    def score(self, seconds: Floats, poses: Floats) -> tuple[float, float]:
        """Of `x y θ` rows: the aligned RMSE, and the relations' mean error or NaN."""
        ours, found = nearest(seconds, self.reference[:, 0])
        rmse = aligned_error(lifted(poses[ours[found]]), self.reference[found, 1:]).position
        ends, found = nearest(seconds, self.relations[:, :2], _SAME_SCAN)
        ends, relations = ends[found.all(1)], self.relations[found.all(1), 2:]
        misses = between(relations, between(poses[ends[:, 0]], poses[ends[:, 1]]))
        return rmse, np.hypot(*misses[:, :2].T).mean() if len(misses) else np.nan


def nearest(
    seconds: Floats, wanted: Floats, within: float = _SAME_MOMENT
) -> tuple[Ints, np.ndarray]:
    """Rows of the rising `seconds`, and whether each is the wanted moment."""
    rows = np.searchsorted((seconds[1:] + seconds[:-1]) / 2, wanted)
    return rows, np.abs(seconds[rows] - wanted) < within


def recorded(name: str) -> Run:
    folder = DATA / "lidar" / name
    messages = read_bag(folder).messages
    on = {topic: [m for m in messages if m.topic == topic] for topic in ("/tf", "/scan")}
    relations = folder / "relations.txt"
    return Run(
        np.array([message.stamp for message in on["/scan"]]),
        np.array([_planar(message.decode()) for message in on["/tf"]]),
        [message.decode() for message in on["/scan"]],
        _planar(messages[0].decode()),
        np.loadtxt(folder / "reference.tum"),
        np.loadtxt(relations) if relations.exists() else np.zeros((0, 5)),
    )


def simulated(seed: int) -> Run:
    run = warehouse(seed)
    scans = {m.stamp: m.decode() for m in messages_of(run) if m.topic == "/scan"}
    return Run(
        run.stamps,
        run.odometry,
        [scans.get(stamp) for stamp in run.stamps.tolist()],
        flattened(np.array(run.lidar.mount)),
        np.column_stack((run.stamps / SECOND, lifted(run.truth))),
        np.zeros((0, 5)),
    )


def _planar(transforms: Message) -> Floats:
    transform = transforms.transforms[0].transform
    return flattened(np.array(raw_pose(transform.translation, transform.rotation)))


def _backwards(run: Run) -> Run:
    """Played from its end, so the robot reverses and every loop closes from the other side."""
    mirror = run.stamps[0] + run.stamps[-1]
    reference, relations = run.reference[::-1].copy(), run.relations.copy()
    reference[:, 0] = mirror / SECOND - reference[:, 0]
    relations[:, :2] = mirror / SECOND - relations[:, :2]
    stamps = mirror - run.stamps[::-1]
    return Run(stamps, run.odometry[::-1], run.scans[::-1], run.mount, reference, relations)


def _sparse(run: Run) -> Run:
    return replace(run, scans=[None if k % 2 else scan for k, scan in enumerate(run.scans)])


def _cheap(run: Run) -> Run:
    rng = np.random.default_rng(0)
    noisy = (s.ranges * rng.normal(1, 0.01, len(s.ranges)).astype("f4") for s in run.scans)
    pairs = zip(run.scans, noisy, strict=True)
    return replace(run, scans=[replace(scan, ranges=r, range_max=6.0) for scan, r in pairs])


def _slipping(run: Run) -> Run:
    steps = between(run.odometry[:-1], run.odometry[1:])
    motion = np.hypot(steps[:, :1], steps[:, 1:2]) + np.abs(steps[:, 2:])
    noise = np.random.default_rng(0).normal(0, [0.08, 0.08, 0.06], steps.shape) * motion**0.5
    poses = [run.odometry[0]]
    for step in steps * [1.05, 1.05, 1.1] + noise:
        poses.append(compose(poses[-1], step))
    return replace(run, odometry=np.array(poses))


def _kidnapped(run: Run) -> Run:
    """Three times, a fiftieth of the run is missing, and the odometry goes on where it stopped."""
    odometry, count = run.odometry, len(run.scans)
    for start in count * np.arange(1, 4) // 4:
        odometry = interrupted(odometry, start, start + count // 50)
    return replace(run, odometry=odometry)


HARDER: dict[str, Callable[[Run], Run]] = {
    "backwards": _backwards,
    "half the scans": _sparse,
    "6 m of range, 1% noise": _cheap,
    "slipping wheels": _slipping,
    "three blackouts": _kidnapped,
}
