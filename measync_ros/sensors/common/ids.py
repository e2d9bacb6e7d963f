"""Ids of the frames that are made here. Their top byte keeps them apart from a front-end's.

GTSAM's symbol keys have an ASCII letter there, and counters a zero.
"""

import hashlib

from measync_ros.errors import InputError
from measync_ros.graph.edges import LIVES, WORLD

KEYFRAMES = 0xFE << 56  # plus a count
FIXES = 0xFD << 56  # plus a count: the robot between keyframes, when an absolute pose was taken
TAGS = 0xFC << 56  # plus a hash of the family above the tag's 32-bit id
OBJECTS = 0xFB << 56  # plus a hash of class and instance
LANDMARKS = 0xF0 << 56  # plus its id in another stack

_BODY = (1 << 56) - 1
_MOST_ROBOTS = 128  # their symbols stay below the ranges above
_ANTENNA = 1 << 55  # among the fixes: not the robot, but its antenna


def range_of(frame: int) -> int:
    """The first id with the same top byte."""
    return frame & ~_BODY


def tag_frame(family: str, tag: int) -> int:
    """The same in every run and on every robot, so that maps merge at their tags."""
    return TAGS | _digest(family.removeprefix("tag"), 3) << 32 | tag & 0xFFFFFFFF


def object_frame(class_id: str, instance: str) -> int:
    """The same in every run and on every robot."""
    return OBJECTS | _digest(f"{class_id}\0{instance}", 7)


def numbered_frame(node: int, stack: int) -> int:
    """A node of the stack with that index in `graph_topics`, or if negative a shared landmark."""
    return LANDMARKS | -int(node) if node < 0 else stack << 32 | int(node)


def keyed_frame(robot: int, key: int, landmark: bool = False) -> int:
    """A key of pose_graph_tools as Kimera's own symbol: robot 0 has a0, a1… and robot 1 b0, b1…"""
    robot, key = int(robot), int(key)
    if _BODY < key < LANDMARKS:  # a symbol already
        return key
    if not 0 <= robot < _MOST_ROBOTS or key >> 48:
        raise InputError(f"robot {robot} with the key {key} is out of range")
    return (LANDMARKS | (robot + 1) << 48 if landmark else (ord("a") + robot) << 56) | key


def stack_of(*ends: int) -> int | None:
    """That given to `numbered_frame` for an edge's frames; None for those of `keyed_frame`."""
    frame = min(ends)
    return None if frame > _BODY else frame >> 32


def antenna_frame(fix: int) -> int:
    """From an id of `FIXES`."""
    return fix | _ANTENNA


def is_antenna(frame: int) -> bool:
    """Whether `antenna_frame` made it."""
    return range_of(frame) == FIXES and bool(frame & _ANTENNA)


def count_of(frame: int) -> int:
    """Of a keyframe, a fix or an antenna."""
    return frame & _ANTENNA - 1


def describe(frame: int) -> str:
    """A name for people."""
    body = frame & _BODY
    return {
        KEYFRAMES: f"keyframe {body}",
        FIXES: f"{'antenna' if is_antenna(frame) else 'fix'} {count_of(frame)}",
        TAGS: f"tag {body & 0xFFFFFFFF}",
        LIVES: f"twin of {body & 0xFFFFFFFF}",
        OBJECTS: f"object {body:014x}",
        LANDMARKS: f"landmark {body & (1 << 48) - 1}",
    }.get(range_of(frame), "WORLD" if frame == WORLD else str(frame))


def name_of(frame: int) -> str:
    """The same, to stand alone in a sentence."""
    return f"frame {frame}" if (name := describe(frame)).isdigit() else name


def _digest(text: str, size: int) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=size).digest(), "big")
