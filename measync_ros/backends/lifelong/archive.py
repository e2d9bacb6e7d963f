"""What is left of the edges that have been folded away."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import blake2b

import numpy as np

from measync_ros.arrays import Ids, Ints
from measync_ros.backends.lifelong.index import Index
from measync_ros.backends.lifelong.register import Register
from measync_ros.graph.overrides import content_of
from measync_ros.graph.table import EdgeTable


@dataclass(frozen=True)
class LandmarkInstances:
    """The places of one landmark's id. Each is a frame to the solver."""

    frames: tuple[int, ...]  # oldest first. The very first has the landmark's own id.
    born: int  # how many there have ever been
    visits: tuple[int, ...]  # the latest that folded sightings were of, none twice in a row
    shown: tuple[int, ...]  # those that are there now; the first answers to the landmark's id


@dataclass(frozen=True)
class Archive:
    """`register` and `digests` grow with time, so they pass to the next archive uncopied."""

    summary: EdgeTable = field(default_factory=lambda: EdgeTable.joined([]))  # sure and consistent
    register: Register = field(default_factory=Register)
    digests: Index = field(default_factory=Index)  # of the folded edges, to know their repeats
    least_noise: float = 0.0  # the noise scale at the first compaction
    noise_unit: float = 1.0  # that at the last one, if it was above 1
    closed: int = -1  # the row of the latest frame at which a folded edge closed a cycle
    # Of the ids that have had several.
    instances: Mapping[int, LandmarkInstances] = field(default_factory=dict)
    bound: Mapping[int, int] = field(default_factory=dict)  # by edge: the instance that it sighted


@dataclass(frozen=True)
class Snapshot:
    """All that the first `count` edges amount to."""

    archive: Archive
    held: EdgeTable  # those that are not folded
    numbers: Ints  # (held,), rising
    count: int


def digests_of(table: EdgeTable) -> Ids:
    """The same for an edge and its exact repeats."""
    digests = (blake2b(content_of(table, k), digest_size=8).digest() for k in range(len(table)))
    return np.frombuffer(b"".join(digests), "<u8")
