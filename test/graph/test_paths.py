import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from measync_ros.graph.paths import find_blocks, find_bridges, shortest_path
from measync_ros.graph.terms import NONE, Terms, thread_links

FRAMES = 9
pairs = st.tuples(st.integers(0, FRAMES - 1), st.integers(0, FRAMES - 1))
graphs = st.lists(pairs.filter(lambda pair: pair[0] != pair[1]), min_size=1, max_size=14)


def terms_of(edges):
    ends, rows = np.array(edges), np.arange(len(edges))
    heads, links = np.full(FRAMES, -1), np.empty(ends.size, np.int64)
    thread_links(heads, links, ends, rows)
    return Terms(heads, links, ends, rows, rows.copy(), np.ones(FRAMES, bool), np.zeros((0, 3, 7)))


def parts(ends):
    return connected_components(coo_array((np.ones(len(ends)), ends.T), (FRAMES, FRAMES)))[0]


@given(graphs)
def test_a_bridge_is_an_edge_whose_loss_splits_the_graph(edges):
    ends = np.array(edges)
    expected = [parts(np.delete(ends, k, 0)) > parts(ends) for k in range(len(ends))]
    assert find_bridges(terms_of(edges), FRAMES).tolist() == expected


@given(graphs)
def test_edges_share_a_block_unless_the_loss_of_one_frame_parts_them(edges):
    ends, terms = np.array([*edges, (0, 1)]), terms_of([*edges, (0, 1)])
    terms.choices[-1] = NONE
    *blocks, unchosen = find_blocks(terms, FRAMES)
    ends, together = ends[:-1], np.ones((len(edges), len(edges)), bool)
    for lost in range(FRAMES):
        touch = (ends[:, None, :, None] == ends[None, :, None, :]) & (ends != lost)[
            :, None, :, None
        ]
        labels = connected_components(touch.any((2, 3)))[1]
        together &= labels[:, None] == labels
    assert np.array_equal(np.equal.outer(blocks, blocks), together)
    assert unchosen == -1


@given(graphs, st.integers(0, 1000))
def test_the_path_is_as_short_as_scipy_s_and_avoids_the_banned(edges, seed):
    terms, lengths = terms_of(edges), np.random.default_rng(seed).uniform(0.1, 5, len(edges))
    start, goal = edges[0]
    links = shortest_path(terms, lengths, np.arange(len(edges)) == 0, start, goal)

    matrix = np.full((FRAMES, FRAMES), np.inf)
    np.minimum.at(matrix, tuple(terms.ends[1:].T), lengths[1:])
    expected = dijkstra(matrix, directed=False, indices=start)[goal]
    assert (lengths[links >> 1].sum() or np.inf) == pytest.approx(expected)
    if len(links):
        leaves, arrives = terms.ends[links >> 1, links & 1], terms.ends[links >> 1, 1 - (links & 1)]
        assert [*leaves, goal] == [start, *arrives]
