"""The maps, each made by `measync replay` of the first part of a recording."""

from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path

import numpy as np

from bench.localization.trials import Trials
from bench.problems import DATA
from measync_ros import Settings
from measync_ros.arrays import Floats
from measync_ros.cli.replays import Replay
from measync_ros.io.bags import BagMessage, read_bag
from measync_ros.io.bags.reader import Bag
from measync_ros.io.bags.sensors import messages_of
from measync_ros.io.state.records import load_state
from measync_ros.io.state.saving import starting_state
from measync_ros.lie.planar import lifted
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.fields import SECOND
from measync_ros.settings.inputs import subscriptions
from measync_ros.settings.loading import load_settings
from measync_ros.simulation.warehouse import patrol, warehouse

_EXAMPLES = Path(__file__).resolve().parents[2] / "config" / "examples"


def mapped(
    messages: Sequence[BagMessage], until: float, settings: Settings, reference: Floats, out: Path
) -> Trials:
    """With the messages up to a stamp as the map, which is left in `out`."""
    first = [m for m in messages if m.stamp <= until or topics.is_static(m.topic)]
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        Replay(Path("run"), Bag(first, []), settings, starting_state(settings), 10).export(
            out, None
        )
    return Trials(messages, load_state(out / "map.measync"), settings, reference)


def _recorded(bag: Path, config: Path, reference: Path, share: float, out: Path) -> Trials:
    settings, rows = load_settings(config, ()), np.loadtxt(reference)
    messages = read_bag(bag, subscriptions(settings)).messages
    return mapped(messages, rows[int(share * len(rows)), 0] * SECOND, settings, rows, out)


def _lidar(name: str, out: Path) -> Trials:
    folder = DATA / "lidar" / name
    return _recorded(folder, _EXAMPLES / "lidar.yaml", folder / "reference.tum", 0.6, out)


def _room(name: str, out: Path) -> Trials:
    """The first of three laps is the map."""
    folder = DATA / "mishaps" / name
    return _recorded(folder / "run", folder / "settings.yaml", folder / "truth.tum", 1 / 3, out)


def _building(out: Path) -> Trials:
    folder = DATA / "bags" / "tags_building"
    return _recorded(folder, _EXAMPLES / "tags_building.yaml", folder / "reference.tum", 0.6, out)


def _warehouse(out: Path) -> Trials:
    """Mapped up to the towing. The starts are on another day's drive, with noise of its own."""
    first, second = warehouse(), patrol()
    second = replace(second, times=second.times + first.times[-1] + 1000)
    towed = int(np.isnan(first.odometry[:, 0]).argmax())
    messages = [m for m in messages_of(first) if m.stamp < first.stamps[towed]]
    messages += [m for m in messages_of(second) if not topics.is_static(m.topic)]
    stamps = np.r_[first.stamps[:towed], second.stamps] / SECOND
    reference = np.column_stack((stamps, lifted(np.vstack((first.truth[:towed], second.truth)))))
    settings = Settings(odometry_topic="/odom", scan_topics=["/scan"])
    return mapped(messages, first.stamps[towed], settings, reference, out)


CASES: dict[str, Callable[[Path], Trials]] = {
    **{name: partial(_lidar, name) for name in ("intel", "fr079", "csail")},
    "tags_building": _building,
    **{name: partial(_room, name) for name in ("clean", "tag_moved", "twin_tags")},
    "warehouse": _warehouse,
}
