"""A graph that only grows, and its solver. Frames go by their ids, and edges by their indices."""

import zlib
from dataclasses import replace

import numpy as np
import torch

from measync_ros.arrays import Bools, Floats, Ids, Ints
from measync_ros.errors import InputError
from measync_ros.estimates import (
    Ambiguity,
    Clouds,
    Joint,
    NoiseScale,
    Solution,
    StopReason,
    Update,
    Verdicts,
)
from measync_ros.graph.information import UNKNOWN_VARIANCE
from measync_ros.graph.store import Graph
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.groups import GROUPS
from measync_ros.lie.kernels import from_xyz_xyzw, relative
from measync_ros.settings import Settings
from measync_ros.solver.changes import ChangeTracker, changed_marginals, changed_verdicts
from measync_ros.solver.checkpoint import Arrays, column
from measync_ros.solver.objective import Evidence, Marginals, Objective, Questions
from measync_ros.solver.posterior.objective import PosteriorObjective
from measync_ros.solver.rpgd import Effort, rpgd


class Engine:
    """The `Synchronizer`'s methods of the same names say what each gives."""

    def __init__(self, settings: Settings) -> None:
        self._group = GROUPS[settings.solved_group]
        self.graph = Graph(self._group)
        self.unfinished = False  # the last update ran out of time
        self._steps = 0  # of a descent that goes on over updates, and need not ever converge
        self._cloud_tracker, self._verdict_tracker = (
            ChangeTracker(self._group.size**2),
            ChangeTracker(0),
        )
        self._checksums = [0] * 6  # of the columns of all edges, however they were batched
        self._spread: Floats | None = None  # the newest frame's, as saved: it needs no factor
        self.objective: Objective
        if settings.objective == "posterior":
            self.objective = PosteriorObjective(self.graph, settings)
        else:
            from measync_ros.solver.measures import MeasureObjective

            self.objective = MeasureObjective(self.graph, settings)

    def absorb(self, table: EdgeTable, numbers: Ints) -> None:
        """Take the next edges, which were added under those numbers."""
        self.graph.absorb(table)
        counts = table.offsets[1:] - table.offsets[:-1]
        columns = counts, table.kinds, table.ends, table.weights, table.poses, table.information
        for k, values in enumerate(columns):
            self._checksums[k] = zlib.crc32(np.ascontiguousarray(values).data, self._checksums[k])

    def pin(self, indices: Ints) -> None:
        """Note which edges are sure because a user says so."""
        self.graph.pinned = indices

    def save(self) -> Arrays:
        """Between two updates of the objective `posterior`."""
        assert isinstance(self.objective, PosteriorObjective)
        own = {"checksums": np.array(self._checksums), "unfinished": np.array(self.unfinished)}
        if not self.unfinished:
            own["spread"] = self._covariance(self.graph.newest)
        return {**own, **self.objective.save()}

    def restore(self, table: EdgeTable, numbers: Ints, saved: Arrays) -> None:
        """Take the first edges with what `save` gave for them, or raise `ValueError`."""
        assert isinstance(self.objective, PosteriorObjective)
        if len(table):
            self.absorb(table, numbers)
        if not (
            self.graph.edge_count and np.array_equal(self._checksums, saved.get("checksums", ()))
        ):
            raise ValueError("it was made for other edges or overrides")
        self.objective.restore(saved)
        self.unfinished = bool(saved.get("unfinished") or self.objective.backlog)
        if "spread" in saved:
            self._spread = column(saved, "spread", (self._group.dim,) * 2)

    def advance(self, effort: Effort) -> Update:
        """Branch, descend and prune, until all edges are in or the time is spent."""
        if not self.graph.edge_count:
            return Update(StopReason.CONVERGED, 0, 0.0, ())
        iterations, self._spread = 0, None
        while True:
            all_in = self.objective.branch(effort)
            stage = effort if all_in else replace(effort, thorough=False)
            descent = rpgd(self.objective.flow, stage)
            iterations += len(descent.losses)
            self._steps += len(descent.losses)
            reason, most = descent.stop_reason, self.objective.flow.max_iterations
            if reason is StopReason.TIME_BUDGET and self._steps >= most:
                reason = StopReason.ITERATION_LIMIT
            cut_short = reason is StopReason.TIME_BUDGET
            self._steps *= cut_short
            again = cut_short or self.objective.prune(stage) or not all_in
            if not again or effort.spent():
                reason = StopReason.TIME_BUDGET if again else reason
                self.unfinished = reason is StopReason.TIME_BUDGET
                return Update(reason, iterations, 0.0, descent.losses)

    def frames(self, retired: bool = True) -> Ids:
        """Those that have a cloud, in order of appearance."""
        return self.graph.ids[self._indices(None)]

    def has(self, frames: list[int]) -> Bools:
        """Which have a cloud."""
        return self._have(self._looked_up(frames))

    def clouds(self, frames: list[int] | None) -> Clouds:
        indices = self._indices(frames)
        return self._clouds(indices, self.objective.marginals(indices))

    def solution(self, frames: list[int] | None) -> Solution:
        indices, ids = self._indices(frames), self.graph.ids
        poses = self._xyz_xyzw(self.objective.likeliest(indices))
        return Solution(ids[indices], ids[self.objective.anchors(indices)], poses)

    def covariance(self, frame: int) -> Floats:
        return self._six_by_six(self._covariance(int(self._indices([frame])[0])))

    def joint(self, frames: list[int], count: int) -> Joint:
        indices, ids, settings = self._indices(frames), self.graph.ids, self.objective.settings
        modes = self.objective.joint(indices, count)
        total = np.logaddexp.reduce(modes.log_weights)
        return Joint(
            ids[indices],
            ids[self.objective.anchors(indices)],
            np.exp(modes.log_weights - total),
            self._xyz_xyzw(modes.poses),
            self._six_by_six(modes.covariances),
            max(0.0, -float(np.expm1(total))),
            settings.objective != "posterior" and settings.coupling == "high_entropy",
        )

    def verdicts(self, indices: Ints) -> Verdicts:
        return self.objective.verdicts(indices)

    def reasons(self, table: EdgeTable, indices: Ints) -> tuple[Floats, Evidence]:
        """The misses and evidence of edges as they were added, which have those indices or −1."""
        frames, places = np.unique(table.ends.ravel(), return_inverse=True)
        ends = self._looked_up(frames.tolist())[places].reshape(-1, 2)
        lines = np.flatnonzero((self._have(ends) | (ends >= 0) & (ends == self.graph.world)).all(1))
        misses, (chi2, gates) = np.full((len(ends), 2), np.nan), np.full((2, len(ends)), np.nan)
        supports = conflicts = np.zeros((0, 2), np.int64)
        if len(lines):
            lines = lines[np.equal(*(self.objective.anchors(side) for side in ends[lines].T))]
        if len(lines):
            asked = self._questions(table, indices, ends, lines)
            misses[lines] = self._misses(asked)
            if isinstance(self.objective, PosteriorObjective):
                found = self.objective.evidence(asked)
                chi2[lines], gates[lines] = found.chi2, found.gates
                supports, conflicts = (
                    np.column_stack((lines[pairs[:, 0]], pairs[:, 1]))
                    for pairs in (found.supports, found.conflicts)
                )
        return misses, Evidence(chi2, gates, supports, conflicts)

    def ambiguities(self, frame: int | None) -> list[Ambiguity]:
        if not self.graph.edge_count:
            return []
        index = self.graph.newest if frame is None else int(self._indices([frame])[0])
        return self.objective.ambiguities(index)

    def changed_clouds(self, everything: bool) -> Clouds:
        frames = self.objective.take_touched()
        frames = frames[self._have(frames)]
        if everything:
            frames, self._cloud_tracker = self._indices(None), ChangeTracker(self._group.size**2)
        tolerance = self.objective.settings.cloud_tolerance
        return self._clouds(
            *changed_marginals(self._cloud_tracker, self.objective, frames, tolerance)
        )

    def changed_verdicts(self) -> Verdicts:
        edges = self.graph.with_repeats(self.objective.take_judged())
        return changed_verdicts(self._verdict_tracker, self.objective, edges)

    def as_solved(self, edges: EdgeTable, indices: Ints) -> EdgeTable:
        """The edges at those indices, with the ends that they have in the solution."""
        return edges

    def implied(self, frames: Ids) -> EdgeTable:
        """The edges that stand for folded ones."""
        return EdgeTable.joined([])

    @property
    def noise_scale(self) -> float:
        return self.objective.noise_scale

    @property
    def noise_scales(self) -> tuple[NoiseScale, ...]:
        return self.objective.noise_scales

    @property
    def active_frames(self) -> int:
        if self.unfinished:
            return len(self._indices(None))
        return self.graph.frame_count - (self.graph.world >= 0)

    @property
    def frame_count(self) -> int:
        return self.active_frames

    def _covariance(self, index: int) -> Floats:
        if self._spread is not None and index == self.graph.newest:
            return self._spread
        return self.objective.covariance(index)

    def _questions(self, table: EdgeTable, indices: Ints, ends: Ints, lines: Ints) -> Questions:
        graph, group, owners = self.graph, self._group, table.owners()[lines]
        edges = np.where(indices < 0, -1, graph.originals[indices])[owners]
        whole = graph.offsets[edges + 1] - graph.offsets[edges] == np.diff(table.offsets)[owners]
        rows = np.where(
            whole & (edges >= 0), graph.offsets[edges] + lines - table.offsets[owners], -1
        )
        poses, axes = from_xyz_xyzw(table.poses[lines], group.size, group.dim), np.array(group.axes)
        information = table.information[lines[:, None, None], axes[:, None], axes]
        return Questions(edges, rows, table.kinds[owners], ends[lines], poses, information)

    def _misses(self, asked: Questions) -> Floats:
        """In m and rad, along the axes that each hypothesis tells of."""
        poses = self.objective.likeliest(np.arange(self.graph.frame_count))
        gaps = relative(poses[asked.ends[:, 0]] @ asked.poses, poses[asked.ends[:, 1]])
        told, errors = asked.information.diagonal(0, 1, 2), np.zeros((len(gaps), 6))
        errors[:, self._group.axes] = self._group.error(torch.from_numpy(gaps)).numpy()
        errors[:, self._group.axes] *= told > 1 / UNKNOWN_VARIANCE
        return np.asarray(np.linalg.norm(errors.reshape(-1, 2, 3), axis=2))

    def _six_by_six(self, covariances: Floats) -> Floats:
        axes, full = np.array(self._group.axes), np.zeros((*covariances.shape[:-2], 6, 6))
        full[..., axes[:, None], axes] = covariances
        return full

    def _looked_up(self, frames: list[int]) -> Ints:
        return np.array([self.graph.index_of.get(frame, -1) for frame in frames], np.int64)

    def _indices(self, frames: list[int] | None) -> Ints:
        if frames is None:
            indices = np.arange(self.graph.frame_count)
            return indices[self._have(indices)]
        indices = self._looked_up(frames)
        if not (have := self._have(indices)).all():
            raise InputError(f"frame {frames[have.argmin()]} is not in the graph")
        return indices

    def _have(self, indices: Ints) -> Bools:
        have = (indices >= 0) & (indices != self.graph.world)
        if self.unfinished:
            have[have] = self.objective.reached(indices[have])
        return have

    def _clouds(self, frames: Ints, marginals: Marginals) -> Clouds:
        ids, poses = self.graph.ids, self._xyz_xyzw(marginals.poses)
        anchors = ids[self.objective.anchors(frames)]
        return Clouds(
            ids[frames], anchors, marginals.offsets, poses, marginals.weights, marginals.pruned
        )

    def _xyz_xyzw(self, poses: Floats) -> Floats:
        return np.asarray(self._group.to_xyz_xyzw(torch.from_numpy(poses)).numpy())
