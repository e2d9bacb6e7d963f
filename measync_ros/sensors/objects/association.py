"""Objects without ids: which of those seen so far a detection may be.

This only gates, by dead reckoning. The objects in the gate compete as hypotheses of one edge.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # which loads `optimize` only on first use

from measync_ros.arrays import Floats
from measync_ros.graph.gating import gate
from measync_ros.lie.matrices import hat
from measync_ros.sensors.common.ids import object_frame
from measync_ros.sensors.odometry.keyframes import Reckoning

# Per m³. Where no known object has this density, the detection may well be a new one.
_NEW_DENSITY = 0.05
_NEGLIGIBLE = 1e-3  # of the best candidate's density
_MOST_CANDIDATES = 64


@dataclass(frozen=True)
class Position:
    """Of a detection, in the coordinates of its run."""

    mean: Floats  # (3,)
    covariance: Floats  # (3, 3), of the detection alone
    reckoning: Reckoning


@dataclass(frozen=True)
class Association:
    """What a detection is taken for."""

    frame: int  # the likeliest object, or a new one
    new: bool
    candidates: list[int]  # the known objects that it may be, likeliest first


class Instances:
    """The objects of one class. The first has the frame of the empty id."""

    def __init__(self, class_id: str, saved: Collection[int]) -> None:
        names = itertools.chain([""], (f"\0{number}" for number in itertools.count(1)))
        known, unused = itertools.tee(object_frame(class_id, name) for name in names)
        self._frames = (frame for frame in unused if frame not in saved)
        self._latest: dict[int, Position | None]  # None for an object of the saved map
        self._latest = dict.fromkeys(itertools.takewhile(saved.__contains__, known))

    def associate(self, detections: Sequence[Position]) -> list[Association]:
        """Those of one message, which are different objects."""
        run = detections[0].reckoning.run
        placed = {f: p for f, p in self._latest.items() if p and p.reckoning.run == run}
        anywhere = [frame for frame in reversed(self._latest) if frame not in placed]
        frames, known = list(placed), list(placed.values())
        costs = np.array([_costs(detection, known) for detection in detections])
        births = np.where(np.eye(len(detections)), -np.log(_NEW_DENSITY), np.inf)
        choices = scipy.optimize.linear_sum_assignment(np.hstack((costs, births)))[1].tolist()
        taken = [choice for choice in choices if choice < len(frames)]
        associations = []
        for detection, row, choice in zip(detections, costs, choices, strict=True):
            if new := choice >= len(frames):
                row[taken] = np.inf
            gated = np.isfinite(row) & (
                row <= (np.inf if new else row[choice]) - np.log(_NEGLIGIBLE)
            )
            candidates = [frames[k] for k in np.argsort(row, kind="stable") if gated[k]]
            frame = next(self._frames) if new else frames[choice]
            self._latest[frame] = detection
            candidates = (candidates + anywhere * new)[:_MOST_CANDIDATES]
            associations.append(Association(frame, new, candidates))
        return associations


def _costs(detection: Position, known: Sequence[Position]) -> Floats:
    """Minus the log density of the detection under each object; infinite outside the gate."""
    if not known:
        return np.zeros(0)
    drift = detection.reckoning.drift - np.array([each.reckoning.drift for each in known])
    drift *= np.sign(drift.trace(axis1=1, axis2=2))[:, None, None]  # a topic may lag another
    lever = np.hstack((np.eye(3), -hat(detection.mean)))
    covariance = np.array([each.covariance for each in known]) + detection.covariance
    covariance += lever @ drift @ lever.T
    innovations = (np.array([each.mean for each in known]) - detection.mean)[..., None]
    misfits = (innovations * np.linalg.solve(covariance, innovations)).sum((1, 2))
    costs = (misfits + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    return np.where(misfits < gate(3), costs, np.inf)
