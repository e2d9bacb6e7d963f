"""Kernels on a particle's steps: how far they strain the linear model, and those of new frames."""

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.graph.terms import NONE, Terms
from measync_ros.lie.kernels import adjoint, inverse, product
from measync_ros.solver.factor.tree import CLIQUE, Tree

_LEAST_TURN = 0.005  # rad: a pure shift still changes the levers by which edges turn frames


@kernel
def linearisation_errors(tree: Tree, frames: Ints, turns: int, scale: float) -> Floats:
    """(|δ_rotation| + _LEAST_TURN) · |δ| in standard deviations: about ten times the worst edge's.

    The last `turns` coordinates are the rotation's, and `scale` is that of the noise.
    """
    step, stiffness = tree.step, tree.stiffness
    dim, errors = step.shape[1], np.empty(len(frames))
    for k, frame in enumerate(frames):
        length = angle = 0.0
        for i in range(dim):
            length += stiffness[frame, i] * step[frame, i] ** 2
            angle += step[frame, i] ** 2 if i >= dim - turns else 0.0
        errors[k] = (np.sqrt(angle) + _LEAST_TURN) * np.sqrt(length / scale)
    return errors


@kernel
def linear_residuals(terms: Terms, step: Floats, gains: Floats, edges: Ints) -> Floats:
    """r + Jδ of the chosen hypotheses, without their robust weights."""
    dim = step.shape[1]
    residuals = np.empty((len(edges), dim))
    for k, edge in enumerate(edges):
        a, b = terms.ends[terms.choices[edge], 0], terms.ends[terms.choices[edge], 1]
        for i in range(dim):
            total = terms.jacobians[edge, i, 2 * dim]
            for j in range(dim):
                total += terms.jacobians[edge, i, j] * step[a, j]
                total += terms.jacobians[edge, i, dim + j] * step[b, j]
            residuals[k, i] = total / gains[edge, i]
    return residuals


@kernel
def hand_down(tree: Tree, terms: Terms, poses: Floats, edges: Ints) -> Ints:
    """Give frames that the factor lacks the step that moves them rigidly with their neighbour.

    Returns the frames reached over `edges`. If that is one for each edge, they form trees on the
    map, and their steps are those that a solve would give.
    """
    nodes, step, slots = tree.nodes, tree.step, tree.slots
    reached, lever = [0][:0], np.empty((step.shape[1], step.shape[1]))
    for edge in edges:
        row = terms.choices[edge]
        if row == NONE:
            continue
        a, b = terms.ends[row, 0], terms.ends[row, 1]
        knows_a = nodes[a, CLIQUE] >= 0 or slots[a] > 0
        if knows_a == (nodes[b, CLIQUE] >= 0 or slots[b] > 0):
            continue
        near, far = (a, b) if knows_a else (b, a)
        if terms.free[near] and terms.free[far]:
            adjoint(product(inverse(poses[far]), poses[near]), lever)
            for i in range(len(lever)):
                step[far, i] = 0.0
                for j in range(len(lever)):
                    step[far, i] += lever[i, j] * step[near, j]
            slots[far] = 1
            reached.append(far)
    for frame in reached:
        slots[frame] = -1
    return np.array(reached)
