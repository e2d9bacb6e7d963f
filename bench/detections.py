"""Real detections without ids: replaying a case, and scoring a path and a list of objects."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from measync_ros.cli.replays import Replay
from measync_ros.io.bags import read_bag
from measync_ros.io.state.records import SavedMap
from measync_ros.lie.matrices import matrix_of
from measync_ros.sensors.objects.symmetry import ASYMMETRIC, group_of, orders_of
from measync_ros.settings.inputs import subscriptions
from measync_ros.settings.loading import load_settings

MATCH_DISTANCE, MATCH_ANGLE = 0.03, np.radians(15)


@dataclass(frozen=True)
class Score:
    path: float  # RMSE after alignment, in m
    objects: int
    f1: float  # NaN without a truth
    farthest: float  # of any object from a true one, in m


def settings_of(case: Path, **changes):
    """The case's own, with its parts of order 36 declared round."""
    settings = load_settings(case / "settings.yaml", ())
    rounded = [re.sub(" 36$", " 0", entry) for entry in settings.object_symmetries]
    return settings.model_copy(update={"object_symmetries": rounded, **changes})


def replay(case: Path, out: Path, settings) -> None:
    bag = read_bag(case / "run", subscriptions(settings))
    Replay(case / "run", bag, settings, SavedMap.empty(settings.solved_group), None).export(
        out, None
    )


def read_objects(path: Path):
    """The classes and 4×4 poses of those that exist."""
    with path.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if float(row.get("existence", 1)) >= 0.5]
    poses = [[float(row[key]) for key in ["x", "y", "z", "qx", "qy", "qz", "qw"]] for row in rows]
    return [row["class"] for row in rows], matrix_of(np.reshape(poses, (-1, 7)))


def score_folder(case: Path, out: Path) -> Score:
    return score(case, np.loadtxt(out / "dense.tum"), *read_objects(out / "landmarks.csv"))


def score(case: Path, path, classes, poses) -> Score:
    """`path` has rows of `stamp x y z`. It is aligned to the truth, and the objects with it."""
    truth = np.loadtxt(case / "truth.tum")
    truth = truth[(truth[:, 0] > path[0, 0] - 1e-3) & (truth[:, 0] < path[-1, 0] + 1e-3)]
    ours = np.column_stack([np.interp(truth[:, 0], path[:, 0], path[:, k]) for k in (1, 2, 3)])
    settings = settings_of(case)
    truth_T_map = _alignment(ours, truth[:, 1:4], 2 if settings.group == "se2" else 3)
    errors = ours @ truth_T_map[:3, :3].T + truth_T_map[:3, 3] - truth[:, 1:4]
    rmse = float(np.square(errors).sum(1).mean() ** 0.5)
    if not (case / "landmarks.csv").exists():
        return Score(rmse, len(classes), np.nan, np.nan)
    (names, true), poses = read_objects(case / "landmarks.csv"), truth_T_map @ poses
    distances = np.linalg.norm(poses[:, None, :3, 3] - true[:, :3, 3], axis=2)
    matches, orders = distances < MATCH_DISTANCE, orders_of(settings.object_symmetries)
    for i, j in np.argwhere(matches):
        group = group_of(orders.get(names[j], ASYMMETRIC))
        cosine = (
            np.vdot(group.nearest(poses[i, :3, :3], true[j, :3, :3]), true[j, :3, :3]) - 1
        ) / 2
        matches[i, j] = classes[i] == names[j] and cosine > np.cos(MATCH_ANGLE)
    found = matches[linear_sum_assignment(matches, maximize=True)].sum()
    f1 = 2 * found / (len(classes) + len(names))
    return Score(rmse, len(classes), float(f1), float(distances.min(1).max(initial=0)))


def _alignment(ours, theirs, dim: int):
    a, b = ours[:, :dim], theirs[:, :dim]
    left, _, right = np.linalg.svd((b - b.mean(0)).T @ (a - a.mean(0)))
    left[:, -1] *= np.linalg.det(left @ right)
    pose = np.eye(4)
    pose[:dim, :dim] = left @ right
    pose[:dim, 3] = b.mean(0) - left @ right @ a.mean(0)
    return pose
