"""Landmarks that move, or share their id: each instance of an id is a frame of its own."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from hashlib import blake2b
from itertools import groupby

import numpy as np

from measync_ros.arrays import Bools, Ids, Ints
from measync_ros.backends.lifelong.archive import Archive, LandmarkInstances
from measync_ros.backends.lifelong.snooping import GATE, LEAST_MOVE, QUORUM, Shift, likeliest_shift
from measync_ros.backends.lifelong.solved_graph import NEGLIGIBLE, SolvedGraph
from measync_ros.graph.edges import LIVES, Kind
from measync_ros.graph.information import UNKNOWN_VARIANCE
from measync_ros.graph.table import EdgeTable, offsets_of

_REMEMBERED = 8  # visits; an instance that is not among them is forgotten
_COMPARED = 64  # the latest refused sightings of a landmark, among which a quorum is sought


def spread(edges: EdgeTable, numbers: Ints, archive: Archive) -> tuple[EdgeTable, Ints]:
    """With a hypothesis for each instance that one may be of, and the row that each came from."""
    rows = np.arange(len(edges.weights))
    if not archive.instances:
        return edges, rows
    targets, owners = [], edges.owners()
    for frame, number in zip(edges.ends[:, 1].tolist(), numbers[owners].tolist(), strict=True):
        instances = archive.instances[frame].frames if frame in archive.instances else (frame,)
        targets.append(
            (archive.bound[number],) if archive.bound.get(number) in instances else instances
        )
    counts = np.array([len(instances) for instances in targets], np.int64)
    rows = rows.repeat(counts)
    ends = edges.ends[rows]
    ends[:, 1] = np.array([instance for instances in targets for instance in instances], np.uint64)
    columns = (edges.weights / counts)[rows], edges.poses[rows], edges.information[rows]
    offsets = offsets_of(counts)[edges.offsets]
    return EdgeTable(offsets, edges.kinds, edges.stamps, ends, *columns), rows


class Sightings:
    """The edges that are surely of one landmark's id, whichever instance that may be."""

    def __init__(self, graph: SolvedGraph, archive: Archive) -> None:
        self._graph, self._archive = graph, archive
        ids = graph.frames.copy()
        for landmark, instances in archive.instances.items():
            ids[np.isin(graph.frames, np.array(instances.frames, np.uint64))] = landmark
        seen = graph.ends[:, 1]
        self._instances = seen[graph.picks]
        self.landmarks: Ids = ids[self._instances]  # (edges,)
        other = graph.observers[seen] | (ids[seen] != self.landmarks[graph.owners])
        self._valid = (graph.numbers >= 0) & ~graph.any_row(other)
        self.refused = self._valid & ~graph.accepted

    def pending(self) -> Bools:
        """The refused ones that later sightings may yet make a quorum with."""
        pending = np.zeros(len(self.refused), np.bool_)
        for landmark in np.unique(self.landmarks[self.refused]).tolist():
            edges = self._of(landmark)
            last = edges[self._graph.accepted[edges]].max(initial=-1)
            pending[edges[edges > last][-2 * QUORUM :]] = True
        return pending

    def visits(self, landmark: int, among: Bools | bool = True) -> tuple[int, ...]:
        """The instances in the order last seen, by the folded edges and `among`."""
        graph, edges = self._graph, self._of(landmark)
        # A sighting that fits two near instances shows no change of place.
        there = self._instances[graph.owners] == graph.ends[:, 1]
        sure = np.bincount(graph.owners, graph.verdicts.posteriors * there) > 1 - NEGLIGIBLE
        seen = graph.frames[self._instances[edges[(graph.true & sure & among)[edges]]]].tolist()
        visits = [*self._archive.instances[landmark].visits, *seen]
        return tuple(instance for instance, _ in groupby(visits))[-_REMEMBERED:]

    def with_new_instance(self) -> Archive | None:
        """If a quorum has seen a landmark elsewhere, while the robot knew where it was."""
        refused = Counter(self.landmarks[self.refused].tolist())
        pasts = (self._moved(landmark) for landmark, count in refused.items() if count >= QUORUM)
        return next(filter(None, pasts), None)

    def _moved(self, landmark: int) -> Archive | None:
        graph, archive, edges = self._graph, self._archive, self._of(landmark)
        unbound = np.array(
            [number not in archive.bound for number in graph.numbers[edges].tolist()]
        )
        quorum = self._quorum(edges[self.refused[edges] & unbound][-_COMPARED:])
        accepted = edges[graph.accepted[edges]]
        if not len(quorum) or not self._confirmed(quorum, accepted):
            return None
        return self._bound(landmark, accepted, quorum, None)

    def shift(self, due: Bools) -> Shift | None:
        """Accepted ones that put their landmark elsewhere, in a visit with a `due` edge."""
        return likeliest_shift(self._graph, self._valid, due)

    def with_shift(self, shift: Shift) -> Archive:
        """They go to the instance that is at that place, or to a new one."""
        graph, landmark = self._graph, int(self.landmarks[shift.edges[0]])
        known = (
            self._archive.instances[landmark].frames if landmark in self._archive.instances else ()
        )
        instances = np.flatnonzero(np.isin(graph.frames, np.array(known, np.uint64)))
        gaps = graph.poses[instances, :3, 3] - shift.point
        chi2 = np.einsum("ni,ij,nj->n", gaps, np.linalg.inv(shift.covariance), gaps)
        instance = int(graph.frames[instances[chi2.argmin()]]) if (chi2 < GATE).any() else None
        edges = self._of(landmark)
        earlier = edges[graph.accepted[edges] & (edges < shift.edges[0])]
        return self._bound(landmark, earlier, shift.edges, instance)

    def _bound(self, landmark: int, staying: Ints, going: Ints, instance: int | None) -> Archive:
        """Some sightings keep their instances for good. Others go to `instance` or a new one."""
        graph, archive, edges = self._graph, self._archive, self._of(landmark)
        summarised = graph.summarised[self._instances[edges]].any()
        instances = archive.instances.get(landmark) or LandmarkInstances(
            (landmark,), 1, (landmark,) * bool(summarised), (landmark,)
        )
        if instance is None:
            instance = _instance_id(landmark, instances.born)
            instances = replace(
                instances, frames=(*instances.frames, instance), born=instances.born + 1
            )
        seen = graph.frames[self._instances[staying]].tolist()
        bound = dict(zip(graph.numbers[staying].tolist(), seen, strict=True))
        bound |= dict.fromkeys(graph.numbers[going].tolist(), instance)
        return replace(
            archive,
            instances={**archive.instances, landmark: instances},
            bound={**archive.bound, **bound},
        )

    def _of(self, landmark: int) -> Ints:
        return np.flatnonzero(self._valid & (self.landmarks == np.uint64(landmark)))

    def _quorum(self, edges: Ints) -> Ints:
        """The most that agree on a position, which is none that the landmark has; or none."""
        graph, rows = self._graph, self._graph.picks[edges]
        if len(edges) < QUORUM:
            return edges[:0]
        seen = graph.poses[graph.ends[rows, 0]] @ graph.measured[rows]
        points, turns = seen[:, :3, 3], seen[:, :3, :3]
        own = np.linalg.inv(graph.edges.information[rows] + np.eye(6) / UNKNOWN_VARIANCE)[:, :3, :3]
        noise = turns @ own @ turns.swapaxes(1, 2) * max(1.0, graph.noise_scale)
        noise += np.eye(3) * LEAST_MOVE**2 / GATE

        def near(gaps: np.ndarray, covariances: np.ndarray) -> Bools:
            return (gaps * np.linalg.solve(covariances, gaps[..., None])[..., 0]).sum(-1) < GATE

        known = graph.poses[np.unique(graph.ends[np.isin(graph.owners, edges), 1]), :3, 3]
        elsewhere = ~near(points[:, None] - known, noise[:, None]).any(1)
        agree = near(points[:, None] - points, noise[:, None] + noise) & elsewhere
        members = agree[(agree.sum(1) * elsewhere).argmax()]
        enough = len(np.unique(graph.ends[rows[members], 0])) >= QUORUM
        return edges[members] if enough else edges[:0]

    def _confirmed(self, quorum: Ints, accepted: Ints) -> bool:
        """Whether some other cycle spans the change of place, so that drift cannot explain it."""
        graph = self._graph
        if len(accepted) and accepted[0] > quorum[0]:  # the solver has sided with the later place
            quorum, accepted = accepted, quorum
        before = accepted[accepted < quorum[0]].max(initial=-1)
        firsts = np.full(len(graph.frames), len(graph.numbers))  # the edge that first names each
        times = np.where(graph.numbers < 0, -1, np.arange(len(graph.numbers)))
        np.minimum.at(firsts, graph.ends, times[graph.owners, None])
        later = graph.true & (graph.edges.kinds != Kind.ODOMETRY.value) & (times > quorum[0])
        later &= self.landmarks != self.landmarks[quorum[0]]
        return bool((firsts[graph.ends[graph.picks[later]]] <= before).any())


def shown(instances: LandmarkInstances, visits: tuple[int, ...]) -> tuple[int, ...]:
    """The instance that was seen last; and all that were seen again, if two were. Oldest first."""
    again = [instance for instance in instances.frames if visits.count(instance) > 1]
    there = {*visits[-1:], *(again if len(again) > 1 else ())}
    return tuple(instance for instance in instances.frames if instance in there) or instances.shown


class Names:
    """Between the solver's frames and the ids that users know."""

    def __init__(self, instances: Mapping[int, LandmarkInstances]) -> None:
        self._inner = {landmark: own.shown[0] for landmark, own in instances.items()}
        self._outer = {landmark: _instance_id(landmark, 0) for landmark in instances}
        self._outer |= {instance: landmark for landmark, instance in self._inner.items()}
        hidden = (
            instance
            for own in instances.values()
            for instance in own.frames
            if instance not in own.shown
        )
        self._hidden = np.array(list(hidden), np.uint64)

    def inner(self, frames: Ids) -> Ids:
        """The solver's frames."""
        return _renamed(frames, self._inner.items())

    def outer(self, frames: Ids) -> Ids:
        """Users' ids."""
        return _renamed(frames, self._outer.items())

    def visible(self, frames: Ids) -> Bools:
        """Which of the solver's frames are not places that a landmark has left."""
        return ~np.isin(frames, self._hidden)


def _renamed(frames: Ids, names: Iterable[tuple[int, int]]) -> Ids:
    renamed = frames.copy()
    for old, new in names:
        renamed[frames == np.uint64(old)] = new
    return renamed


def _instance_id(landmark: int, count: int) -> int:
    """It ends as the landmark's id does, so that a tag's number can be read from it."""
    digest = blake2b(f"{landmark} {count}".encode(), digest_size=3).digest()
    return LIVES | int.from_bytes(digest, "big") << 32 | landmark & 0xFFFFFFFF
