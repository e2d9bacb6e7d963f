"""Fresh problems from plain graphs: false loops, decoys, and covariances that are misstated.

    problem = generate("CSAIL", seed=3, loops="grouped", decoys=True, misstated=10)
    problem.error(solution)

Only what the graph can tell from the truth is added, so a failure is the solver's.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu
from scipy.stats import chi2

from bench.factors import AXES, Factors, optimum
from bench.problems import DATA, Problem, errors, squared
from measync_ros import Kind, Solution
from measync_ros.arrays import Floats
from measync_ros.graph.table import EdgeTable
from measync_ros.io.graphs.reader import read_graph
from measync_ros.lie.matrices import (
    adjoint,
    displacement,
    inverse,
    matrix_of,
    pose_of,
    vector_of,
)
from measync_ros.simulation import Labelled

LOOPS = ("random", "local", "grouped")

_TELLING = 150.0  # χ² that believing a wrong hypothesis must cost, under the true noise
_DECOY_SHARE = 0.4  # of well-checked edges
_WELL_CHECKED = 0.25  # redundancy; below it decoys thin out, to one or two on a cycle
_MOST_FALSE_LOOPS = 500
_GROUP_SIZE = 10
_NEARBY = 20  # frames
_SAMPLES = 128  # of the noise, to learn what the graph can tell


@dataclass(frozen=True)
class _Base:
    """A plain graph whose frames count from 0, with information scaled to its real noise."""

    table: EdgeTable
    group: str
    reference: Solution
    checks: Floats  # (edges, 6, 6): the χ² of a change in an edge, after solving again
    redundancy: Floats  # (edges,): from 0 for a bridge to 1
    jitter: Floats  # (frames, 6, samples): the optimum's error under fresh noise
    step: float  # m: the median length of an edge


def generate(
    graph: str, seed: int, loops: str | None = None, decoys: bool = False, misstated: float = 1.0
) -> Problem:
    """`loops` is one of `LOOPS`. Every covariance is stated `misstated` times too large."""
    base, rng = _base(graph), np.random.default_rng(seed)
    plain = Labelled(base.table, np.zeros(len(base.table), np.int64))
    parts = _with_decoys(base, rng) if decoys else [plain]
    if loops:
        parts.append(_false_loops(base, loops, rng))
    mixed = Labelled.mixed(parts, rng)
    edges = replace(mixed.edges, information=mixed.edges.information / misstated)
    name = f"{graph} {loops or 'no'} false loops{', decoys' * decoys} ×{misstated:g} seed {seed}"
    return Problem(edges, mixed.true_hypotheses, name, base.group, base.reference)


@cache
def _base(graph: str) -> _Base:
    file = read_graph(DATA / "graphs" / f"{graph}.g2o")
    table, axes = file.table, AXES[file.group]
    factors = Factors(table, file.group)
    values = optimum(factors)
    reference = factors.solution(values)

    # Solve the linearised graph for samples of whitened noise, and see what is left of each.
    linear = factors.graph(map(factors.between, range(len(table)))).linearize(values)
    rows, columns, entries = linear.sparseJacobian_()
    whole = scipy.sparse.csc_array((entries, (rows.astype(int) - 1, columns.astype(int) - 1)))
    jacobian = whole[:, : len(reference.frames) * len(axes)]
    noise = np.random.default_rng(0).normal(size=(jacobian.shape[0], _SAMPLES))
    normal = splu((jacobian.T @ jacobian).tocsc(), "MMD_AT_PLUS_A", 0.0)
    moves = normal.solve(jacobian.T @ noise)
    left = (noise - jacobian @ moves).reshape(-1, len(axes), _SAMPLES)[: len(table)]
    redundancy = left @ left.swapaxes(1, 2) / _SAMPLES
    root = np.zeros((len(table), len(axes), 6))
    root[:, :, axes] = np.linalg.cholesky(factors.information).swapaxes(1, 2)

    # Real noise has heavy tails: scale so that one edge in a hundred passes the 99% bound.
    residuals = (root @ errors(table, reference)[..., None])[..., 0]
    tests = squared(residuals, np.linalg.inv(redundancy + 1e-4 * np.eye(len(axes))))
    scale = np.quantile(tests, 0.99) / chi2.ppf(0.99, len(axes))
    jitter = np.zeros((len(reference.frames), 6, _SAMPLES))
    jitter[:, axes] = moves.reshape(-1, len(axes), _SAMPLES) * scale**0.5
    return _Base(
        replace(table, information=table.information / scale),
        file.group,
        reference,
        root.swapaxes(1, 2) @ redundancy @ root / scale,
        redundancy.trace(axis1=1, axis2=2) / len(axes),
        jitter,
        float(np.median(np.linalg.norm(table.poses[:, :3], axis=1))),
    )


def _with_decoys(base: _Base, rng: np.random.Generator) -> list[Labelled]:
    """Two wrong hypotheses beside the right one, and weights that say nothing of which it is."""
    table = base.table
    offsets = _offsets(base, (len(table), 2), (0.5, 3.0), (0.2, 1.0), rng)
    telling = (squared(offsets, base.checks[:, None]) > _TELLING).all(1)
    chance = _DECOY_SHARE * np.minimum(base.redundancy / _WELL_CHECKED, 1)
    picked = telling & (rng.random(len(table)) < chance)
    wrong = pose_of(matrix_of(table.poses)[:, None] @ displacement(offsets))
    poses = np.concatenate((table.poses[:, None], wrong), 1)
    parts = [Labelled(table.take(np.flatnonzero(~picked)), np.zeros((~picked).sum(), np.int64))]
    for kind in np.unique(table.kinds[picked]):
        k = picked & (table.kinds == kind)
        weights = rng.uniform(0.2, 1.0, (k.sum(), 3))
        information = table.information[k, None]
        parts.append(Labelled.of(Kind(kind), table.ends[k, None], poses[k], information, weights))
    return parts


def _false_loops(base: _Base, style: str, rng: np.random.Generator) -> Labelled:
    """Half as many as there are true loops. Each says that two frames are near each other."""
    table, poses = base.table, matrix_of(base.reference.poses)
    true_loops = np.flatnonzero(table.kinds != Kind.ODOMETRY)
    size = _GROUP_SIZE if style == "grouped" else 1
    groups = max(1, min(len(true_loops) // 2, _MOST_FALSE_LOOPS) // size)
    here = rng.integers(_NEARBY, len(poses) - size, groups)
    there = here - rng.integers(2, _NEARBY, groups) if style == "local" else rng.integers(here - 1)
    claims = displacement(_offsets(base, (groups,), (0.0, 1.0), (0.0, 0.3), rng))
    mistakes = poses[there] @ claims @ inverse(poses[here])
    a, b = ((first[:, None] + np.arange(size)).ravel() for first in (there, here))
    claimed = inverse(poses[a]) @ np.repeat(mistakes, size, 0) @ poses[b]
    information = table.information[rng.choice(true_loops, len(a))]

    actual = inverse(poses[a]) @ poses[b]
    spread = base.jitter[b] - adjoint(inverse(actual)) @ base.jitter[a]
    covariance = spread @ spread.swapaxes(1, 2) / _SAMPLES + np.linalg.pinv(information)
    k = squared(vector_of(inverse(actual) @ claimed), np.linalg.pinv(covariance)) > _TELLING
    ends, weights = np.stack((a, b), 1)[k, None], np.ones((k.sum(), 1))
    claimed_poses = pose_of(claimed)[k, None]
    loops = Labelled.of(Kind.LOOP_CLOSURE, ends, claimed_poses, information[k, None], weights)
    return loops.falsified()


def _offsets(
    base: _Base,
    shape: tuple[int, ...],
    steps: tuple[float, float],
    angles: tuple[float, float],
    rng: np.random.Generator,
) -> Floats:
    """`(*shape, 6)` in random directions of the group, with sizes in these ranges."""
    vectors = np.zeros((*shape, 6))
    vectors[..., AXES[base.group]] = rng.normal(size=(*shape, len(AXES[base.group])))
    halves = vectors.reshape(*shape, 2, 3)
    sizes = np.stack((rng.uniform(*steps, shape) * base.step, rng.uniform(*angles, shape)), -1)
    return (halves * (sizes / np.linalg.norm(halves, axis=-1))[..., None]).reshape(*shape, 6)
