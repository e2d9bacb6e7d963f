"""What the front-ends take over from a saved map."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from measync_ros.errors import InputError
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.drafts import Candidate, Draft
from measync_ros.sensors.common.ids import FIXES, KEYFRAMES, OBJECTS, count_of, range_of
from measync_ros.sensors.common.timeline import Timeline
from measync_ros.sensors.gnss.geodesy import Datum
from measync_ros.sensors.odometry.factors import Factors
from measync_ros.sensors.odometry.keyframes import IDENTITY, Keyframe

_TIE_SIGMA = 1e-3  # m and rad: the tie is a definition, so it is tighter than any sensor

_Factor = Annotated[float, Field(ge=0.1, le=10)]


class _SavedKeyframe(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    frame: int = Field(ge=KEYFRAMES, lt=WORLD)
    stamp: int
    odom_T_body: list[float] = Field(min_length=7, max_length=7)
    odom_frame: str


class _State(BaseModel):
    """What the edges alone do not tell."""

    latest: _SavedKeyframe | None = None
    run_starts: list[tuple[int, int]] = []  # frame, stamp
    links: list[tuple[int, int]] = []  # start, stop: the edges that stand for another stack's links
    datum: Datum | None = None
    factors: tuple[_Factor, _Factor] = (1.0, 1.0)  # of the odometry's distances and turns


@dataclass(frozen=True)
class Memory:
    """Where to go on from."""

    next_keyframe: int
    next_fix: int
    latest: Keyframe | None  # to join new odometry to, if it has run on
    run_starts: dict[int, int]  # the stamps of keyframes that no odometry edge introduced
    loose_origin: int | None  # the map's origin, if the map has no absolute pose
    objects: frozenset[int]
    datum: Datum | None
    factors: Factors
    links: Sequence[tuple[int, int]]


def recall(saved: EdgeTable, state: dict[str, Any], earlier: Sequence[int] = ()) -> Memory:
    """From saved edges and what `state_of` gave, which may be missing.

    `earlier` are the frames of a compacted map, from its origin on.
    """
    try:
        known = _State.model_validate(state)
    except ValidationError as error:
        raise InputError(f"the saved odometry is damaged: {error.errors()[0]['msg']}") from None
    frames = {*saved.ends.ravel().tolist(), *earlier}
    made = {frame for frame in frames if frame >= OBJECTS}  # the lowest range that counts here
    last = known.latest
    latest = None
    if last and last.frame in frames and any(last.odom_T_body[3:]):
        latest = Keyframe(last.frame, last.stamp, np.array(last.odom_T_body), last.odom_frame)
    return Memory(
        _next_id(KEYFRAMES, made | {last.frame} if last else made),
        _next_id(FIXES, made),
        latest,
        {frame: stamp for frame, stamp in known.run_starts if frame in frames},
        int((earlier or saved.ends[0])[0]) if frames and WORLD not in frames else None,
        frozenset(frame for frame in made if range_of(frame) == OBJECTS),
        known.datum,
        Factors(*known.factors),
        known.links,
    )


def timeline_of(
    saved: EdgeTable, state: dict[str, Any], attachments: Sequence[Attachment] = ()
) -> Timeline:
    """That of a saved map."""
    timeline = Timeline.saved_in(attachments)
    for frame, stamp in recall(saved, state).run_starts.items():
        if frame not in timeline.stamps:
            timeline.mark(frame, stamp)
    timeline.add(saved)
    return timeline


def state_of(
    latest: Keyframe | None,
    run_starts: dict[int, int],
    datum: Datum | None,
    factors: Factors,
    links: Sequence[tuple[int, int]] = (),
) -> dict[str, Any]:
    """Fit for JSON."""
    keyframe = latest and vars(latest) | {"odom_T_body": latest.odom_T_body.tolist()}
    known = {"latest": keyframe, "run_starts": list(run_starts.items()), "datum": datum}
    return _State.model_validate(known | {"factors": astuple(factors), "links": links}).model_dump(
        mode="json"
    )


def tie(origin: int, stamp: int) -> Draft:
    """Absolute poses given for a saved map are in that map's coordinates, so WORLD is its origin.

    The edge may be false: poses in coordinates that the map has never seen outvote it.
    """
    same = Candidate(WORLD, origin, IDENTITY, np.eye(6) * _TIE_SIGMA**2)
    return Draft("the saved map", stamp, Kind.LOOP_CLOSURE, [same])


def _next_id(first: int, frames: set[int]) -> int:
    counts = (count_of(frame) + 1 for frame in frames if range_of(frame) == first)
    return first + max(counts, default=0)
