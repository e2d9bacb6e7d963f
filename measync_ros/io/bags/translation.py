"""From a message as a bag defines it to CDR as we define it, field by field."""

import re
from collections.abc import Callable
from functools import lru_cache

from rosbags.convert.converter import migrate_message
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from measync_ros.io.bags.definitions import typestore
from measync_ros.sensors.common.topics import TRANSFORMS_TYPE

Translate = Callable[[bytes], bytes]

_TIMES = ("builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration")  # built into ROS 1
_RENAMED = {"rtabmap_ros/": "rtabmap_msgs/", "pose_graph_tools/": "pose_graph_tools_msgs/"}


def ros2_name(kind: str) -> str:
    """A type's name as ROS 2 has it."""
    if kind == "tf/tfMessage":
        return TRANSFORMS_TYPE
    kind = _renamed(kind)
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind


@lru_cache(maxsize=64)
def translator(kind: str, definition: str, ros1: bool = False) -> Translate:
    """A field that the bag lacks is zero. A message that cannot be translated comes out empty.

    CDR without a definition that can be read is taken to be in our layout.
    """
    ours = typestore()
    theirs = _store(kind, definition) if kind in ours.fielddefs else None
    if theirs is None:
        return (lambda _: b"") if ros1 else bytes
    layouts = ((name, fields) for name, (_, fields) in theirs.fielddefs.items())
    if not ros1 and all(ours.fielddefs.get(name, [[], []])[1] == own for name, own in layouts):
        return bytes
    decode = theirs.deserialize_ros1 if ros1 else theirs.deserialize_cdr
    plans: dict[str, object] = {}

    def translate(data: bytes) -> bytes:
        try:
            message = migrate_message(theirs, ours, kind, kind, plans, decode(data, kind))
            return bytes(ours.serialize_cdr(message, kind))
        except Exception:  # rosbags' generated decoders fail in many ways
            return b""

    return translate


def _store(kind: str, definition: str) -> Typestore | None:
    """Only the fields, in snake case as ROS 2 has them: ROS 1 has K, P and fromId."""
    store = get_typestore(Stores.EMPTY)
    try:
        types = {name: typestore().fielddefs[name] for name in _TIMES}
        types |= get_types_from_msg(_renamed(definition), kind)
        store.register(
            {
                name: ([], [(_snake_case(field), shape) for field, shape in fields])
                for name, (_, fields) in types.items()
            }
        )
        store.get_msgdef(kind)
    except (TypesysError, KeyError, ValueError, SyntaxError, RecursionError):
        return None
    return store if definition.strip() else None


def _renamed(text: str) -> str:
    """With today's names for the packages whose messages have moved."""
    for old, new in _RENAMED.items():
        text = text.replace(old, new)
    return text


def _snake_case(field: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", field).lower()
