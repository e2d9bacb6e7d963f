"""All that the result files tell, asked of the solver once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from measync_ros.arrays import Bools, Floats, Ids, Ints
from measync_ros.backends.reasons import STATES, Reasons
from measync_ros.estimates import Ambiguity, Clouds, NoiseScale, Solution, Verdicts
from measync_ros.graph.edges import WORLD
from measync_ros.graph.table import EdgeTable
from measync_ros.report.cautions import pruned_caution, unexplained_caution
from measync_ros.settings import Settings

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

UNDECIDED = 0.95  # an explanation with less posterior than this leaves a doubt open
_NOTICEABLE = 0.05  # m or rad; a rival that is nearer than this gives the same map to the eye


@dataclass(frozen=True)
class Outcome:
    """`clouds` has the frames of `solution`, and `verdicts` the first edges of `table`."""

    settings: Settings
    table: EdgeTable
    solution: Solution
    clouds: Clouds
    verdicts: Verdicts
    ambiguities: list[Ambiguity]
    noise_scale: float
    noise_scales: tuple[NoiseScale, ...]
    active_frames: int
    folded_edges: int
    device: str
    device_fault: str
    unexplained: list[int]
    reasons: Reasons  # also of the edges that are not listed

    @staticmethod
    def of(sync: Synchronizer, listed: int | None = None) -> Outcome:
        """With verdicts on the first `listed` edges, or on all."""
        solution, numbers = sync.solution(), sync.edge_numbers
        return Outcome(
            sync.settings,
            sync.graph(solution.frames),
            solution,
            sync.clouds(),
            sync.verdicts(None if listed is None else numbers[numbers < listed]),
            sync.ambiguities(),
            sync.noise_scale,
            sync.noise_scales,
            sync.active_frames,
            sync.edge_count - len(numbers),
            sync.device,
            sync.device_fault,
            sync.unexplained(),
            sync.reasons(),
        )

    @property
    def group(self) -> str:
        """The group that was solved in."""
        return self.settings.solved_group

    def chosen_rows(self) -> Ints:
        """The table's hypotheses in the likeliest solution. Edges that are not listed are sure."""
        chosen = np.zeros(len(self.table), np.int64)
        chosen[: len(self.verdicts.edges)] = self.verdicts.chosen
        rows = (self.table.offsets[:-1] + chosen)[chosen >= 0]
        if self.folded_edges:  # in a graph file, the first edge names the origin
            rows = rows[
                np.argsort(self.table.ends[rows, 0] != self.solution.anchors[0], kind="stable")
            ]
        ends = self.table.ends[rows]  # the place that a landmark has left is not in the solution
        return rows[((self.rows_of(ends) >= 0) | (ends == np.uint64(WORLD))).all(1)]

    def cautions(self) -> list[str]:
        """Why the clouds may look surer than they are."""
        worst, settings = self.clouds.pruned.argmax(), self.settings
        pruned = pruned_caution(int(self.clouds.frames[worst]), self.clouds.pruned[worst], settings)
        return list(filter(None, [unexplained_caution(self.unexplained, settings), pruned]))

    def state_counts(self) -> dict[str, int]:
        """How many of the listed edges are in each state."""
        counts = np.bincount(self.reasons.states[: len(self.verdicts.edges)], None, len(STATES))
        return dict(zip(STATES, counts.tolist(), strict=True))

    def certainties(self) -> Floats:
        """The posterior of each listed edge's best explanation, which may be that none is true."""
        best = np.maximum.reduceat(self.verdicts.posteriors, self.verdicts.offsets[:-1])
        return np.maximum(best, self.verdicts.none_posteriors)

    def strains(self) -> Floats:
        """Each listed edge's χ² over its gate, for its chosen hypothesis or its first; else 0."""
        rows, evidence = (
            self.verdicts.offsets[:-1] + self.verdicts.chosen.clip(0),
            self.reasons.evidence,
        )
        return np.nan_to_num(evidence.chi2[rows] / evidence.gates[rows].clip(1e-9))

    @cached_property
    def in_doubt(self) -> Bools:
        """For each frame, whether a weight worth minding lies noticeably off its best pose."""
        clouds = self.clouds
        best = clouds.poses[clouds.offsets[:-1].repeat(np.diff(clouds.offsets))]
        far = np.linalg.norm(clouds.poses[:, :3] - best[:, :3], axis=1) > _NOTICEABLE
        far |= np.abs((clouds.poses[:, 3:] * best[:, 3:]).sum(1)) < np.cos(_NOTICEABLE / 2)
        return np.add.reduceat(clouds.weights * far, clouds.offsets[:-1]) > 1 - UNDECIDED

    @cached_property
    def open_ambiguities(self) -> list[Ambiguity]:
        """The ambiguities that are undecided, and move the robot or one of their own frames."""
        doubtful = set(self.solution.frames[self.in_doubt].tolist())
        return [
            doubt
            for doubt in self.ambiguities
            if doubt.weights[0] < UNDECIDED
            and (max(doubt.distance, doubt.angle) > _NOTICEABLE or doubtful & set(doubt.frames))
        ]

    def rows_of(self, frames: Ids) -> Ints:
        """Where frames are in the solution; -1 for those that are not, such as `WORLD`."""
        order, ids = self._by_id
        places = np.searchsorted(ids, frames).clip(max=len(ids) - 1)
        return np.where(ids[places] == frames, order[places], -1)

    @cached_property
    def _by_id(self) -> tuple[Ints, Ids]:
        order = np.argsort(self.solution.frames)
        return order, self.solution.frames[order]
