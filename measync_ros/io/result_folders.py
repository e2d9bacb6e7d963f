"""A folder of results, read back: its clouds, its trajectory and its verdicts."""

import csv
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.io.text import read_lines

_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
_FILES = ("particles.csv", "trajectory.tum", "edges.csv")

Ends = tuple[tuple[int, int], ...]


class FrameResult(NamedTuple):
    anchor: int
    weights: Floats
    poses: Floats  # (particles, 7)
    pruned: float  # NaN if the file has no such column


class EdgeResult(NamedTuple):
    number: int
    posteriors: Floats  # of its hypotheses, in an order that does not depend on the input's


@dataclass(frozen=True)
class Results:
    """Edges go by their ends, and by how many such came before: numbers shift between runs."""

    frames: dict[int, FrameResult]
    trajectory: dict[Decimal, Floats]  # by stamp, which may be a frame id of 20 digits
    edges: dict[tuple[Ends, int], EdgeResult]
    folded: bool  # whether lifelong mode has folded some edges away


def read_results(folder: Path) -> Results:
    """Refusals name the file, the line and the cause."""
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder; name the --out of a solve or a replay")
    if absent := [name for name in _FILES if not (folder / name).is_file()]:
        raise InputError(f"{folder} holds no results: it has no {' and no '.join(absent)}")
    particles, trajectory, edges = (folder / name for name in _FILES)
    listed = _edges(edges)
    folded = sorted(edge.number for edge in listed.values()) != list(range(len(listed)))
    return Results(_frames(particles), _trajectory(trajectory), listed, folded)


def _frames(path: Path) -> dict[int, FrameResult]:
    def parse(row: dict[str, str]) -> tuple[Any, ...]:
        weight, *pose = (_number(row[name]) for name in ("weight", *_POSE))
        pruned = _number(row["pruned_weight"]) if "pruned_weight" in row else math.nan
        if weight < 0 or not any(pose[3:]):
            raise ValueError("a weight is negative or a quaternion is zero")
        return int(row["frame"]), int(row["anchor"]), weight, pose, pruned

    frames = {}
    for frame, rows in _grouped(path, parse).items():
        anchors, weights, poses, pruned = zip(*rows, strict=True)
        if abs(sum(weights) - 1) > 0.01:
            raise InputError(f"{path}: the weights of frame {frame} sum to {sum(weights):g}, not 1")
        frames[frame] = FrameResult(anchors[0], np.array(weights), np.array(poses), pruned[0])
    if not frames:
        raise InputError(f"{path} holds no particles")
    return frames


def _edges(path: Path) -> dict[tuple[Ends, int], EdgeResult]:
    def parse(row: dict[str, str]) -> tuple[Any, ...]:
        ends, weights = (int(row["from"]), int(row["to"])), (row["prior"], row["posterior"])
        return int(row["edge"]), row["hypothesis"].strip() != "none", ends, *map(_number, weights)

    edges, seen = {}, Counter[Ends]()
    for number, rows in _grouped(path, parse).items():
        hypotheses = sorted(row[1:] for row in rows if row[0])
        ends = tuple(sorted({row[0] for row in hypotheses}))
        edges[ends, seen[ends]] = EdgeResult(number, np.array([row[2] for row in hypotheses]))
        seen[ends] += 1
    return edges


def _trajectory(path: Path) -> dict[Decimal, Floats]:
    poses = {}
    for number, line in enumerate(read_lines(path), 1):
        if words := line.partition("#")[0].split():
            try:
                _, *pose = map(_number, words)
            except ValueError:
                pose = []
            if len(pose) != len(_POSE) or not any(pose[3:]):
                raise InputError(f"{path}:{number}: expected `stamp x y z qx qy qz qw`")
            poses[Decimal(words[0])] = np.array(pose)
    return poses


def _grouped(
    path: Path, parse: Callable[[dict[str, str]], tuple[Any, ...]]
) -> dict[int, list[tuple[Any, ...]]]:
    """The parsed rows of a table, by their first value."""
    groups: dict[int, list[tuple[Any, ...]]] = {}
    reader = csv.reader(read_lines(path))
    rows: Iterator[list[str]] = (row for row in reader if "".join(row).strip())
    try:
        names = [name.strip() for name in next(rows, ())]
        for row in rows:
            if len(row) != len(names):
                raise ValueError(f"it has {len(row)} columns, and the header {len(names)}")
            key, *values = parse(dict(zip(names, row, strict=True)))
            groups.setdefault(key, []).append(tuple(values))
    except KeyError as error:
        raise InputError(f"{path}: its header has no column {error}") from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}:{reader.line_num}: {error}") from None
    return groups


def _number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"{text!r} is not a finite number")
    return value
