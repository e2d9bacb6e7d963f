"""A camera circles a mug. Where the handle is hidden, nothing tells its turn about the mug's axis.

    python examples/mug.py

A simulated matcher gives 12 hypotheses for each pair of nearby views. If both see the handle they
cluster on the truth; otherwise they lie all round the axis. Every one is a mode, so this is a job
for the `sinkhorn` objective.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from measync_ros import Cloud, Edge, Hypothesis, Settings, Synchronizer

VIEWS, NEIGHBOURS, HYPOTHESES = 24, 5, 12
NOISE = np.radians(1.0)  # of a hypothesis, about each axis
HIDDEN = np.radians(120.0)  # the handle is at azimuth 0, and cannot be seen from beyond this

AZIMUTHS = np.angle(np.exp(2j * np.pi * np.arange(VIEWS) / VIEWS))
SEES_HANDLE = np.abs(AZIMUTHS) < HIDDEN
MUG_T_VIEW = Rotation.from_euler(
    "ZY", np.column_stack((AZIMUTHS, 0.5 + 0.2 * np.sin(3 * AZIMUTHS)))
)


def match(i: int, j: int, random: np.random.Generator) -> Edge:
    """What a voting matcher makes of two views."""
    turns = np.zeros(HYPOTHESES)
    if not (SEES_HANDLE[i] and SEES_HANDLE[j]):
        turns = (np.arange(HYPOTHESES) + random.uniform()) * 2 * np.pi / HYPOTHESES
    errors = Rotation.from_rotvec(random.normal(0, NOISE, (HYPOTHESES, 3)))
    found = MUG_T_VIEW[i].inv() * Rotation.from_euler("z", turns[:, None]) * MUG_T_VIEW[j] * errors
    return Edge([Hypothesis(i, j, [0, 0, 0, *q], np.eye(6) / NOISE**2) for q in found.as_quat()])


def synchronize(seed: int = 0) -> list[Cloud]:
    """The cloud of each view, relative to view 0."""
    random = np.random.default_rng(seed)
    pairs = {
        (min(i, j), max(i, j))
        for i in range(VIEWS)
        for j in np.argsort((MUG_T_VIEW[i].inv() * MUG_T_VIEW).magnitude())[
            1 : 1 + NEIGHBOURS
        ].tolist()
    }
    # Twelve points fit a ring only roughly. Squared, that misfit would drown the sharp edges.
    sync = Synchronizer(Settings(group="so3", objective="sinkhorn", squared_divergence=False))
    for i, j in sorted(pairs):
        sync.add(match(i, j, random))
    sync.update()
    return list(sync.clouds(range(VIEWS)))


def errors(cloud: Cloud) -> tuple[np.ndarray, np.ndarray]:
    """How far each particle turns the mug about its axis, and how far it tilts it, in rad."""
    wrong = MUG_T_VIEW[0] * Rotation.from_quat(cloud.poses[:, 3:]) * MUG_T_VIEW[cloud.frame].inv()
    handle, axis = wrong.apply([1, 0, 0]), wrong.apply([0, 0, 1])
    return np.arctan2(handle[:, 1], handle[:, 0]), np.arccos(axis[:, 2].clip(-1, 1))


def spread(cloud: Cloud) -> float:
    """The circular variance of the turn about the axis: 0 for one pose, 1 for an even ring."""
    return float(1 - abs(cloud.weights @ np.exp(1j * errors(cloud)[0])))


if __name__ == "__main__":
    print("view  handle   particles  spread  nearest turn  largest tilt")
    for view in synchronize():
        turn, tilt = np.degrees(errors(view))
        print(
            f"{view.frame:4}  {'seen' if SEES_HANDLE[view.frame] else 'hidden':7}"
            f"{len(view.weights):11}{spread(view):8.2f}{abs(turn).min():13.1f}°{tilt.max():13.1f}°"
        )
