"""The public face of the solver: edges in, clouds out."""

import math
import operator
import time
import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints
from measync_ros.errors import InputError, SolverError
from measync_ros.estimates import (
    Ambiguity,
    Clouds,
    NoiseScale,
    Solution,
    StopReason,
    Update,
    Verdicts,
)
from measync_ros.graph.checks import tabulate
from measync_ros.graph.edges import Edge
from measync_ros.graph.log import EdgeLog
from measync_ros.graph.rulings import FREE, WITHDRAWN, InForce, Rulings, content_of
from measync_ros.graph.store import Graph
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.groups import GROUPS
from measync_ros.settings import Settings
from measync_ros.solver.changes import Watch, changed_marginals, changed_verdicts
from measync_ros.solver.device import check_device
from measync_ros.solver.objective import Marginals, Objective
from measync_ros.solver.posterior.objective import PosteriorObjective
from measync_ros.solver.posterior.rehearsal import rehearsal
from measync_ros.solver.rpgd import Effort, rpgd
from measync_ros.solver.threads import one_thread


class Synchronizer:
    """Keeps a pose graph of ambiguous edges and its weighted particles. Not thread-safe."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        check_device(self._settings.device)
        self._group = GROUPS[self._settings.solved_group]
        self._log, self._rulings = EdgeLog(), Rulings()
        self._unfinished, self._settled = False, True
        self._good = 0  # edges in the last update that ran to its end
        self._start_afresh(self._settings)

    def add(self, edge: Edge) -> int:
        """Queue an edge and return its number. A bad one raises `InputError` and is dropped."""
        checked = tabulate([edge])
        for repair in checked.repairs:
            warnings.warn(str(repair), stacklevel=2)
        return self.extend(checked.table)[0]

    def withdraw(self, edge: int) -> None:
        """Leave an edge and its exact repeats out, from the next update on. It keeps its number."""
        self._rule(edge, WITHDRAWN)

    def pin(self, edge: int, hypothesis: int = 0) -> None:
        """Take one hypothesis of an edge as true, from the next update on."""
        count = len(self.edges().take(np.array([self._number(edge)])).weights)
        if not (hasattr(hypothesis, "__index__") and 0 <= hypothesis < count):
            raise InputError(f"edge {edge} has hypotheses 0 to {count - 1}, not {hypothesis!r}")
        if edge in self._rulings.vanished:
            raise InputError(f"edge {edge} was taken back by the stack that sent it")
        self._rule(edge, operator.index(hypothesis))

    def restore(self, edge: int) -> None:
        """Undo `withdraw` or `pin`: the solver judges the edge again."""
        self._rule(edge, FREE)

    def update(self, budget: float | None = None, thorough: bool = False) -> Update:
        """Fold the queued edges in and descend from the last solution, for about `budget` seconds.

        `thorough` converges fully and reviews every decision, as for a final result.
        After a ruling it solves the graph anew, whatever the budget.
        """
        started = time.monotonic()
        if not self.busy and (self._settled or not thorough):
            return Update(StopReason.CONVERGED, 0, 0.0, ())
        effort = Effort(started + (math.inf if budget is None else budget), thorough)
        try:
            update = self._advance(self._log.count, effort)
        except Exception as fault:  # whatever it was, the particles are now half updated
            self._fall_back()
            raise SolverError(f"the update failed: {fault!r}") from fault
        self._unfinished = update.stop_reason is StopReason.TIME_BUDGET
        self._settled = thorough and not self._unfinished
        self._good = self._good if self._unfinished else self._log.count
        return replace(update, seconds=time.monotonic() - started)

    @one_thread()
    @torch.inference_mode()
    def _advance(self, edges: int, effort: Effort) -> Update:
        if self._overruled:  # the solver's graph only grows, and a half-built map is of no use
            self._start_afresh(self._objective.settings)
            effort = Effort(math.inf, effort.thorough)
        if len(table := self._in_force.take(self.edges(), edges, self._rulings)):
            self._graph.absorb(table)
        if not self._graph.edge_count:
            return Update(StopReason.CONVERGED, 0, 0.0, ())
        iterations = 0
        while True:
            all_in = self._objective.branch(effort)
            stage = effort if all_in else replace(effort, thorough=False)
            descent = rpgd(self._objective.flow, stage)
            iterations += len(descent.losses)
            cut_short = descent.stop_reason is StopReason.TIME_BUDGET
            again = cut_short or self._objective.prune(stage) or not all_in
            if not again or effort.spent():
                reason = StopReason.TIME_BUDGET if again else descent.stop_reason
                return Update(reason, iterations, 0.0, descent.losses)

    @one_thread()
    def clouds(self, frames: Iterable[int] | None = None) -> Clouds:
        """The clouds of the given frames, or of all."""
        indices = self._indices(frames)
        return self._clouds(indices, self._objective.marginals(indices))

    @one_thread()
    def solution(self, frames: Iterable[int] | None = None) -> Solution:
        """The likeliest joint solution, for the given frames or all in order of appearance."""
        indices, ids = self._indices(frames), self._graph.ids
        poses = self._xyz_xyzw(self._objective.likeliest(indices))
        return Solution(ids[indices], ids[self._objective.anchors(indices)], poses)

    @one_thread()
    def covariance(self, frame: int) -> Floats:
        """6×6, of the frame's likeliest pose against its anchor, in the frame's own axes."""
        axes, covariance = np.array(self._group.axes), np.zeros((6, 6))
        covariance[axes[:, None], axes] = self._objective.covariance(int(self._indices([frame])[0]))
        return covariance

    @one_thread()
    def verdicts(self, edges: Iterable[int] | None = None) -> Verdicts:
        """The posteriors of the given edges' hypotheses, or of all."""
        count = self._in_force.count
        numbers = np.arange(count) if edges is None else np.fromiter(edges, np.int64)
        if len(unknown := numbers[(numbers < 0) | (numbers >= count)]):
            raise InputError(f"edge {unknown[0]} is not among the {count} that have been solved")
        return self._verdicts(numbers)

    @one_thread()
    def ambiguities(self, frame: int | None = None) -> list[Ambiguity]:
        """The open doubts, by how far they move `frame`: by default the robot's newest."""
        if not self._graph.edge_count:
            return []
        index = self._graph.newest if frame is None else int(self._indices([frame])[0])
        found = [
            replace(one, edges=tuple(self._in_force.numbers(one.edges).tolist()))
            for one in self._objective.ambiguities(index)
        ]
        return sorted(found, key=lambda one: (-one.distance, -one.angle, one.weights[0]))

    @one_thread()
    def changed_clouds(self, everything: bool = False) -> Clouds:
        """The clouds that are `cloud_tolerance` off from what this last returned, or all."""
        frames = self._shown(self._objective.take_touched())
        if everything:
            frames, self._cloud_watch = self._indices(None), Watch(self._group.size**2)
        tolerance = self._settings.cloud_tolerance
        return self._clouds(
            *changed_marginals(self._cloud_watch, self._objective, frames, tolerance)
        )

    @one_thread()
    def changed_verdicts(self) -> Verdicts:
        """The verdicts that have changed since this method last returned them."""
        edges = self._graph.with_repeats(self._objective.take_judged())
        changed = changed_verdicts(self._verdict_watch, self._objective, edges)
        numbers = np.append(self._in_force.numbers(changed.edges), self._in_force.take_withdrawn())
        return self._verdicts(numbers, changed)

    def extend(self, table: EdgeTable) -> range:
        """Queue edges that are checked already, and return their numbers."""
        self._log.append(table)
        self._settled &= not len(table)
        return range(self._log.count - len(table), self._log.count)

    def edges(self) -> EdgeTable:
        """Every edge added so far."""
        return self._log.view(0, self._log.count)

    def overrule(self, rulings: Rulings) -> None:
        """Put these in place of all rulings so far."""
        old, self._rulings = self._rulings, rulings
        count = self._in_force.count
        changed = (
            0 if rulings.given != old.given else min(rulings.vanished ^ old.vanished, default=count)
        )
        self._overruled |= changed < count
        self._settled &= not self._overruled

    @property
    def rulings(self) -> Rulings:
        """What has been withdrawn or pinned."""
        return self._rulings

    def retune(self, settings: Settings) -> None:
        """Take over those settings that may change while running."""
        names = [name for name, field in Settings.model_fields.items() if field.json_schema_extra]
        self._settings = self._settings.model_copy(update={n: getattr(settings, n) for n in names})
        self._objective.settings = self._settings

    @property
    def settings(self) -> Settings:
        """The settings in force."""
        return self._settings

    @property
    def busy(self) -> bool:
        """Whether edges or rulings are queued, or the last update ran out of time."""
        return self._unfinished or self._overruled or self._in_force.count < self._log.count

    @property
    def backlog(self) -> int:
        """How many of the added edges no update has reached yet."""
        return self._log.count - self._in_force.count + self._objective.backlog

    @property
    def settled(self) -> bool:
        """Whether a thorough update has finished and nothing has come since."""
        return self._settled

    @property
    def noise_scale(self) -> float:
        """True variance over stated variance, as far as closed cycles show."""
        return self._objective.noise_scale

    @property
    def noise_scales(self) -> tuple[NoiseScale, ...]:
        """The same for each source of edges, and for translation and rotation apart."""
        return self._objective.noise_scales

    @property
    def frame_count(self) -> int:
        """How many frames have a cloud."""
        if self._unfinished:
            return len(self._indices(None))
        return self._graph.frame_count - (self._graph.world >= 0)

    @property
    def edge_count(self) -> int:
        """How many edges have been added."""
        return self._log.count

    def __contains__(self, frame: int) -> bool:
        index = self._graph.index_of.get(frame)
        return index is not None and len(self._shown(np.array([index]))) > 0

    def _start_afresh(self, settings: Settings) -> None:
        self._graph, self._in_force, self._overruled = Graph(self._group), InForce(), False
        self._cloud_watch, self._verdict_watch = Watch(self._group.size**2), Watch(0)
        self._objective: Objective
        if settings.objective == "posterior":
            self._objective = PosteriorObjective(self._graph, settings)
        else:
            from measync_ros.solver.measures import MeasureObjective

            self._objective = MeasureObjective(self._graph, settings)

    def _fall_back(self) -> None:
        """Solve the edges of the last good update anew, on the CPU. The others stay queued."""
        settings = self._settings.model_copy(update={"device": "cpu"})
        self._start_afresh(settings)
        self._unfinished = self._settled = False
        try:
            if self._good:
                self._advance(self._good, Effort())
        except Exception:
            self._start_afresh(settings)

    def _number(self, edge: int) -> int:
        if not (hasattr(edge, "__index__") and 0 <= edge < self._log.count):
            raise InputError(f"edge {edge!r} is not among the {self._log.count} that were added")
        return operator.index(edge)

    def _rule(self, edge: int, ruling: int) -> None:
        edge, edges = self._number(edge), self.edges()
        content = content_of(edges, edge)
        given = {e: r for e, r in self._rulings.given.items() if content_of(edges, e) != content}
        if ruling != FREE:
            given[edge] = ruling
        self.overrule(replace(self._rulings, given=given))

    def _verdicts(self, edges: Ints, solved: Verdicts | None = None) -> Verdicts:
        solved = solved or self._objective.verdicts(self._in_force.places(edges))
        doubt = self._settings.outlier_probability * (self._settings.objective == "posterior")
        return self._in_force.verdicts(self.edges(), edges, solved, doubt)

    def _indices(self, frames: Iterable[int] | None) -> Ints:
        if frames is None:
            return self._shown(np.arange(self._graph.frame_count))
        frames = list(frames)
        indices = np.array([self._graph.index_of.get(frame, -1) for frame in frames], np.int64)
        if len(self._shown(indices[indices >= 0])) < len(frames):
            unknown = next(frame for frame in frames if frame not in self)
            raise InputError(f"frame {unknown} is not in the graph")
        return indices

    def _shown(self, frames: Ints) -> Ints:
        """Those of `frames` that have a cloud."""
        frames = frames[frames != self._graph.world]
        return frames[self._objective.reached(frames)] if self._unfinished else frames

    def _clouds(self, frames: Ints, marginals: Marginals) -> Clouds:
        ids, poses = self._graph.ids, self._xyz_xyzw(marginals.poses)
        anchors = ids[self._objective.anchors(frames)]
        return Clouds(
            ids[frames], anchors, marginals.offsets, poses, marginals.weights, marginals.pruned
        )

    def _xyz_xyzw(self, poses: Floats) -> Floats:
        return np.asarray(self._group.to_xyz_xyzw(torch.from_numpy(poses)).numpy())


def warm_up(settings: Settings) -> None:
    """Compile or load every kernel, so that no update waits for the compiler."""
    if settings.objective != "posterior":
        return
    sync = Synchronizer(Settings(group=settings.group, device=settings.device))
    for edges in rehearsal():
        sync.extend(tabulate(edges).table)
        sync.update(thorough=True)
        sync.changed_clouds()
        sync.ambiguities()
