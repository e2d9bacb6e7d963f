"""Writing a bag that `ros2 bag play` and `measync replay` read."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

from rosbags.rosbag2 import StoragePlugin, Writer

from measync_ros.errors import InputError
from measync_ros.io.atomic import storing
from measync_ros.io.bags.definitions import typestore
from measync_ros.io.bags.messages import BagMessage
from measync_ros.sensors.common.topics import MEASURES

_RECORDED_NAMES = {MEASURES: "/measync/relative_poses"}  # where the node listens by default


def write_bag(path: Path, messages: Iterable[BagMessage]) -> None:
    """Write a new folder, whole or not at all, with each message logged at its stamp.

    A path that ends in .mcap or .db3 gets the one file instead.
    """
    single = path.suffix in (".mcap", ".db3")
    if path.exists() and not single and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists already; a bag needs a new or empty folder")
    plugin = StoragePlugin.SQLITE3 if path.suffix == ".db3" else StoragePlugin.MCAP
    with storing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as scratch:
            draft = Path(scratch, path.stem or "bag")
            with Writer(draft, version=9, storage_plugin=plugin) as writer:
                _write(writer, messages)
            (draft / path.name if single else draft).replace(path)


def _write(writer: Writer, messages: Iterable[BagMessage]) -> None:
    connections = {}
    for message in messages:
        if message.topic not in connections:
            name = _RECORDED_NAMES.get(message.topic, message.topic)
            connections[message.topic] = writer.add_connection(
                name, message.type, typestore=typestore()
            )
        writer.write(connections[message.topic], message.stamp, message.data)
