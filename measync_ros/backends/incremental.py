"""The edges as they were added, and an engine that is kept up with them."""

import math

import torch

from measync_ros.backends.engine import Engine
from measync_ros.backends.lifelong.archive import Archive, Snapshot
from measync_ros.backends.lifelong.engine import BoundedEngine
from measync_ros.errors import InputError
from measync_ros.estimates import LandmarkChange, StopReason, Update
from measync_ros.graph.ledger import Ledger
from measync_ros.graph.overrides import InForce, Overrides
from measync_ros.settings import Settings
from measync_ros.solver.checkpoint import Checkpoint
from measync_ros.solver.device import Device
from measync_ros.solver.rpgd import Effort
from measync_ros.solver.threads import one_thread


class IncrementalSolver:
    """An engine's graph only grows, so it is replaced when an edge must leave.

    With an `archive`, the ledger has only the edges that are not folded into that.
    """

    engine: Engine | BoundedEngine
    in_force: InForce
    outdated: bool  # the engine has edges that are no longer in force, or another archive

    def __init__(self, settings: Settings, device: Device, archive: Archive | None = None) -> None:
        self.settings, self._device, self.archive = settings, device, archive
        self.ledger, self.overrides = Ledger(), Overrides()
        self.landmark_changes: list[LandmarkChange] = []
        self.settled = True  # a thorough update has finished, and nothing has come since
        self.good = 0  # of the ledger's edges, those in the last update that ran to its end
        self.start_afresh()

    def update(self, effort: Effort) -> Update:
        with one_thread(), torch.inference_mode():
            update = self._solve(effort)
        finished = update.stop_reason is not StopReason.TIME_BUDGET
        self.settled = effort.thorough and finished
        self.good = len(self.ledger) if finished else self.good
        return update

    def resume(self, snapshot: Snapshot) -> None:
        """Before any edge: go on from a compacted map."""
        self.ledger = Ledger.of(snapshot.held, snapshot.numbers, snapshot.count)
        self.archive = snapshot.archive
        self.start_afresh()
        self.settled, self.outdated, self.good = False, True, len(self.ledger)

    def adopt(self, checkpoint: Checkpoint) -> None:
        """Before any update: take it as the first edges' solution, or raise `InputError`."""
        ledger, count, outdated = self.ledger, checkpoint.edges, self.outdated
        if not 0 < count <= len(ledger):
            raise InputError(f"it was made for {count} edges, and there are {len(ledger)}")
        try:
            with one_thread(), torch.inference_mode():
                overrides = ledger.by_position(self.overrides)
                table, taken = self.in_force.take(ledger.edges, count, overrides)
                self.engine.restore(table, ledger.numbers[taken], checkpoint.arrays)
                self.engine.pin(self.in_force.pinned())
        except (ValueError, OverflowError) as error:
            self.start_afresh()
            self.outdated = outdated
            raise InputError(str(error)) from error
        self.outdated, self.good = False, count
        unwatched = self.settings.graph_is_bounded and not checkpoint.lifelong
        self.settled = checkpoint.settled and not (self.busy or unwatched)

    @property
    def busy(self) -> bool:
        return self.engine.unfinished or self.outdated or self.in_force.count < len(self.ledger)

    def start_afresh(self) -> None:
        settings, archive = self.settings, self.archive
        self.engine = BoundedEngine(settings, archive) if archive else Engine(settings)
        self.in_force, self.outdated = InForce(), False
        self.may_use_gpu = self._device.gpu is not None

    def fall_back(self) -> None:
        """Solve the edges of the last good update anew. The others stay queued."""
        self.start_afresh()
        self.settled = False
        try:
            with one_thread(), torch.inference_mode():
                self._advance(Effort(), self.good)
        except Exception:
            self.start_afresh()

    def _solve(self, effort: Effort) -> Update:
        return self._advance(effort)

    def _advance(self, effort: Effort, edges: int | None = None) -> Update:
        if self.outdated:  # a half-built map is of no use, so there is no deadline
            self.start_afresh()
            effort = Effort(math.inf, effort.thorough)
        if isinstance(self.engine, BoundedEngine) and not self.engine.log.count:
            self.engine.begin()
        ledger, stop = self.ledger, len(self.ledger) if edges is None else edges
        table, taken = self.in_force.take(ledger.edges, stop, ledger.by_position(self.overrides))
        if len(table):
            self.engine.absorb(table, ledger.numbers[taken])
        if self.overrides.given:
            self.engine.pin(self.in_force.pinned())
        return self.engine.advance(effort)
