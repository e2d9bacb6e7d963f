"""Ids of the frames that are made here. Their top byte keeps them apart from a front-end's.

GTSAM's symbol keys have an ASCII letter there, and counters a zero.
"""

import hashlib

KEYFRAMES = 0xFE << 56  # plus a count
FIXES = 0xFD << 56  # plus a count: the robot between keyframes, when an absolute pose was taken
TAGS = 0xFC << 56  # plus a hash of the family above the tag's 32-bit id
OBJECTS = 0xFB << 56  # plus a hash of class and instance

_BODY = (1 << 56) - 1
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
        OBJECTS: f"object {body:014x}",
    }.get(range_of(frame), str(frame))


def _digest(text: str, size: int) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=size).digest(), "big")
