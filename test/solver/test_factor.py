import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from measync_ros.graph.terms import Terms
from measync_ros.solver.factor import Factor


def random_terms(rng, frames, edges, dim):
    """A chain and random chords with random Jacobians; only the chain is chosen."""
    chords = np.array([rng.choice(frames, 2, replace=False) for _ in range(edges)])
    ends = np.vstack([np.stack([np.arange(frames - 1), np.arange(1, frames)], 1), chords])
    heads, links = np.full(frames, -1), np.empty(2 * len(ends), np.int64)
    for link, frame in enumerate(ends.ravel()):
        links[link], heads[frame] = heads[frame], link
    rows = np.arange(len(ends))
    jacobians = 0.1 * rng.normal(size=(len(ends), dim, 2 * dim + 1))
    jacobians[:, :, : 2 * dim] += np.hstack([-0.5 * np.eye(dim), np.eye(dim)])
    choices = np.where(rows < frames - 1, rows, -1)
    return Terms(heads, links, ends, rows, choices, np.arange(frames) > 0, jacobians)


def dense(terms, dim):
    chosen = np.flatnonzero(terms.choices >= 0)
    jacobian = np.zeros((len(chosen), dim, len(terms.free), dim))
    for k, edge in enumerate(chosen):
        jacobian[k, :, terms.ends[edge, 0]] = terms.jacobians[edge, :, :dim]
        jacobian[k, :, terms.ends[edge, 1]] = terms.jacobians[edge, :, dim:-1]
    jacobian = jacobian[:, :, 1:].reshape(len(chosen) * dim, -1)
    return jacobian.T @ jacobian, -jacobian.T @ terms.jacobians[chosen, :, -1].ravel()


def started(terms, dim):
    factor, frames = Factor(dim), np.arange(len(terms.free))
    factor.reserve(len(frames))
    factor.update(terms, frames, frames[-1:], 0.0)
    return factor


@pytest.mark.parametrize("dim", [3, 6])
@given(seed=st.integers(0, 10**6), frames=st.integers(2, 40))
def test_partial_updates_equal_a_dense_solve(dim, seed, frames):
    rng = np.random.default_rng(seed)
    terms = random_terms(rng, frames, 2 * frames, dim)
    factor = started(terms, dim)
    for _ in range(30):
        edges = np.unique(rng.integers(frames - 1, len(terms.ends), 3))
        terms.choices[edges] = np.where(terms.choices[edges] < 0, edges, -1)
        factor.update(terms, terms.ends[edges].ravel(), terms.ends[edges[0]], 0.0)

    hessian, gradient = dense(terms, dim)
    assert np.allclose(factor.tree.step[1:].ravel(), np.linalg.solve(hessian, gradient))
    assert factor.tree.log_pivots.sum() == pytest.approx(np.linalg.slogdet(hessian)[1])

    pairs, sums = terms.ends[-3:], np.array([0, 1, 1])
    jacobians = rng.normal(size=(3, dim, 2 * dim))
    mapping = np.zeros((2, dim, frames, dim))
    for k, (a, b), jacobian in zip(sums, pairs, jacobians, strict=True):
        mapping[k, :, a] += jacobian[:, :dim]
        mapping[k, :, b] += jacobian[:, dim:]
    mapping = mapping[:, :, 1:].reshape(2 * dim, -1)
    expected = mapping @ np.linalg.solve(hessian, mapping.T)
    assert np.allclose(factor.covariance(pairs, jacobians, sums).reshape(2 * dim, -1), expected)


def test_a_fork_that_outgrows_the_pools_leaves_its_parent_whole():
    terms = random_terms(np.random.default_rng(0), 60, 200, 6)
    factor = started(terms, 6)
    asked = terms.ends[-1:], np.eye(6, 12)[None], np.zeros(1, np.int64)
    before = factor.covariance(*asked)
    fork = factor.fork()
    terms.choices[:] = terms.owners
    for _ in range(20):
        fork.update(terms, np.arange(60), np.arange(1), 0.0)
    assert np.array_equal(factor.covariance(*asked), before)
    assert not np.allclose(fork.covariance(*asked), before)
