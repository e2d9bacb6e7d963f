"""What the edges measure, in the terms of the posterior: priors, whiteners, options."""

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints, put, with_room
from measync_ros.graph.edges import Kind
from measync_ros.graph.store import Graph
from measync_ros.graph.terms import rows_of, thread_links
from measync_ros.settings import Settings
from measync_ros.solver.posterior.model import clusters
from measync_ros.solver.posterior.model.noise import ABSOLUTE, LANDMARKS, LOOPS, ODOMETRY, SOURCES
from measync_ros.solver.posterior.model.options import options_of
from measync_ros.solver.posterior.model.schedule import Schedule

# Of a matrix's trace. It gives singular information a root and leaves its null space all but free.
_INFORMATION_FLOOR = 1e-11
# Information below this share of the trace is taken to be absent when counting a residual's rank.
_RANK_FLOOR = 1e-9
_SAME_MODE = (0.5, 400.0)  # χ²: its least and its most
_SMALL_GRAPH = 40  # edges, at which that χ² is 1
_BRIDGE_BITS = 1e-3  # so that even a bridge that is all but certain has a price


class Model:
    """Columns that follow the graph's, and never depend on a solution. See also `options`."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.graph, self.group, self.device = graph, graph.group, settings.device
        self._outlier_probability = settings.outlier_probability
        self.robust = settings.estimate_noise_scale and settings.outlier_probability > 0
        dim = self.group.dim
        turn = (8 * np.pi**2) ** (1 / 3) if self.group.size == 4 else 2 * np.pi
        extents = np.array([settings.outlier_range] * 3 + [turn] * 3)[list(self.group.axes)]
        self.flat: Floats = extents**2 / (2 * np.pi)  # a Gaussian as low as "false" is flat
        self.turning: Ints = (np.array(self.group.axes) >= 3) * 1  # (dim,): 1 for rotation
        self.apart: Floats = np.ones((len(SOURCES), 2))  # factors on stated variances, in `roots`
        self.schedule = Schedule(graph)
        self._loops: Ints = np.zeros(0, np.int64)  # rows, in working order
        self._loop_count, self._steps, self._log_steps = 0, 0, 0.0
        self.edge_count = 0
        self.has_options = False  # whether any edge has more than one

        self.heads: Ints = np.zeros(0, np.int64)
        self.links: Ints = np.zeros(0, np.int64)
        self.owners: Ints = np.zeros(0, np.int64)  # (rows,)
        self.sources: Ints = np.zeros(0, np.int64)  # (rows,)
        self.clusters: Ints = np.zeros(0, np.int64)  # (rows,): the first row of its cluster
        self.roots: Floats = np.zeros((0, dim, dim))  # (rows,): W, with WᵀW the information
        self.spans: Floats = np.zeros((0, dim))  # (rows,): `flat` in whitened units
        self.complete: Floats = np.zeros((0, 1))  # (rows,): 1 if it tells of every coordinate
        self.ranks: Ints = np.zeros(0, np.int64)  # (rows,)
        self.lengths: Floats = np.zeros(0)  # (rows,): a mean variance, for shortest paths
        self.priors: Floats = np.zeros(0)  # (rows,), as given
        self.twins: Ints = np.zeros(0, np.int64)  # (rows,): the usable row that it is, or -1
        self.masses: Floats = np.zeros(0)  # (rows,): an option's prior; 0 if not usable

        self.none_priors: Floats = np.zeros(0)  # (edges,), as given
        self.none_masses: Floats = np.zeros(0)  # (edges,): with the null components
        self.heaviest: Ints = np.zeros(0, np.int64)  # (edges,): a row
        self.ambiguous: Bools = np.zeros(0, np.bool_)  # (edges,): several rows are usable
        self.scattered: Bools = np.zeros(0, np.bool_)  # (edges,): they differ in their ends
        self.slight: Bools = np.zeros(0, np.bool_)  # (edges,): they differ by little but noise
        self.bits: Floats = np.zeros(0)  # (edges,): the entropy of the usable rows, unless slight

    def extend(self) -> Ints:
        """Catch up with the graph. Return its new edges in working order, less exact repeats."""
        graph, start = self.graph, self.edge_count
        edges = np.arange(start, graph.edge_count)
        bounds = graph.offsets[start : graph.edge_count + 1]
        rows, first = np.arange(bounds[0], bounds[-1]), int(bounds[0])
        local = np.repeat(edges - start, np.diff(bounds))
        self.owners = put(self.owners, first, local + start)
        self._whiten(rows)

        none = np.where(graph.kinds[edges] == Kind.ODOMETRY.value, 0.0, self._outlier_probability)
        priors, telling = graph.weights[rows] * (1 - none[local]), self.spans[rows].max(1) > 1
        new = options_of(graph, rows, local, priors, self.measurements, telling)
        self.priors, self.twins = put(self.priors, first, priors), put(self.twins, first, new.twins)
        self.masses = put(self.masses, first, new.masses)
        self.none_priors = put(self.none_priors, start, none)
        self.none_masses = put(self.none_masses, start, none + new.null_masses)
        self.heaviest = put(self.heaviest, start, new.heaviest)
        self.ambiguous = put(self.ambiguous, start, new.ambiguous)
        self.scattered = put(self.scattered, start, new.scattered)
        self.slight = put(self.slight, start, new.slight)
        self.bits = put(self.bits, start, new.bits + _BRIDGE_BITS)
        self.heads = with_room(self.heads, graph.frame_count, -1)
        self.links = with_room(self.links, 2 * graph.row_count)
        thread_links(self.heads, self.links, graph.ends, rows[new.masses > 0])
        self.has_options = self.has_options or bool(
            new.ambiguous.any() or self.none_masses[edges].any()
        )
        self.edge_count = graph.edge_count
        edges = self.schedule.order(edges[graph.originals[edges] == edges])
        self._classify(rows)
        self._gather(self.usable(edges))
        return edges

    def reweigh(self, apart: Floats) -> None:
        """Take other factors on the stated variances of the sources."""
        self._stretch(np.arange(self.graph.offsets[self.edge_count]), apart / self.apart)
        self.apart = apart

    @property
    def same_mode(self) -> float:
        """The χ² between two maps below which they count as one mode, left to the plan.

        A trial costs in proportion to the graph, so small graphs afford finer distinctions.
        """
        return min(max((self.edge_count / _SMALL_GRAPH) ** 2, _SAME_MODE[0]), _SAME_MODE[1])

    def rows_of(self, edges: Ints) -> Ints:
        """All hypothesis rows of `edges`."""
        return rows_of(self.graph.offsets, np.ascontiguousarray(edges, np.int64))

    def usable(self, edges: Ints) -> Ints:
        """The usable rows of `edges`."""
        rows = self.rows_of(edges)
        return rows[self.masses[rows] > 0]

    def firsts(self, rows: Ints) -> Ints:
        """Where in `rows` each edge's run of rows starts."""
        owners, starts = self.owners[rows], np.ones(len(rows), np.bool_)
        starts[1:] = owners[1:] != owners[:-1]
        return starts.nonzero()[0]

    def lines(self, rows: Ints) -> Ints:
        """Which of those runs each row is in."""
        return np.searchsorted(self.firsts(rows), np.arange(len(rows)), "right") - 1

    def prior_odds(self, rows: Ints) -> Floats:
        """The log odds of each row against none of its edge's."""
        return np.log(self.masses[rows] / self.none_masses[self.owners[rows]].clip(1e-300))

    def by_cluster(self, rows: Ints, alone: Bools | bool = False) -> list[Ints]:
        """`rows` in one array for each cluster. Those that are `alone` get one each."""
        keys = np.where(alone, -1 - rows, self.clusters[rows])
        order = np.argsort(keys, kind="stable")
        return np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1)[: len(rows)]

    def cluster_odds(self, members: list[Ints]) -> Floats:
        """The prior log odds that the rows of each cluster are true, and not a look-alike."""
        firsts = np.array([rows[0] for rows in members], np.int64)
        counts = np.array([len(rows) for rows in members], np.int64)
        none = self.none_masses[self.owners[firsts]].clip(1e-300, 1 - 1e-15)
        together = np.log((1 - none) / none) + clusters.length_odds(counts)
        return np.where(counts > 1, together, self.prior_odds(firsts))

    def measurements(self, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """What `residuals.linearise` needs to know of `rows`."""
        return self.graph.poses.take(rows, 0), self.roots.take(rows, 0), self.complete[rows]

    def options(self, edge: int) -> list[int]:
        """The usable rows of one edge."""
        start, stop = self.graph.offsets[edge : edge + 2].tolist()
        return [row for row in range(start, stop) if self.masses[row] > 0]

    def by_pair(self, edge: int) -> dict[tuple[int, int], list[int]]:
        """The usable rows of one edge, by their ends."""
        groups: dict[tuple[int, int], list[int]] = {}
        for row in self.options(edge):
            groups.setdefault(tuple(self.graph.ends[row].tolist()), []).append(row)
        return groups

    def _classify(self, rows: Ints) -> None:
        graph, first = self.graph, int(rows[0])
        kinds, ends = graph.kinds[self.owners[rows]], graph.ends[rows]
        sighted = (kinds == Kind.LANDMARK.value) | ~self.schedule.observers[ends[:, 1]]
        sources = np.where(
            kinds == Kind.ODOMETRY.value, ODOMETRY, np.where(sighted, LANDMARKS, LOOPS)
        )
        self.sources = put(
            self.sources, first, np.where(ends[:, 0] == graph.world, ABSOLUTE, sources)
        )
        self.clusters = put(self.clusters, first, rows)
        if (self.apart != 1).any():
            self._stretch(rows, self.apart)

    def _gather(self, rows: Ints) -> None:
        """Find the clusters of the loops among `rows`."""
        steps = self.lengths[rows[self.sources[rows] == ODOMETRY]]
        self._steps, self._log_steps = (
            self._steps + len(steps),
            self._log_steps + np.log(steps).sum(),
        )
        rows = rows[(self.sources[rows] == LOOPS) & (self.none_masses[self.owners[rows]] > 0)]
        if len(rows) and self._steps:
            self._loops = put(self._loops, self._loop_count, rows)
            self._loop_count += len(rows)
            reach = clusters.reaches(self.lengths[rows], np.exp(self._log_steps / self._steps))
            loops = self._loops[: self._loop_count]
            clusters.assign(self.clusters, loops, self.graph.ends, self.schedule.ages, reach)

    def _stretch(self, rows: Ints, factors: Floats) -> None:
        own = factors[self.sources[rows]][:, self.turning]
        self.roots[rows] /= np.sqrt(own)[..., None]
        self.spans[rows] /= own

    def _whiten(self, rows: Ints) -> None:
        columns = self.roots, self.spans, self.complete, self.ranks, self.lengths
        new = zip(columns, self.whitening(self.graph.information[rows]), strict=True)
        self.roots, self.spans, self.complete, self.ranks, self.lengths = (
            put(column, int(rows[0]), values) for column, values in new
        )

    def whitening(self, information: Floats) -> tuple[Floats, Floats, Floats, Ints, Floats]:
        """`roots`, `spans`, `complete`, `ranks` and `lengths` for such information, as stated."""
        trace = information.trace(axis1=1, axis2=2)[:, None] + 1e-12
        floor = _INFORMATION_FLOOR * trace
        try:
            lower = np.linalg.cholesky(information + floor[:, :, None] * np.eye(self.group.dim))
        except np.linalg.LinAlgError:  # semi-definite only to within the rounding of a file
            values, vectors = np.linalg.eigh(information)
            lower = np.linalg.cholesky(
                (vectors * values.clip(floor)[:, None]) @ vectors.swapaxes(1, 2)
            )
        pivots = lower.diagonal(axis1=1, axis2=2) ** 2
        spans, ranks = pivots * self.flat, (pivots > _RANK_FLOOR * trace).sum(1).clip(1)
        complete = (spans > 1).all(1, keepdims=True) * 1.0
        return lower.swapaxes(1, 2), spans, complete, ranks, np.exp(-np.log(pivots).mean(1))
