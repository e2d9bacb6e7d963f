"""How the results of two runs differ, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from scipy.spatial.transform import Rotation

from measync_ros.arrays import Floats
from measync_ros.graph.edges import WORLD
from measync_ros.graph.table import offsets_of
from measync_ros.io.result_folders import FrameResult, Results
from measync_ros.lie.matrices import matrix_of, pose_of
from measync_ros.report.accuracy import alignment
from measync_ros.sensors.common.ids import KEYFRAMES, describe, name_of, range_of
from measync_ros.settings import Settings

_BLUR = 0.005  # m: that of the transport plan, well below any limit that it is held against


@dataclass(frozen=True)
class Limits:
    """What `measync compare` takes as options."""

    position: float  # m
    angle: float  # degrees
    cloud: float  # of a cloud's spread
    probability: float
    missing: float  # a share


@dataclass(frozen=True)
class Check:
    """One aspect of the results. It has passed if it has no differences."""

    name: str
    compared: int
    differences: list[str]  # those beyond the limit, the worst first


def compare(expected: Results, got: Results, limits: Limits) -> list[Check]:
    """Other noise makes a map drift about its origin, so it also passes if it fits once aligned."""
    shared = [
        frame
        for frame, own in expected.frames.items()
        if frame in got.frames and own.anchor == got.frames[frame].anchor
    ]
    pairs = {frame: (expected.frames[frame], got.frames[frame]) for frame in shared}
    sure = {name_of(f): (a.poses[0], b.poses[0]) for f, (a, b) in pairs.items() if _sure(a, b)}
    clouds = {frame: pair for frame, pair in pairs.items() if not _sure(*pair)}
    sure |= _other_poses(expected, got)
    poses = np.array(list(sure.values())).reshape(-1, 2, 7)

    def geometry(motion: Floats) -> list[Check]:
        moved = {f: (a, b._replace(poses=_moved(motion, b.poses))) for f, (a, b) in clouds.items()}
        checks = _poses(list(sure), poses[:, 0], _moved(motion, poses[:, 1]), limits)
        return [*checks, _clouds(moved, limits)]

    checks = geometry(np.eye(4))
    anchors = {expected.frames[frame].anchor for frame in shared}
    if _differ(checks) and len(sure) > 2 and len(anchors) == 1 and WORLD not in anchors:
        aligned = geometry(alignment(poses[:, 1], poses[:, 0]))
        checks = checks if _differ(aligned) else aligned
    present = _frames(expected, got, limits)
    return [present, *checks, _pruned(pairs, limits), _verdicts(expected, got, limits)]


def _frames(expected: Results, got: Results, limits: Limits) -> Check:
    found = [
        f"{name_of(frame)} is anchored at {name_of(other.anchor)}, not {name_of(own.anchor)}"
        for frame, own in expected.frames.items()
        if (other := got.frames.get(frame, own)).anchor != own.anchor
    ]
    frames = [list(map(name_of, one.frames)) for one in (expected, got)]
    stamps = [[f"stamp {own.normalize():f}" for own in one.trajectory] for one in (expected, got)]
    absent = list(_absent("frames", frames, limits)) or _absent("poses", stamps, limits)
    return Check("frames", len(expected.frames), [*absent, *found])


def _absent(kind: str, names: list[list[str]], limits: Limits) -> Iterator[str]:
    expected, got = names
    for own, others, state in ((expected, set(got), "missing"), (got, set(expected), "new")):
        alone = [name for name in own if name not in others]
        if len(alone) > limits.missing * len(expected):
            some = ", ".join(alone[:3]) + ", …" * (len(alone) > 3)
            yield f"{state} {kind}, {len(alone)} of {len(own)}: {some}"


def _other_poses(expected: Results, got: Results) -> dict[str, tuple[Floats, Floats]]:
    """Those of the trajectories that the clouds do not cover, as in localization mode.

    Where they do, the clouds are the better test: the likeliest of two equal modes is arbitrary.
    """

    def holders(results: Results) -> dict[Decimal, set[int]]:
        by_pose: dict[bytes, set[int]] = {}
        for frame, cloud in results.frames.items():
            for pose in cloud.poses.round(6) + 0.0:
                by_pose.setdefault(pose.tobytes(), set()).add(frame)
        poses = results.trajectory.items()
        return {stamp: by_pose.get((own.round(6) + 0.0).tobytes(), set()) for stamp, own in poses}

    ours, theirs = holders(expected), holders(got)
    return {
        f"the pose at stamp {stamp}": (pose, got.trajectory[stamp])
        for stamp, pose in expected.trajectory.items()
        if stamp in theirs and not ours[stamp] & theirs[stamp]
    }


def _poses(names: list[str], expected: Floats, got: Floats, limits: Limits) -> list[Check]:
    metres, radians = _gaps(expected, got)
    degrees = np.degrees(radians)
    moved = [f"{names[k]} is {metres[k]:.3f} m off" for k in _worst(metres, limits.position)]
    turned = [f"{names[k]} is turned by {degrees[k]:.1f}°" for k in _worst(degrees, limits.angle)]
    return [Check("positions", len(names), moved), Check("angles", len(names), turned)]


def _clouds(pairs: dict[int, tuple[FrameResult, FrameResult]], limits: Limits) -> Check:
    """A cloud's spread is its distance from the nearest cloud that has just one of its poses."""
    frames, distances = list(pairs), _transport(list(pairs.values()))
    allowed = np.full(len(pairs), limits.position)
    for k, (own, _) in enumerate(pairs.values()):
        rows, columns = np.indices((len(own.weights),) * 2).reshape(2, -1)
        costs = np.hypot(*_gaps(own.poses[rows], own.poses[columns])).reshape(-1, len(own.weights))
        allowed[k] = max(allowed[k], limits.cloud * (costs @ own.weights).min())
    found = [
        f"the cloud of {name_of(frames[k])} is {distances[k]:.3f} m off in transport distance: "
        f"expected {_sketch(pairs[frames[k]][0])}; got {_sketch(pairs[frames[k]][1])}"
        for k in _worst(distances - allowed, 0.0)
    ]
    return Check("clouds", len(pairs), found)


def _transport(pairs: list[tuple[FrameResult, FrameResult]]) -> Floats:
    """Sinkhorn estimates of the 1-Wasserstein distance. A turn of 1 rad costs as much as 1 m."""
    distances = np.zeros(len(pairs))
    unequal = [k for k, pair in enumerate(pairs) if not _equal(*pair)]
    if not unequal:
        return distances
    from measync_ros.transport.cost import GroundCost  # only now, as it loads torch
    from measync_ros.transport.reported import Measures, divergences

    sides = []
    for clouds in zip(*(pairs[k] for k in unequal), strict=True):
        offsets = offsets_of(np.array([len(cloud.weights) for cloud in clouds]))
        weights = np.concatenate([cloud.weights / cloud.weights.sum() for cloud in clouds])
        sides.append(Measures(offsets, np.vstack([cloud.poses for cloud in clouds]), weights))
    plain = Settings(objective="sinkhorn", cost_power=1, sinkhorn_entropy=_BLUR)
    observed = np.tile(np.eye(6), (len(unequal), 1, 1))
    distances[unequal] = divergences(sides[0], sides[1], GroundCost(plain), observed)
    return distances


def _pruned(pairs: dict[int, tuple[FrameResult, FrameResult]], limits: Limits) -> Check:
    frames, shares = list(pairs), np.array([(a.pruned, b.pruned) for a, b in pairs.values()])
    found = [
        f"the cloud of {name_of(frames[k])} leaves out {shares[k, 1]:.2f} of its belief, "
        f"not {shares[k, 0]:.2f}"
        for k in _worst(np.diff(shares).ravel(), limits.probability)
    ]
    return Check("pruned weights", len(pairs), found)


def _verdicts(expected: Results, got: Results, limits: Limits) -> Check:
    """Which loops the scan matcher finds, and which edges are folded away, depends on timing."""
    changes, texts = [], []
    for key, own in expected.edges.items():
        if (other := got.edges.get(key)) is None:
            continue
        name, old, new = f"edge {own.number} ({_between(*key)})", own.posteriors, other.posteriors
        if len(old) != len(new):
            changes.append(1.0)
            texts.append(f"the hypotheses of {name} number {len(new)}, not {len(old)}")
        else:
            changes.append((np.abs(new - old).sum() + abs((new - old).sum())) / 2)
            texts.append(f"{name} has the posterior {_odds(new)}, not {_odds(old)}")
    found = [texts[k] for k in _worst(np.array(changes), limits.probability)]
    if not (expected.folded or got.folded):
        sent = [
            [_between(ends, k) for ends, k in one.edges if {*map(range_of, ends[0])} != {KEYFRAMES}]
            for one in (expected, got)
        ]
        found[:0] = _absent("edges", sent, limits)
    return Check("verdicts", len(expected.edges), found)


def _gaps(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The distance and the angle between poses."""
    turns = Rotation.from_quat(a[:, 3:]).inv() * Rotation.from_quat(b[:, 3:])
    return np.linalg.norm(a[:, :3] - b[:, :3], axis=1), turns.magnitude()


def _moved(motion: Floats, poses: Floats) -> Floats:
    return poses if (motion == np.eye(4)).all() else pose_of(motion @ matrix_of(poses))


def _worst(values: Floats, limit: float) -> list[int]:
    beyond = np.flatnonzero(values > limit)
    return list(beyond[np.argsort(-values[beyond], kind="stable")].tolist())


def _differ(checks: list[Check]) -> bool:
    return any(check.differences for check in checks)


def _sure(a: FrameResult, b: FrameResult) -> bool:
    return len(a.weights) == len(b.weights) == 1


def _equal(a: FrameResult, b: FrameResult) -> bool:
    return np.array_equal(a.weights, b.weights) and np.array_equal(a.poses, b.poses)


def _between(ends: tuple[tuple[int, int], ...], earlier: int) -> str:
    pairs = " or ".join(f"{describe(start)} → {describe(end)}" for start, end in ends)
    return pairs + f" #{earlier + 1}" * bool(earlier)


def _odds(posteriors: Floats) -> str:
    return " : ".join(f"{posterior:.2f}" for posterior in posteriors[:8])


def _sketch(cloud: FrameResult) -> str:
    x, y, z = cloud.poses[best := cloud.weights.argmax(), :3]
    count = f"{len(cloud.weights)} particles" if len(cloud.weights) > 1 else "1 particle"
    return f"{count}, with {cloud.weights[best]:.2f} at ({x:.2f}, {y:.2f}, {z:.2f})"
