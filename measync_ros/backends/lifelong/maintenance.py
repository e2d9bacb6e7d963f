"""When the graph is compacted and its landmarks are looked after, and the archive that follows."""

from collections import Counter
from dataclasses import replace

import numpy as np
import torch

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.backends.engine import Engine
from measync_ros.backends.lifelong.archive import Archive
from measync_ros.backends.lifelong.compaction import NOTICEABLE, compact
from measync_ros.backends.lifelong.engine import BoundedEngine
from measync_ros.backends.lifelong.instances import Sightings, shown
from measync_ros.backends.lifelong.solved_graph import NEGLIGIBLE, SolvedGraph
from measync_ros.estimates import LandmarkChange
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.matrices import matrix_of
from measync_ros.settings import Settings
from measync_ros.solver.rpgd import Effort

_GROWTH = 1.5  # of the frames or the edges between two compactions, which amortises their cost
_LEAST = 32  # new edges between two compactions, or between two looks at a refused landmark
_RECENT = 256  # edges, whose verdicts tell whether the landmarks need a look
_SLICE, _SLICE_SIGHTINGS = 1024, 48  # edges, and sightings among them, between two looks
_SNOOP, _SNOOP_SHARE = 128, 0.125  # new edges, and their share, between two looks for a shift
_MOST_UNTOLD = 1000  # changes that are kept for a caller


class Maintenance:
    """It outlives the engines, each of which starts from an archive that it gave."""

    def __init__(self, changes: list[LandmarkChange], resumed: bool = False) -> None:
        self._changes = changes  # it appends those that it finds
        # The frames and edges after the last compaction; None until that graph is solved.
        self._size: tuple[int, int] | None = None if resumed else (0, 0)
        self._symptoms: object = None
        self._snooped = 0  # the number of the first edge that no look for a shift has seen
        self._shifted: list[int] = []  # the edges that such looks have moved, each only once

    def due(self, engine: BoundedEngine, thorough: bool) -> bool:
        """Whether to try a compaction. Call it at each update."""
        graph = engine.inner.graph
        frames, edges = self._size = self._size or (graph.frame_count, graph.edge_count)
        grown = graph.frame_count > _GROWTH * frames or graph.edge_count > _GROWTH * edges
        return (grown or thorough) and graph.edge_count >= edges + _LEAST

    def compacted(
        self, engine: BoundedEngine, settings: Settings, overridden: Ints
    ) -> tuple[Archive, Ints] | None:
        """The next archive, and the numbers of its folded edges. No `overridden` one is folded."""
        self._size = engine.inner.graph.frame_count, engine.inner.graph.edge_count
        graph, archive = _read(engine), engine.archive
        sightings = Sightings(graph, archive)
        kept = np.isin(graph.numbers, overridden) | _ambiguous(engine, graph) | sightings.pending()
        remembered = {
            landmark: {*sightings.visits(landmark), *instances.shown, instances.frames[-1]}
            for landmark, instances in archive.instances.items()
        }
        lost = [
            f for name, own in archive.instances.items() for f in set(own.frames) - remembered[name]
        ]
        forgotten = np.isin(graph.frames, np.array(lost, np.uint64))

        def optimum(edges: EdgeTable) -> Floats:
            plain = {"outlier_probability": 0.0, "estimate_noise_scale": False}
            sure = Engine(settings.model_copy(update=plain))
            sure.absorb(edges, np.arange(len(edges)))
            sure.advance(Effort(thorough=True))
            return _poses(sure, graph.frames.tolist())

        result = compact(
            graph, kept, forgotten, archive.closed, settings.retirement_distance, optimum
        )
        if result is None:
            return None
        summarised = set(result.summary.ends.ravel().tolist())
        instances = {
            landmark: replace(
                own,
                frames=tuple(f for f in own.frames if f in remembered[landmark] | summarised),
                visits=sightings.visits(landmark, result.folded),
            )
            for landmark, own in archive.instances.items()
        }
        folded = graph.numbers[result.folded]
        bound = {edge: archive.bound[edge] for edge in archive.bound.keys() - set(folded.tolist())}
        archive.register.retire(result.ties)
        self._size, self._shifted = None, []
        return replace(
            archive,
            summary=result.summary,
            least_noise=archive.least_noise or graph.noise_scale,
            noise_unit=max(1.0, graph.noise_scale),
            closed=result.closed,
            instances=instances,
            bound=bound,
        ), folded

    def followed(self, engine: BoundedEngine, thorough: bool) -> Archive | None:
        """An archive with a new instance of a landmark, if one is due. Else see which to show."""
        symptoms = self._symptoms
        self._symptoms = suspects, *_ = _symptoms(engine, thorough)
        news = (self._symptoms != symptoms or thorough) and (suspects or engine.archive.instances)
        if not ((snoop := self._snoop_due(engine, thorough)) or news):
            return None
        graph, archive = _read(engine), engine.archive
        sightings = Sightings(graph, archive)
        later = sightings.with_new_instance()
        if snoop or later:  # a path that is bent to one landmark makes the next seem moved
            due = (graph.numbers >= self._snooped - _RECENT) & ~np.isin(
                graph.numbers, self._shifted
            )
            if shift := sightings.shift(due):
                self._shifted += graph.numbers[shift.edges].tolist()
                later = sightings.with_shift(shift)
            else:
                self._snooped = engine.newest_number + 1
        if later:
            self._symptoms = None
            return later
        instances, rows = (
            dict(archive.instances),
            {f: row for row, f in enumerate(graph.frames.tolist())},
        )
        for landmark, own in archive.instances.items():
            there = shown(own, sightings.visits(landmark))
            if there != own.shown and rows.keys() >= {*there, *own.shown}:
                instances[landmark] = replace(own, shown=there)
                points = graph.poses[[rows[instance] for instance in (own.shown[0], *there)], :3, 3]
                distance = float(np.linalg.norm(points - points[0], axis=1).max())
                self._changes.append(LandmarkChange(landmark, distance, there[1:]))
        del self._changes[:-_MOST_UNTOLD]
        engine.rename(replace(archive, instances=instances))
        return None

    def _snoop_due(self, engine: BoundedEngine, thorough: bool) -> bool:
        """Now and then, and always before sightings may be folded."""
        new = engine.newest_number + 1 - self._snooped
        enough = new >= max(_SNOOP, _SNOOP_SHARE * engine.log.count)
        if not (new > 0 and (enough or thorough or self.due(engine, thorough))):
            return False
        edges = engine.log.view(max(engine.log.count - new - _RECENT, 0), engine.log.count)
        if engine.archive.register.observers(edges.ends[:, 1]).all():
            self._snooped += new
        return self._snooped <= engine.newest_number


def slice_end(edges: EdgeTable, start: int, archive: Archive) -> int:
    """Where the next edges end that may be solved together."""
    stop = min(start + _SLICE, len(edges))
    sightings = np.flatnonzero(
        ~archive.register.observers(edges.ends[edges.offsets[start:stop], 1])
    )
    return start + int(sightings[_SLICE_SIGHTINGS]) if len(sightings) > _SLICE_SIGHTINGS else stop


def _symptoms(engine: BoundedEngine, thorough: bool) -> tuple[bool, int, dict[int, int]]:
    """Whether a landmark is refused often, a clock that runs meanwhile, and the instances seen."""
    stop = engine.log.count
    start = 0 if thorough else max(stop - _RECENT, 0)
    edges = engine.log.view(start, stop)
    seen = np.flatnonzero(edges.kinds != Kind.ODOMETRY.value)
    seen = seen[~engine.archive.register.observers(edges.ends[edges.offsets[seen], 1])]
    if not len(seen):
        return False, 0, {}
    chosen = engine.inner.verdicts(start + seen).chosen
    frames = edges.ends[edges.offsets[seen] + chosen.clip(0), 1]
    names = {
        instance: landmark
        for landmark, own in engine.archive.instances.items()
        for instance in own.frames
    }
    latest = {
        names[instance]: instance for instance in frames[chosen >= 0].tolist() if instance in names
    }
    suspects = max(Counter(frames[chosen < 0].tolist()).values(), default=0) > 1
    return suspects, suspects * stop // _LEAST, latest


def _read(engine: BoundedEngine) -> SolvedGraph:
    register, group = engine.archive.register, engine.inner.graph.group
    edges = engine.log.view(0, engine.log.count)
    rows = np.where(
        edges.ends == np.uint64(WORLD), -1, register.rows(edges.ends.ravel()).reshape(-1, 2)
    )
    ranks, ends = np.unique(rows, return_inverse=True)  # WORLD comes first, as it is never a `to`
    frames = np.where(ranks < 0, np.uint64(WORLD), register.frames(ranks))
    measured = group.from_xyz_xyzw(torch.tensor(edges.poses))
    return SolvedGraph(
        frames,
        ranks,
        register.observers(frames),
        _poses(engine.inner, frames.tolist()),
        edges,
        engine.numbers(),
        engine.inner.graph.originals[: len(edges)] != np.arange(len(edges)),
        ends.reshape(-1, 2),
        matrix_of(group.to_xyz_xyzw(measured).numpy()),
        engine.inner.verdicts(np.arange(len(edges))),
        list(group.axes),
        engine.noise_scale,
        engine.noise_scales,
    )


def _poses(engine: Engine, frames: list[int]) -> Floats:
    """The identity for `WORLD`, and for a frame that the engine lacks."""
    poses, has = np.tile(np.eye(4), (len(frames), 1, 1)), engine.has(frames)
    poses[has] = matrix_of(engine.solution(np.array(frames, np.uint64)[has].tolist()).poses)
    return poses


def _ambiguous(engine: BoundedEngine, graph: SolvedGraph) -> Bools:
    """The edges of the alternatives that make another map."""
    ambiguous = np.zeros(len(graph.numbers), np.bool_)
    for ambiguity in engine.inner.ambiguities(None):
        if ambiguity.weights[0] > 1 - NEGLIGIBLE:
            continue
        clouds = engine.inner.clouds([frame for frame in ambiguity.frames if frame != WORLD])
        poses = matrix_of(clouds.poses)
        gaps = np.abs(poses - poses[clouds.offsets[:-1].repeat(np.diff(clouds.offsets))])
        ambiguous[list(ambiguity.edges)] |= (
            max(ambiguity.distance, ambiguity.angle, gaps.max()) > NOTICEABLE
        )
    return ambiguous
