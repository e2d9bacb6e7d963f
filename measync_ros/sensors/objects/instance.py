"""One object: the belief in its existence and its class, and the way it faces."""

import math
from dataclasses import dataclass, field

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.sensors.objects.detections import Detection
from measync_ros.sensors.objects.symmetry import SymmetryGroup
from measync_ros.sensors.odometry.keyframes import Motion

GHOST = 0.1
"""A false object is reported this much less often than a true one, and with this score."""

LIKELY = 0.9
"""The existence from which an object enters the graph."""

_MOST_LOG_ODDS = math.log(1e6)  # even the surest object may be taken away
_LEAST_SCORE = 0.01
_CONFUSION = 0.03  # the prior that an object is reported as one particular other class
_SAME_FACING = 1 + 2 * math.cos(0.5)  # the trace of a turn by 0.5 rad
_MOST_FACINGS = 16


@dataclass(frozen=True, eq=False)
class Seen:
    """A detection, and where it was made from."""

    topic: str
    motion: Motion
    body_T_sensor: Floats
    detection: Detection


@dataclass(eq=False)
class Facing:
    """One reading of an object's class and orientation, with the sum of the scores for it."""

    name: str
    axes: Floats  # (3, 3), in the filter's coordinates
    weight: float

    def agrees(self, orientation: Floats) -> bool:
        return bool(np.vdot(orientation, self.axes) > _SAME_FACING)


@dataclass(eq=False)
class Instance:
    """Views from one keyframe share their errors, so n of them count as √n."""

    number: int  # in order of birth
    variance: float  # of a sighting's position, for each axis, in m²
    novelty: float = 1.0  # the chance that it was overlooked until its birth, if it is new
    frame: int | None = None  # once it is in the graph
    slot: int = -1  # while it is in the filter
    votes: dict[str, float] = field(default_factory=dict)  # the scores so far, by class
    sightings: int = 0
    latest: list[Seen] = field(default_factory=list)  # of those, the first from each keyframe
    last_seen: int = -(10**9)  # a count of keyframes
    companions: set[int] = field(
        default_factory=set
    )  # the numbers of those seen in one view with it
    facings: list[Facing] = field(default_factory=list)
    shown: Facing | None = None  # the one that its edges agree with
    oriented: bool = False  # whether any sighting was more than a position
    earlier: float = math.log(GHOST)  # the log odds of existing, before this keyframe
    evidence: float = 0.0  # from this keyframe's views
    views: int = 0

    @property
    def log_odds(self) -> float:
        return min(self.earlier + self.evidence / math.sqrt(self.views or 1), _MOST_LOG_ODDS)

    @property
    def existence(self) -> float:
        return (1 + math.tanh(self.log_odds / 2)) / 2

    @property
    def class_id(self) -> str:
        """The likeliest."""
        return max(self.votes, key=self.votes.__getitem__)

    def likelihoods(self, names: list[str]) -> list[float]:
        """That it is reported as each of those classes."""
        total = sum(self.votes.values()) or 1.0
        return [max(self.votes.get(name, 0.0) / total, _CONFUSION) for name in names]

    def was_seen(self, topic: str, motion: Motion) -> bool:
        """From that keyframe."""
        keyframe = motion.keyframe
        return any(s.motion.keyframe is keyframe and s.topic == topic for s in self.latest[::-1])

    def hit(self, score: float, votes: dict[str, float]) -> None:
        self.evidence += math.log(max(score, _LEAST_SCORE) / GHOST)
        self.views += 1
        self.sightings += 1
        self.vote(votes)

    def miss(self, detection_probability: float) -> None:
        self.evidence += math.log((1 - detection_probability) / (1 - GHOST * detection_probability))
        self.views += 1

    def vote(self, votes: dict[str, float]) -> None:
        for name, vote in votes.items():
            self.votes[name] = self.votes.get(name, 0.0) + vote

    def end_keyframe(self) -> None:
        self.earlier, self.evidence, self.views = self.log_odds, 0.0, 0

    def absorb(self, other: "Instance") -> None:
        """The two were one object."""
        self.vote(other.votes)
        self.sightings += other.sightings
        self.last_seen = max(self.last_seen, other.last_seen)
        self.companions |= other.companions
        self.earlier = max(self.log_odds, other.log_odds, self.log_odds + other.log_odds)
        self.evidence, self.views = 0.0, 0

    def face(self, name: str, orientation: Floats, weight: float, group: SymmetryGroup) -> None:
        """Count a result towards the facing that it agrees with, or else begin another."""
        for known in self.facings:
            if known.name == name and known.agrees(near := group.nearest(orientation, known.axes)):
                known.axes, known.weight = near, known.weight + weight
                return
        self.facings.sort(key=lambda each: (each is not self.shown, -each.weight))
        self.facings[_MOST_FACINGS - 1 :] = [Facing(name, orientation, weight)]

    def is_misread(self, lead: float) -> bool:
        """Whether another facing has that many times the weight or the class of the one shown."""
        best, shown = self.likeliest_facing, self.shown
        if not (best and shown) or best is shown or shown.weight == math.inf:
            return False
        if best.name != shown.name:
            return self.votes[best.name] > lead * self.votes[shown.name]
        return best.weight > lead * shown.weight

    @property
    def likeliest_facing(self) -> Facing | None:
        """Among those of its likeliest class, if it has any."""
        name = self.class_id
        return max(self.facings, key=lambda each: (each.name == name, each.weight), default=None)
