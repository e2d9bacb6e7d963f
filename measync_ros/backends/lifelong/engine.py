"""The solver of a graph with an archive. It has the methods of `Engine`, whose graph it fills."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from measync_ros.arrays import Bools, Floats, Ids, Ints, put, spans
from measync_ros.backends.engine import Engine
from measync_ros.backends.lifelong.archive import Archive
from measync_ros.backends.lifelong.instances import Names, spread
from measync_ros.errors import InputError
from measync_ros.estimates import Ambiguity, Clouds, Joint, NoiseScale, Solution, Update, Verdicts
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.information import UNKNOWN_VARIANCE
from measync_ros.graph.log import EdgeLog
from measync_ros.graph.table import EdgeTable, offsets_of
from measync_ros.lie.matrices import carried, matrix_of, pose_of
from measync_ros.settings import Settings
from measync_ros.solver.checkpoint import Arrays, column
from measync_ros.solver.objective import Evidence
from measync_ros.solver.rpgd import Effort


class BoundedEngine:
    """`inner` has the summary, then the new edges, and ties to the retired frames they name.

    A sighting there has a hypothesis for each instance of its landmark. The summary hides
    the noise, so all variances go in multiplied by the scale that was learnt before.
    """

    def __init__(self, settings: Settings, archive: Archive) -> None:
        self.inner = Engine(settings)
        self.objective = self.inner.objective
        self.archive, self._names = archive, Names(archive.instances)
        self.log = EdgeLog()  # the inner edges, at their stated noise
        self._outer: Ints = np.zeros(0, np.int64)  # (inner edges,): the outer one, or −1
        self._picks: Ints = np.zeros(0, np.int64)  # (inner rows,): the outer edge's hypothesis
        self._edges: Ints = np.zeros(0, np.int64)  # (outer edges,): the inner one
        self._numbers: Ints = np.zeros(0, np.int64)  # (outer edges,)
        self._count, self._newest = 0, -1  # of outer edges; the robot's latest row in the register
        self._retired = int((archive.register.records["reference"] >= 0).sum())
        self._renamed: list[int] = []  # landmarks whose id has passed to another instance
        self._cuts: list[int] = []  # outer edges: where the batches that needed ties start and stop

    def begin(self) -> None:
        """Solve the summary, before any edge is judged against it."""
        self._give_summary()
        self.inner.advance(Effort())

    def save(self) -> Arrays:
        return {"cuts": np.array(self._cuts, np.int64), **self.inner.save()}

    def restore(self, table: EdgeTable, numbers: Ints, saved: Arrays) -> None:
        """In place of `begin`. The ties go in where they did, so the inner graph is the same."""
        cuts = column(saved, "cuts", (-1,), range(len(table) + 1)) if "cuts" in saved else ()
        self._give_summary()
        for start, stop in pairwise(np.unique([0, *cuts, len(table)])):
            self.absorb(table.take(np.arange(start, stop)), numbers[start:stop])
        self.inner.restore(EdgeTable.joined([]), numbers[:0], saved)

    def absorb(self, table: EdgeTable, numbers: Ints) -> None:
        register = self.archive.register
        steps = table.ends[table.kinds[table.owners()] == Kind.ODOMETRY.value]
        robot = np.concatenate((steps[:, 1], table.ends[:, 0]))
        self._newest = int(
            register.rows(robot[robot != np.uint64(WORLD)]).max(initial=self._newest)
        )
        edges, rows = spread(table, numbers, self.archive)
        register.enrol(edges.ends[:, 1])
        if len(ties := register.ties(register.rows(np.unique(edges.ends)), self._named)):
            self._give(ties, np.full(len(ties), -1), np.zeros(len(ties), np.int64))
            self._cuts += self._count, self._count + len(edges)
        self._edges = put(self._edges, self._count, self.log.count + np.arange(len(edges)))
        self._numbers = put(self._numbers, self._count, numbers)
        self._give(edges, self._count + np.arange(len(edges)), rows - table.offsets[edges.owners()])
        self._count += len(edges)

    def pin(self, indices: Ints) -> None:
        self.inner.pin(self._edges[indices])

    def advance(self, effort: Effort) -> Update:
        return self.inner.advance(effort)

    def rename(self, archive: Archive) -> None:
        """Go on with an archive that differs only in which instances are shown."""
        for landmark, instances in archive.instances.items():
            if instances.shown != self.archive.instances[landmark].shown:
                self._renamed += [landmark, *instances.shown[1:]]
        self.archive, self._names = archive, Names(archive.instances)

    def numbers(self) -> Ints:
        """Of the inner edges, as they were added; −1 for those that stand for the archive."""
        indices = self._outer[: self.log.count]
        return np.append(self._numbers[: self._count], -1)[indices]

    def frames(self, retired: bool = True) -> Ids:
        register, active = self.archive.register, self.inner.frames()
        rows = register.rows(self._names.outer(active[self._names.visible(active)]))
        if retired:
            rows = np.concatenate((rows, np.flatnonzero(register.records["reference"] >= 0)))
        return register.frames(np.unique(rows))

    def has(self, frames: list[int]) -> Bools:
        sound = np.array([hasattr(f, "__index__") and 0 <= f < WORLD for f in frames], np.bool_)
        ids = np.array([f if ok else WORLD for f, ok in zip(frames, sound, strict=True)], np.uint64)
        inner, register = self._names.inner(ids), self.archive.register
        retired = register.is_retired(register.rows(inner)) & bool(self.log.count)
        return self._names.visible(inner) & (self._active(inner) | retired)

    def clouds(self, frames: list[int] | None) -> Clouds:
        ids, references, retired, offsets = self._references(frames)
        distinct, lines = np.unique(references, return_inverse=True)
        own = self.inner.clouds(distinct.tolist())
        counts = np.diff(own.offsets)[lines]
        rows = spans(own.offsets[lines], own.offsets[lines + 1])
        poses = _offset_poses(
            own.poses[rows], retired.repeat(counts), offsets.repeat(counts[retired], 0)
        )
        anchors, pruned = self._names.outer(own.anchors[lines]), own.pruned[lines]
        return Clouds(ids, anchors, offsets_of(counts), poses, own.weights[rows], pruned)

    def solution(self, frames: list[int] | None) -> Solution:
        ids, references, retired, offsets = self._references(frames)
        own = self.inner.solution(references.tolist())
        return Solution(
            ids, self._names.outer(own.anchors), _offset_poses(own.poses, retired, offsets)
        )

    def covariance(self, frame: int) -> Floats:
        ids, references, _, _ = self._references([frame])
        return self._tied(ids, references[0], self.inner.covariance(int(references[0])))

    def joint(self, frames: list[int], count: int) -> Joint:
        ids, references, retired, offsets = self._references(frames)
        own = self.inner.joint(references.tolist(), count)
        for poses in own.poses:
            poses[:] = _offset_poses(poses, retired, offsets)
        for k, reference in enumerate(references):
            own.covariances[:, k] = self._tied(ids[k : k + 1], reference, own.covariances[:, k])
        return replace(own, frames=ids, anchors=self._names.outer(own.anchors))

    def verdicts(self, indices: Ints) -> Verdicts:
        return self._gathered(self.inner.verdicts(self._edges[indices]))

    def reasons(self, table: EdgeTable, indices: Ints) -> tuple[Floats, Evidence]:
        ends, information = self._names.inner(table.ends), table.information
        table = replace(table, ends=ends, information=information / self.archive.noise_unit)
        misses, evidence = self.inner.reasons(table, np.append(self._edges, -1)[indices])
        return misses, evidence.renumbered(self._outer)

    def ambiguities(self, frame: int | None) -> list[Ambiguity]:
        if frame is None and self._newest >= 0:
            newest = self.archive.register.frames(np.array([self._newest])).tolist()
            frame = newest[0] if self.has(newest)[0] else None
        reference = None if frame is None else int(self._references([frame])[1][0])
        found = []
        for ambiguity in self.inner.ambiguities(reference):
            indices = self._outer[list(ambiguity.edges)]
            frames = self._names.outer(np.array(ambiguity.frames, np.uint64))
            edges, ends = indices[indices >= 0].tolist(), dict.fromkeys(frames.tolist())
            found.append(replace(ambiguity, edges=tuple(edges), frames=tuple(ends)))
        return [ambiguity for ambiguity in found if ambiguity.edges]

    def changed_clouds(self, everything: bool) -> Clouds:
        clouds = self.inner.changed_clouds(everything)
        if not self.archive.instances:
            return clouds
        frames = self._names.outer(clouds.frames[self._names.visible(clouds.frames)]).tolist()
        renamed, self._renamed = self._renamed, []
        frames += [frame for frame, has in zip(renamed, self.has(renamed), strict=True) if has]
        return self.clouds(list(dict.fromkeys(frames)))

    def changed_verdicts(self) -> Verdicts:
        edges = self.inner.changed_verdicts().edges
        return self._gathered(self.inner.verdicts(edges[self._outer[edges] >= 0]))

    def as_solved(self, edges: EdgeTable, indices: Ints) -> EdgeTable:
        """With each sighting's ends at the instance that it is taken to be of. −1 is no place."""
        if not self.archive.instances:
            return edges
        inner, solved = self._edges[indices[indices >= 0]], self.log.view(0, self.log.count)
        instances = np.full(len(edges), WORLD, np.uint64)
        chosen = self.inner.verdicts(inner).chosen
        instances[indices >= 0] = np.where(
            chosen < 0, instances[0], solved.ends[solved.offsets[inner] + chosen, 1]
        )
        instances, ends = instances[edges.owners()], edges.ends.copy()
        for landmark, own in self.archive.instances.items():
            rows = np.isin(instances, np.array(own.frames, np.uint64)) & (
                ends[:, 1] == np.uint64(landmark)
            )
            ends[rows, 1] = self._names.outer(instances[rows])
        return replace(edges, ends=ends)

    def implied(self, frames: Ids) -> EdgeTable:
        """The summary, and the ties of revived frames and of the retired among `frames`."""
        register, solved = self.archive.register, self.log.view(0, self.log.count)
        standing = solved.take(np.flatnonzero(self._outer[: self.log.count] < 0))
        rows = register.rows(frames)
        edges = EdgeTable.joined([standing, register.ties(rows[rows >= 0], self._named)])
        return replace(edges, ends=self._names.outer(edges.ends))

    @property
    def newest_number(self) -> int:
        """Of the last edge that it has been given, or −1."""
        return int(self._numbers[self._count - 1]) if self._count else -1

    @property
    def unfinished(self) -> bool:
        return self.inner.unfinished

    @property
    def noise_scales(self) -> tuple[NoiseScale, ...]:
        unit = self.archive.noise_unit
        return tuple(
            NoiseScale(own.source, *(s and s * unit for s in (own.translation, own.rotation)))
            for own in self.inner.noise_scales
        )

    @property
    def noise_scale(self) -> float:
        """The summary is looser than its errors, so cycles through it understate the noise."""
        return max(self.inner.noise_scale * self.archive.noise_unit, self.archive.least_noise)

    @property
    def active_frames(self) -> int:
        return (
            len(self.frames(retired=False)) if self.archive.instances else self.inner.active_frames
        )

    @property
    def frame_count(self) -> int:
        return self.active_frames + self._retired * bool(self.log.count)

    def _give_summary(self) -> None:
        if len(summary := self.archive.summary):
            origin = self.archive.register.frames(np.zeros(1, np.int64))
            self.inner.graph.name_origin(int(origin[0]))
            self._give(summary, np.full(len(summary), -1), np.zeros(len(summary), np.int64))

    def _give(self, edges: EdgeTable, indices: Ints, picks: Ints) -> None:
        frames, register = np.unique(edges.ends), self.archive.register
        self._retired -= int(register.is_retired(register.rows(frames[~self._named(frames)])).sum())
        self._outer = put(self._outer, self.log.count, indices)
        self._picks = put(self._picks, self.inner.graph.row_count, picks)
        self.log.append(edges)
        self.inner.absorb(
            replace(edges, information=edges.information / self.archive.noise_unit), indices
        )

    def _tied(self, frame: Ids, reference: int, covariances: Floats) -> Floats:
        """The covariances of one frame, from those of its reference in the inner graph."""
        register, axes = self.archive.register, np.isin(range(6), self.inner.graph.group.axes)
        scale = self.noise_scale / (self.inner.noise_scale * self.archive.noise_unit)
        covariances = covariances * scale
        ties = register.ties(register.rows(self._names.inner(frame)), self._active)
        for _ in range(len(ties)):
            k = int((ties.ends[:, 0] == reference).argmax())
            own = np.linalg.inv(ties.information[k] + np.eye(6) / UNKNOWN_VARIANCE) * np.outer(
                axes, axes
            )
            covariances = carried(covariances, matrix_of(ties.poses[k])) + own * self.noise_scale
            reference = ties.ends[k, 1]
        return covariances

    def _named(self, frames: Ids) -> Bools:
        return np.array([frame in self.inner.graph.index_of for frame in frames.tolist()], np.bool_)

    def _active(self, frames: Ids) -> Bools:
        return self.inner.has(frames.tolist())

    def _references(self, frames: list[int] | None) -> tuple[Ids, Ids, Bools, Floats]:
        """The frames, the inner frame of each, which are retired, and the offsets of those."""
        if frames is not None and not (has := self.has(frames)).all():
            raise InputError(f"frame {frames[has.argmin()]} is not in the graph")
        ids = self.frames() if frames is None else np.array(frames, np.uint64)
        references = self._names.inner(ids)
        retired = ~self._active(references)
        references[retired], offsets = self.archive.register.references(
            references[retired], self._active
        )
        return ids, references, retired, offsets

    def _gathered(self, inner: Verdicts) -> Verdicts:
        """On the outer edges: summed over the instances."""
        indices = self._outer[inner.edges]
        if not self.archive.instances or not len(indices):
            return replace(inner, edges=indices)
        starts = self.inner.graph.offsets[inner.edges]
        picks = self._picks[spans(starts, self.inner.graph.offsets[inner.edges + 1])]
        offsets = offsets_of(picks[inner.offsets[1:] - 1] + 1)
        rows = offsets[:-1].repeat(np.diff(inner.offsets)) + picks
        chosen = np.where(inner.chosen < 0, -1, self._picks[starts + inner.chosen.clip(0)])
        priors, posteriors = (
            np.asarray(np.bincount(rows, each), np.float64)
            for each in (inner.priors, inner.posteriors)
        )
        return Verdicts(
            indices, offsets, priors, posteriors, inner.none_priors, inner.none_posteriors, chosen
        )


def _offset_poses(poses: Floats, retired: Bools, offsets: Floats) -> Floats:
    if retired.any():
        moved = pose_of(matrix_of(poses[retired]) @ matrix_of(offsets))
        moved[moved[:, 6] < 0, 3:] *= -1
        poses[retired] = moved
    return poses
