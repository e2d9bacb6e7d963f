"""Elimination against the dense Schur complement."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from measync_ros.backends.lifelong.index import Index
from measync_ros.backends.lifelong.marginals import Linearised
from measync_ros.lie.matrices import adjoint, displacement, inverse

AXES = range(6)


def hessian(poses, ends, information):
    total = np.zeros((6 * len(poses),) * 2)
    for (a, b), own in zip(ends, information, strict=True):
        jacobian = np.zeros((6, 6 * len(poses)))
        jacobian[:, 6 * a : 6 * a + 6] = -adjoint(inverse(poses[b]) @ poses[a])
        jacobian[:, 6 * b : 6 * b + 6] = np.eye(6)
        total += jacobian.T @ own @ jacobian
    return total


def graph(seed, count, loops):
    rng = np.random.default_rng(seed)
    ends = [(k, k + 1) for k in range(count - 1)]
    ends += [rng.choice(count, 2, replace=False) for _ in range(loops)]
    roots = rng.normal(size=(len(ends), 6, 8))
    return displacement(rng.normal(size=(count, 6))), np.array(ends), roots @ roots.swapaxes(1, 2)


def exact_and_ours(poses, ends, information, kept):
    """The information on frames 1 to `kept`, with frame 0 fixed, and the later ones eliminated."""
    left = Linearised(poses, AXES, ends, information).without(np.arange(kept, len(poses)))
    size = 6 * (kept - 1)
    exact = np.linalg.inv(np.linalg.inv(hessian(poses, ends, information)[6:, 6:])[:size, :size])
    return exact, hessian(poses, *left)[6 : 6 * kept, 6 : 6 * kept]


@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(0, 15))
def test_elimination_keeps_frames_joined_and_never_adds_information(seed, kept, loops):
    exact, ours = exact_and_ours(*graph(seed, 12, loops), kept)
    ratios = np.linalg.eigvals(np.linalg.solve(exact, ours)).real
    assert ratios.min() > 1e-4 and ratios.max() < 1 + 1e-6


def test_eliminating_a_chain_is_exact():
    poses, ends, information = graph(0, 9, 0)
    order = np.array([0, *range(2, 9), 1])
    exact, ours = exact_and_ours(poses, order[ends], information, 2)
    np.testing.assert_allclose(ours, exact, rtol=1e-6, atol=1e-9)


def test_the_information_between_two_frames_is_their_marginal():
    poses, ends, information = graph(1, 5, 4)
    covariance = np.linalg.inv(hessian(poses, ends, information)[6:, 6:])
    ours = Linearised(poses, AXES, ends, information).between(np.array([[0, 3]]))[0]
    np.testing.assert_allclose(np.linalg.inv(ours), covariance[12:18, 12:18], atol=1e-8)


def test_an_index_numbers_its_keys_as_a_dict_would():
    rng, index, known = np.random.default_rng(0), Index(), {}
    for _ in range(30):
        keys = rng.integers(0, 20_000, 600).astype(np.uint64) * np.uint64(2**49)
        assert index.rows(keys).tolist() == [known.get(key, -1) for key in keys.tolist()]
        index.add(keys)
        for key in keys.tolist():
            known.setdefault(key, len(known))
    assert index.keys().tolist() == Index(index.keys()).keys().tolist() == list(known)
