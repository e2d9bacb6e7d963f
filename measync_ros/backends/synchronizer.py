"""The public face of the solver: edges in, clouds out."""

import math
import operator
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import wraps
from itertools import compress
from typing import Any, TypeVar, cast

import numpy as np

from measync_ros.arrays import Floats, Ids, Ints
from measync_ros.backends.engine import Engine
from measync_ros.backends.incremental import IncrementalSolver
from measync_ros.backends.lifelong.archive import Snapshot, digests_of
from measync_ros.backends.lifelong.engine import BoundedEngine
from measync_ros.backends.lifelong.solver import CompactingSolver
from measync_ros.backends.reasons import Reasons
from measync_ros.errors import InputError, SolverError
from measync_ros.estimates import (
    MAX_JOINT_POSES,
    MAX_MODES,
    Ambiguity,
    Clouds,
    Joint,
    LandmarkChange,
    NoiseScale,
    Solution,
    StopReason,
    Update,
    Verdict,
    Verdicts,
)
from measync_ros.graph.checks import tabulate
from measync_ros.graph.edges import Edge
from measync_ros.graph.overrides import FREE, WITHDRAWN, Overrides, content_of
from measync_ros.graph.table import EdgeTable
from measync_ros.settings import Settings
from measync_ros.solver.checkpoint import Checkpoint, model_of
from measync_ros.solver.device import device_named
from measync_ros.solver.rpgd import Effort
from measync_ros.solver.threads import one_thread

Query = TypeVar("Query", bound=Callable[..., Any])


def _query(method: Query) -> Query:
    """It runs on one thread, and once more on the CPU if the GPU fails with the particles on it."""

    def lasting(argument: object) -> object:
        return list(argument) if isinstance(argument, Iterator) else argument

    @wraps(method)
    def ask(sync: "Synchronizer", *args: object, **named: object) -> object:
        args, named = tuple(map(lasting, args)), {k: lasting(v) for k, v in named.items()}
        with one_thread():
            try:
                return method(sync, *args, **named)
            except RuntimeError as fault:  # as all of CUDA's errors are
                if not sync._leave_gpu(fault):
                    raise
            return method(sync, *args, **named)

    return cast(Query, ask)


class Synchronizer:
    """Keeps a pose graph of ambiguous edges and its weighted particles. Not thread-safe."""

    def __init__(self, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self._device = device_named(settings.device)
        solver = CompactingSolver if settings.graph_is_bounded else IncrementalSolver
        self._solver: IncrementalSolver = solver(settings, self._device)
        self._reasons: Reasons | None = None  # until the next update

    def add(self, edge: Edge) -> int:
        """Queue an edge and return its number. A bad one raises `InputError` and is dropped."""
        checked = tabulate([edge])
        for repair in checked.repairs:
            warnings.warn(str(repair), stacklevel=2)
        return self.extend(checked.table)[0]

    def withdraw(self, edge: int) -> None:
        """Leave an edge and its exact repeats out, from the next update on. It keeps its number."""
        self._override(edge, WITHDRAWN)

    def pin(self, edge: int, hypothesis: int = 0) -> None:
        """Take one hypothesis of an edge as true, from the next update on."""
        count = len(self.edges([self._number(edge)]).weights)
        if not (hasattr(hypothesis, "__index__") and 0 <= hypothesis < count):
            raise InputError(f"edge {edge} has hypotheses 0 to {count - 1}, not {hypothesis!r}")
        if edge in self.overrides.vanished:
            raise InputError(f"edge {edge} was taken back by the stack that sent it")
        self._override(edge, operator.index(hypothesis))

    def restore(self, edge: int) -> None:
        """Undo `withdraw` or `pin`: the solver judges the edge again."""
        self._override(edge, FREE)

    def update(self, budget: float | None = None, thorough: bool = False) -> Update:
        """Fold the queued edges in and descend from the last solution, for about `budget` seconds.

        `thorough` converges fully and reviews every decision, as for a final result.
        After an override or a compaction it solves the graph anew, whatever the budget.
        """
        started = time.monotonic()
        if not self.busy and (self._solver.settled or not thorough):
            return Update(StopReason.CONVERGED, 0, 0.0, ())
        effort = Effort(started + (math.inf if budget is None else budget), thorough)
        self._reasons = None
        try:
            update = self._solver.update(effort)
        except Exception as fault:  # whatever it was, the particles are now half updated
            if self._leave_gpu(fault):
                return self.update(budget, thorough)
            self._solver.fall_back()
            raise SolverError(f"the update failed: {fault!r}") from fault
        return replace(update, seconds=time.monotonic() - started)

    @_query
    def clouds(self, frames: Iterable[int] | None = None) -> Clouds:
        """The clouds of the given frames, or of all."""
        return self._engine.clouds(None if frames is None else list(frames))

    @_query
    def solution(self, frames: Iterable[int] | None = None) -> Solution:
        """The likeliest joint solution, for the given frames or all in order of appearance."""
        return self._engine.solution(None if frames is None else list(frames))

    @_query
    def covariance(self, frame: int) -> Floats:
        """6×6, of the frame's likeliest pose against its anchor, in the frame's own axes."""
        return self._engine.covariance(frame)

    @_query
    def joint(self, frames: Iterable[int], count: int = 16) -> Joint:
        """The `count` likeliest configurations of the frames together, or all if they are fewer."""
        asked = list(frames)
        if not (hasattr(count, "__index__") and 1 <= count <= MAX_MODES):
            raise InputError(f"count must be from 1 to the limit of {MAX_MODES}, not {count!r}")
        if not asked:
            raise InputError("a joint configuration needs at least one frame")
        if len(asked) * count > MAX_JOINT_POSES:
            raise InputError(
                f"{len(asked)} frames in {count} modes exceed the limit of {MAX_JOINT_POSES} poses"
            )
        return self._engine.joint(asked, operator.index(count))

    @_query
    def verdicts(self, edges: Iterable[int] | None = None) -> Verdicts:
        """The posteriors of the given edges' hypotheses, or of all that are not folded away."""
        if edges is None:
            return self._verdicts(np.arange(self._solver.in_force.count))
        numbers, waiting = (
            np.fromiter(edges, np.int64),
            self.edge_numbers[self._solver.in_force.count :],
        )
        count = waiting[0] if len(waiting) else self.edge_count
        if len(unknown := numbers[(numbers < 0) | (numbers >= count)]):
            raise InputError(f"edge {unknown[0]} is not among the {count} that have been solved")
        return self._verdicts(self._solver.ledger.positions(numbers))

    def verdict(self, edge: int) -> Verdict:
        """One edge's verdict with its reasons. Printing it gives them in words."""
        self.verdicts([self._number(edge)])  # refuses one that is folded away, or not yet solved
        return self.reasons().verdict(self._solver.ledger.positions([edge])[0])

    @_query
    def reasons(self) -> Reasons:
        """Of all solved edges that are not folded away, worked out once after an update."""
        if self._reasons is None:
            in_force, verdicts = self._solver.in_force, self.verdicts()
            positions = np.arange(in_force.count)
            indices = in_force.indices(positions)
            table = self._engine.as_solved(self.edges().take(positions), indices)
            misses, evidence = self._engine.reasons(table, indices)
            numbers = verdicts.edges[in_force.numbers(np.arange((indices >= 0).sum()))]
            overrides = in_force.overrides, self.overrides.vanished
            self._reasons = Reasons(
                table, verdicts, misses, evidence.renumbered(numbers), *overrides
            )
        return self._reasons

    @_query
    def ambiguities(self, frame: int | None = None) -> list[Ambiguity]:
        """The open ambiguities, by how far they move `frame`: by default the robot's newest."""
        found = [
            replace(
                one,
                edges=tuple(self.edge_numbers[self._solver.in_force.numbers(one.edges)].tolist()),
            )
            for one in self._engine.ambiguities(frame)
        ]
        return sorted(found, key=lambda one: (-one.distance, -one.angle, one.weights[0]))

    @_query
    def unexplained(self) -> list[int]:
        """Under `sinkhorn` and `mmd`, the edges that the particles fail to reproduce."""
        edges = self._solver.in_force.numbers(self._engine.objective.unexplained())
        return sorted(self.edge_numbers[edges].tolist())

    @_query
    def changed_clouds(self, everything: bool = False) -> Clouds:
        """The active frames' clouds that are `cloud_tolerance` off what this last gave, or all."""
        return self._engine.changed_clouds(everything)

    @_query
    def changed_verdicts(self) -> Verdicts:
        """The verdicts that have changed since this method last returned them."""
        changed = self._engine.changed_verdicts()
        edges = np.append(
            self._solver.in_force.numbers(changed.edges), self._solver.in_force.take_withdrawn()
        )
        return self._verdicts(edges, changed)

    def changed_landmarks(self) -> list[LandmarkChange]:
        """In lifelong mode, those that were found moved or twice since the last call."""
        changes = self._solver.landmark_changes.copy()
        self._solver.landmark_changes.clear()
        return changes

    def active(self, also: Iterable[int] = ()) -> list[int]:
        """The frames that are not retired, in order of appearance, then the others of `also`.

        All have a cloud.
        """
        active = dict.fromkeys(self._engine.frames(retired=False).tolist())
        others = [frame for frame in dict.fromkeys(also) if frame not in active]
        return [*active, *compress(others, self._engine.has(others))]

    def extend(self, table: EdgeTable) -> range:
        """Queue edges that are checked already, and return their numbers."""
        archive = self._solver.archive
        news = (
            archive.digests.rows(digests_of(table)) < 0
            if archive and len(archive.digests)
            else None
        )
        numbers = self._solver.ledger.append(table, news)
        if archive:
            archive.register.note(table)
        self._solver.settled &= not len(table)
        return numbers

    def edges(self, numbers: Iterable[int] | None = None) -> EdgeTable:
        """Those edges as they were added, or all that are not folded away."""
        edges = self._solver.ledger.edges
        return edges if numbers is None else edges.take(self._solver.ledger.positions(numbers))

    @_query
    def graph(self, frames: Ids) -> EdgeTable:
        """`edges()` as they are solved, then sure ones that join `frames` as the folded did."""
        in_force, indices = self._solver.in_force, np.full(len(self._solver.ledger), -1)
        indices[: in_force.count] = in_force.indices(np.arange(in_force.count))
        edges, implied = self._engine.as_solved(self.edges(), indices), self._engine.implied(frames)
        return EdgeTable.joined([edges, implied]) if len(implied) else edges

    def snapshot(self) -> Snapshot | None:
        """What must be saved in place of `edges()`, if those are not the whole map."""
        if not (archive := self._solver.archive) or not (len(archive.summary) or archive.instances):
            return None
        return Snapshot(archive, self.edges(), self.edge_numbers, self.edge_count)

    def resume(self, snapshot: Snapshot) -> None:
        """Before any edge: go on from there, in any mode."""
        if self.settings.objective != "posterior":
            raise InputError("a map that lifelong mode has compacted needs objective posterior")
        self._solver.resume(snapshot)

    @_query
    def checkpoint(self) -> Checkpoint | None:
        """The solution, if there is one of the objective `posterior`. It shares its memory."""
        settings, count = self.settings, self._solver.in_force.count
        if settings.objective != "posterior" or self._solver.outdated or not self.frame_count:
            return None
        lifelong = settings.graph_is_bounded
        return Checkpoint(
            count, model_of(settings), lifelong, self._solver.settled, self._engine.save()
        )

    def adopt(self, checkpoint: Checkpoint) -> None:
        """Before any update: take it as the first edges' solution, or raise `InputError`."""
        for name, value in model_of(self.settings).items():
            if (theirs := checkpoint.model.get(name)) != value:
                raise InputError(f"it was made with {name} {theirs!r}, not {value!r}")
        self._solver.adopt(checkpoint)

    def overrule(self, overrides: Overrides) -> None:
        """Put these in place of all overrides so far."""
        solver, old = self._solver, self._solver.overrides
        solved = self.edge_numbers[solver.in_force.count - 1] + 1 if solver.in_force.count else 0
        vanished = min(overrides.vanished ^ old.vanished, default=solved)
        solver.overrides = overrides
        solver.outdated |= bool((0 if overrides.given != old.given else vanished) < solved)
        solver.settled &= not solver.outdated

    @property
    def overrides(self) -> Overrides:
        """What has been withdrawn or pinned."""
        return self._solver.overrides

    def retune(self, settings: Settings) -> None:
        """Take over those settings that may change while running."""
        names = [name for name, field in Settings.model_fields.items() if field.json_schema_extra]
        tuned = self.settings.model_copy(update={name: getattr(settings, name) for name in names})
        self._solver.settings = self._engine.objective.settings = tuned

    @property
    def settings(self) -> Settings:
        """The settings in force."""
        return self._solver.settings

    @property
    def device(self) -> str:
        """Where large batches run now: `cpu`, also after a fault of the GPU, or `cuda[:N]`."""
        return self._device.name

    @property
    def device_fault(self) -> str:
        """Why the GPU was given up, if it was."""
        return self._device.fault

    @property
    def busy(self) -> bool:
        """Whether edges or overrides are queued, or the last update ran out of time."""
        return self._solver.busy

    @property
    def backlog(self) -> int:
        """How many of the added edges no update has reached yet."""
        return (
            len(self._solver.ledger) - self._solver.in_force.count + self._engine.objective.backlog
        )

    @property
    def settled(self) -> bool:
        """Whether a thorough update has finished and nothing has come since."""
        return self._solver.settled

    @property
    def noise_scale(self) -> float:
        """True variance over stated variance, as far as closed cycles show."""
        return self._engine.noise_scale

    @property
    def noise_scales(self) -> tuple[NoiseScale, ...]:
        """The same for each source of edges, and for translation and rotation apart."""
        return self._engine.noise_scales

    @property
    def frame_count(self) -> int:
        """How many frames have a cloud."""
        return self._engine.frame_count

    @property
    def active_frames(self) -> int:
        """How many of those are not retired."""
        return self._engine.active_frames

    @property
    def edge_count(self) -> int:
        """How many edges have been added."""
        return self._solver.ledger.count

    @property
    def edge_numbers(self) -> Ints:
        """Of `edges()`."""
        return self._solver.ledger.numbers

    @property
    def first_frame(self) -> int:
        """The first with a cloud, whose anchor's coordinates are the map's. There must be one."""
        archive = self._solver.archive
        named = archive.register.records["frame"] if archive else self.edges().ends.flat
        return next(frame for frame in map(int, named) if frame in self)

    def __contains__(self, frame: int) -> bool:
        return bool(self._engine.has([frame])[0])

    @property
    def _engine(self) -> Engine | BoundedEngine:
        return self._solver.engine

    def _leave_gpu(self, fault: Exception) -> bool:
        """If the engine may have had work there, give the GPU up and fall back without it."""
        if blamed := self._solver.may_use_gpu and self._device.batches > 0:
            self._device.give_up(fault)
            self._reasons = None
            self._solver.fall_back()
        return blamed

    def _number(self, edge: int) -> int:
        if not (hasattr(edge, "__index__") and 0 <= edge < self.edge_count):
            raise InputError(f"edge {edge!r} is not among the {self.edge_count} that were added")
        return operator.index(edge)

    def _override(self, edge: int, override: int) -> None:
        def content(number: int) -> bytes:
            return content_of(self.edges([number]), 0)

        own, given = content(edge := self._number(edge)), dict(self.overrides.given)
        table, others = self.edges(), np.fromiter(given, np.int64)
        ends = table.ends[table.offsets[self._solver.ledger.positions([edge, *given])]]
        for other in others[(ends[1:] == ends[0]).all(1)].tolist():
            if content(other) == own:
                del given[other]
        if override != FREE:
            given[edge] = override
        self.overrule(replace(self.overrides, given=given))

    def _verdicts(self, positions: Ints, solved: Verdicts | None = None) -> Verdicts:
        indices = self._solver.in_force.indices(positions)
        solved = solved or self._engine.verdicts(indices[indices >= 0])
        none_prior = self.settings.outlier_probability * (self.settings.objective == "posterior")
        verdicts = self._solver.in_force.verdicts(self.edges(), positions, solved, none_prior)
        return replace(verdicts, edges=self.edge_numbers[positions])
