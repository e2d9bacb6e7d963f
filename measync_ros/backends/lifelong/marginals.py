"""Linear algebra on edges that hold exactly at given poses, so that only their information counts.

Frames are rows of `poses`. An edge's information is in the axes of its `to` frame.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import bsr_matrix, csr_matrix, diags
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.lie.matrices import adjoint, inverse

_RIDGE = 1e-13  # of a matrix's trace, for directions of which no edge tells
_IDLE = 0.1  # of a detour's information, below which an edge is not worth its cost
_PAIRS = 64  # whose information one factor gives
_VAGUE = 1e-2  # per m² or rad²: the information on an offset, beside what the edges say
_HOPS = 3  # around those pairs, or more until they are joined


class Linearised:
    """A graph's information at one solution."""

    def __init__(self, poses: Floats, axes: Sequence[int], ends: Ints, information: Floats) -> None:
        """`poses` are 4×4, and `information` is over `axes`."""
        centred = poses.copy()
        centred[:, :3, 3] -= np.median(poses[:, :3, 3], 0)
        block = np.ix_(range(len(poses)), axes, axes)
        self._out, self._in = adjoint(centred)[block], adjoint(inverse(centred))[block]
        self._ends, self._information, self._dim = ends, information, len(axes)

    def without(self, frames: Ints) -> tuple[Ints, Floats]:
        """The edges that are left once `frames` are eliminated: one for a pair, the lower first.

        Exact elimination would tie all of a frame's neighbours in one dense factor. Here its
        strongest edge is split into shares that sum to 1, and each share is composed with one of
        its other edges. That is exact for two edges, and otherwise only ever loses information.
        """
        links: defaultdict[int, dict[int, Floats]] = defaultdict(dict)  # in the higher one's axes

        def join(first: Ints, second: Ints, information: Floats, axes_of: Ints) -> None:
            moved = self._moved(information, axes_of, np.maximum(first, second))
            for a, b, own in zip(first.tolist(), second.tolist(), moved, strict=True):
                links[a][b] = links[b][a] = own + links[a].get(b, 0.0)

        join(self._ends[:, 0], self._ends[:, 1], self._information, self._ends[:, 1])
        queue, left = (
            [(len(links[frame]), frame) for frame in frames.tolist()],
            set(frames.tolist()),
        )
        heapq.heapify(queue)
        while queue:
            degree, frame = heapq.heappop(queue)
            if frame not in left or degree != len(links[frame]):
                continue
            left.remove(frame)
            star = links.pop(frame)
            for other in star:
                del links[other][frame]
            if degree > 1:
                others, own = np.array(list(star)), np.full(degree, frame)
                edges = self._moved(np.array(list(star.values())), np.maximum(others, own), own)
                hub, composed = _composed(edges)
                join(
                    np.full(degree - 1, others[hub]),
                    others[others != others[hub]],
                    composed,
                    own[1:],
                )
            for other in left.intersection(star):
                heapq.heappush(queue, (len(links[other]), other))
        pairs = sorted((a, b) for a, star in links.items() for b in star if a < b)
        information = np.array([links[a][b] for a, b in pairs]).reshape(-1, self._dim, self._dim)
        return self._pruned(np.array(pairs, np.int64).reshape(-1, 2), information)

    def _pruned(self, pairs: Ints, information: Floats) -> tuple[Ints, Floats]:
        """Without the edges that add next to nothing to a detour over two stronger ones."""
        lengths = np.exp(-np.linalg.slogdet(_ridged(information))[1] / self._dim).tolist()
        stars: defaultdict[int, dict[int, int]] = defaultdict(dict)
        detours = []
        for edge in np.argsort(lengths).tolist():
            a, b = pairs[edge].tolist()
            if ways := [(stars[a][c], stars[b][c]) for c in stars[a].keys() & stars[b].keys()]:
                detours.append((edge, *min(ways, key=lambda way: sum(lengths[e] for e in way))))
            stars[a][b] = stars[b][a] = edge
        edges, *both = np.array(detours, np.int64).reshape(-1, 3).T
        legs = (self._moved(information[way], pairs[way, 1], pairs[edges, 1]) for way in both)
        spread = sum(np.linalg.inv(_ridged(leg)) for leg in legs)
        idle = edges[np.einsum("nij,nji->n", information[edges], spread) < _IDLE * self._dim]
        return np.delete(pairs, idle, 0), np.delete(information, idle, 0)

    def between(self, pairs: Ints) -> Floats:
        """What the edges around each pair of joined frames say of its relative pose."""
        count = len(self._in)
        graph = adjacency(self._ends, count)
        found: list[Floats] = [np.zeros((0, self._dim, self._dim))]
        for start in range(0, len(pairs), _PAIRS):
            some, near, hops = pairs[start : start + _PAIRS], np.zeros(count, np.bool_), _HOPS
            near[some] = True
            while True:
                for _ in range(hops):
                    near |= graph @ near > 0
                inside = near[self._ends[:, 0]] & near[self._ends[:, 1]]
                parts = parts_of(self._ends[inside], count)
                if (parts[some[:, 0]] == parts[some[:, 1]]).all() or hops > count:
                    break
                hops *= 2
            found.append(self._covariances(some, inside, near, parts))
        information = np.linalg.inv(np.concatenate(found))
        return 0.5 * (information + information.swapaxes(1, 2))

    def _covariances(self, pairs: Ints, edges: Bools, near: Bools, parts: Ints) -> Floats:
        columns, _, _, factor = self._system(edges, near, parts)
        return self._blocks(factor, self._jacobian(pairs)[:, columns])

    def freeing(self, misses: Floats) -> Callable[[list[Ints]], tuple[Floats, Floats, Floats]]:
        """For edges that miss by that much: what one free offset does for each group of them.

        A group's edges share their `to` frame. The answer is that frame's offset for them, its
        covariance, and the χ² that the whole graph saves.
        """
        frames, dim = len(self._in), self._dim
        every, parts = np.ones(len(self._ends), np.bool_), parts_of(self._ends, frames)
        _, jacobian, weighted, factor = self._system(every, np.ones(frames, np.bool_), parts)
        rest = misses - (jacobian @ factor.solve(weighted.T @ misses.ravel())).reshape(-1, dim)
        pulls = self._information @ rest[..., None]

        def offsets(groups: list[Ints]) -> tuple[Floats, Floats, Floats]:
            own, pull = np.zeros((len(groups), dim, dim)), np.zeros((len(groups), dim, 1))
            for start in range(0, len(groups), _PAIRS):
                some = groups[start : start + _PAIRS]
                members, bounds = np.concatenate(some), np.cumsum([0, *map(len, some)])
                eyes = np.broadcast_to(np.eye(dim), (len(members), dim, dim))
                sums = bsr_matrix((eyes, members, bounds), (len(some) * dim, misses.size))
                stated = np.add.reduceat(self._information[members], bounds[:-1])
                own[start : start + _PAIRS] = stated - self._blocks(factor, sums.tocsr() @ weighted)
                pull[start : start + _PAIRS] = np.add.reduceat(pulls[members], bounds[:-1])
            covariances = np.asarray(np.linalg.inv(own + _VAGUE * np.eye(dim)), np.float64)
            shifts = -covariances @ pull
            return shifts[..., 0], covariances, -(shifts * pull).sum((1, 2))

        return offsets

    def _system(
        self, edges: Bools, near: Bools, parts: Ints
    ) -> tuple[Ints, csr_matrix, csr_matrix, SuperLU]:
        """Of some edges among the frames `near`: the free columns, J, W J, and Jᵀ W J factored."""
        free, count = near.copy(), int(edges.sum())
        free[np.unique(parts, return_index=True)[1]] = False  # one of each part holds the gauge
        columns = np.flatnonzero(free.repeat(self._dim))
        jacobian = self._jacobian(self._ends[edges])[:, columns]
        weights = bsr_matrix((self._information[edges], np.arange(count), np.arange(count + 1)))
        weighted = weights.tocsr() @ jacobian
        hessian = jacobian.T @ weighted
        hessian += diags(_RIDGE * (hessian.diagonal() + hessian.diagonal().mean()))
        return columns, jacobian, weighted, splu(hessian.tocsc(), "MMD_AT_PLUS_A", 0.0)

    def _blocks(self, factor: SuperLU, rows: csr_matrix) -> Floats:
        """The diagonal blocks of rows H⁻¹ rowsᵀ."""
        own = np.arange(count := rows.shape[0] // self._dim)
        joint = rows @ factor.solve(rows.T.toarray())
        return joint.reshape(count, self._dim, count, self._dim)[own, :, own]

    def _jacobian(self, ends: Ints) -> csr_matrix:
        """Of the relative poses, by steps in each frame's own axes."""
        dim, back = self._dim, -self._in[ends[:, 1]] @ self._out[ends[:, 0]]
        blocks = np.stack((back, np.broadcast_to(np.eye(dim), back.shape)), 1).reshape(-1, dim, dim)
        layout = blocks, ends.ravel(), 2 * np.arange(len(ends) + 1)
        return bsr_matrix(layout, (len(ends) * dim, len(self._in) * dim)).tocsr()

    def _moved(self, information: Floats, old: Ints, new: Ints) -> Floats:
        """From the axes of the frames `old` to those of `new`."""
        lever = self._in[old] @ self._out[new]
        return lever.swapaxes(1, 2) @ information @ lever


def adjacency(ends: Ints, count: int) -> csr_matrix:
    """Symmetric."""
    both = np.concatenate((ends, ends[:, ::-1]))
    return csr_matrix((np.ones(len(both)), (both[:, 0], both[:, 1])), (count, count))


def parts_of(ends: Ints, count: int) -> Ints:
    """A label for each frame, the same for those that are joined."""
    return connected_components(adjacency(ends, count), directed=False)[1]


def _ridged(information: Floats) -> Floats:
    ridges = _RIDGE * information.trace(axis1=1, axis2=2) + 1e-100
    return information + ridges[:, None, None] * np.eye(information.shape[1])


def _composed(edges: Floats) -> tuple[int, Floats]:
    """The strongest of a frame's edges, and each other one in series with a share of that."""
    ridged = _ridged(edges)
    hub = int(np.linalg.slogdet(ridged)[1].argmax())
    others, strongest = edges[np.arange(len(edges)) != hub], ridged[hub]
    # Shares by the root of each edge's strength lose the least variance in all.
    strengths = np.linalg.solve(strongest + others, others).trace(axis1=1, axis2=2)
    shares = np.sqrt(strengths.clip(1e-12))
    shared = strongest * (shares / shares.sum())[:, None, None]
    series = others @ np.linalg.solve(shared + others, shared)
    return hub, 0.5 * (series + series.swapaxes(1, 2))
