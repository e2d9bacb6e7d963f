"""The list of a map's tags and objects, and the clouds of those that are symmetric."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from measync_ros.arrays import Floats, Ids
from measync_ros.estimates import Clouds
from measync_ros.graph.edges import LIVES, Kind
from measync_ros.graph.table import offsets_of
from measync_ros.lie.matrices import matrix_of, pose_of
from measync_ros.sensors.common.ids import LANDMARKS, OBJECTS, TAGS, describe, range_of
from measync_ros.sensors.objects.records import Record
from measync_ros.sensors.objects.symmetry import ASYMMETRIC, group_of

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer
    from measync_ros.estimates import Solution
    from measync_ros.settings import Settings


@dataclass(frozen=True)
class Landmark:
    """A tag or an object in the likeliest solution."""

    frame: int
    class_id: str  # an object's likeliest; for any other landmark, its name
    existence: float
    sightings: int
    pose: Floats  # x y z qx qy qz qw


def landmarks_of(
    sync: Synchronizer, solution: Solution, records: Mapping[int, Record]
) -> list[Landmark]:
    """Those in the solution. One without a record exists if any of its edges is true."""
    edges, found = sync.edges(), []
    ends = edges.ends[edges.kinds[edges.owners()] == Kind.LANDMARK]
    sighted = set(np.setdiff1d(ends[:, 1], ends[:, 0]).tolist())
    rows = {
        frame: row
        for row, frame in enumerate(solution.frames.tolist())
        if frame in sighted or range_of(frame) in (TAGS, OBJECTS, LANDMARKS, LIVES)
    }
    judged = _judged(sync, np.array([frame for frame in rows if frame not in records], np.uint64))
    for frame, row in rows.items():
        pose = solution.poses[row]
        if (record := records.get(frame)) is None:
            found.append(Landmark(frame, describe(frame), *judged.get(frame, (1.0, 0)), pose))
        elif not record.gone:
            name, existence = (
                max(record.votes, key=record.votes.__getitem__),
                expit(record.log_odds),
            )
            found.append(Landmark(frame, name, float(existence), record.sightings, pose))
    return found


def with_equivalents(clouds: Clouds, records: Mapping[int, Record], settings: Settings) -> Clouds:
    """Each particle of a symmetric object is shared out among its equivalent poses."""
    orders = {
        k: (1, 1, own.orders[2]) if settings.solved_group == "se2" else own.orders
        for k, frame in enumerate(clouds.frames.tolist() if records else ())
        if (own := records.get(frame)) and own.orders != ASYMMETRIC
    }
    if not orders:
        return clouds
    poses, weights = (np.split(own, clouds.offsets[1:-1]) for own in (clouds.poses, clouds.weights))
    pruned = clouds.pruned.copy()
    for k, own_orders in orders.items():
        turns = group_of(own_orders).sample(settings.particles)
        kept = weights[k][: settings.particles // len(turns)]
        turned = matrix_of(poses[k][: len(kept)]).repeat(len(turns), 0)
        turned[:, :3, :3] = turned[:, :3, :3] @ np.tile(turns, (len(kept), 1, 1))
        poses[k], weights[k] = pose_of(turned), (kept / kept.sum() / len(turns)).repeat(len(turns))
        pruned[k] = max(1 - (1 - pruned[k]) * kept.sum(), pruned[k])
    return replace(
        clouds,
        offsets=offsets_of(np.array(list(map(len, weights)))),
        poses=np.concatenate(poses),
        weights=np.concatenate(weights),
        pruned=pruned,
    )


def _judged(sync: Synchronizer, frames: Ids) -> dict[int, tuple[float, int]]:
    """By frame: the probability that some edge to it is true, and how many are chosen."""
    if not len(frames):
        return {}
    verdicts = sync.verdicts()
    edges = sync.edges(verdicts.edges)
    targets, owners = edges.ends[:, 1], edges.owners()
    chosen = np.arange(len(targets)) - edges.offsets[owners] == verdicts.chosen[owners]
    order = np.argsort(targets, kind="stable")
    starts, stops = (np.searchsorted(targets[order], frames, side) for side in ("left", "right"))
    judged = {}
    for frame, start, stop in zip(frames.tolist(), starts, stops, strict=True):
        if len(rows := order[start:stop]):
            true = np.bincount(owners[rows] - owners[rows[0]], verdicts.posteriors[rows])
            judged[frame] = float(1 - np.prod(1 - true.clip(0, 1))), int(chosen[rows].sum())
    return judged
