"""The seam between the `Synchronizer` and a reading of the edges."""

from dataclasses import dataclass
from typing import Protocol

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.estimates import Ambiguity, NoiseScale, Verdicts
from measync_ros.settings import Settings
from measync_ros.solver.rpgd import Effort, Flow

MOST_NAMED = 8  # edges that support one hypothesis, or conflict with it


@dataclass(frozen=True)
class Marginals:
    """The clouds of some frames, heaviest particle first."""

    offsets: Ints  # (frames + 1,)
    poses: Floats  # (rows, size, size)
    weights: Floats  # (rows,), summing to 1 in each frame
    pruned: Floats  # (frames,)


@dataclass(frozen=True)
class Configurations:
    """Joint configurations of some frames, heaviest first."""

    log_weights: Floats  # (modes,): of the whole belief
    poses: Floats  # (modes, frames, size, size)
    covariances: Floats  # (modes, frames, dim, dim)


@dataclass(frozen=True)
class Questions:
    """Hypotheses to test against the map. The graph lacks those that a user has ruled out."""

    edges: Ints  # (hypotheses,): the edge that is left out for the test, or −1
    rows: Ints  # (hypotheses,): its own row, or −1
    kinds: Ints  # (hypotheses,)
    ends: Ints  # (hypotheses, 2), in one part of the map
    poses: Floats  # (hypotheses, size, size)
    information: Floats  # (hypotheses, dim, dim)


@dataclass(frozen=True)
class Evidence:
    """What the other edges say of some hypotheses. See `Verdict`."""

    chi2: Floats  # (hypotheses,)
    gates: Floats  # (hypotheses,)
    supports: Ints  # (pairs, 2): a hypothesis and an edge, the most telling first
    conflicts: Ints  # (pairs, 2)

    def renumbered(self, numbers: Ints) -> "Evidence":
        """With other numbers for the edges. Those that get −1 are left out."""
        supports, conflicts = self.supports.copy(), self.conflicts.copy()
        supports[:, 1], conflicts[:, 1] = numbers[supports[:, 1]], numbers[conflicts[:, 1]]
        kept = supports[supports[:, 1] >= 0], conflicts[conflicts[:, 1] >= 0]
        return Evidence(self.chi2, self.gates, *kept)


class Objective(Protocol):
    """Keeps particles for a `Graph` that only ever grows. Frames are the graph's indices."""

    settings: Settings  # replaced when a tunable setting changes

    @property
    def flow(self) -> Flow:
        """What the descent moves."""

    @property
    def noise_scale(self) -> float:
        """True variance over stated variance."""

    @property
    def noise_scales(self) -> tuple[NoiseScale, ...]:
        """The same for each source that closed cycles tell of."""

    @property
    def backlog(self) -> int:
        """How many of the graph's edges `branch` has seen, and left for a later call."""

    def branch(self, effort: Effort) -> bool:
        """Take in the graph's new edges, giving birth to particles. Return whether all are in."""

    def prune(self, effort: Effort) -> bool:
        """After a descent: merge, kill and give rebirth. Return whether to descend again."""

    def take_touched(self) -> Ints:
        """The frames whose clouds may have changed since the last call."""

    def take_judged(self) -> Ints:
        """The edges whose verdicts may have changed since the last call."""

    def reached(self, frames: Ints) -> Bools:
        """Which frames have had an edge taken in. The others wait for a later `branch`."""

    def anchors(self, frames: Ints) -> Ints:
        """The origin of each frame's part of the graph."""

    def likeliest(self, frames: Ints) -> Floats:
        """(frames, size, size): the likeliest joint solution."""

    def covariance(self, frame: int) -> Floats:
        """(dim, dim): the spread of a frame's likeliest pose, in its own axes."""

    def marginals(self, frames: Ints) -> Marginals:
        """The clouds of `frames`."""

    def joint(self, frames: Ints, count: int) -> Configurations:
        """The `count` likeliest configurations of `frames`, or all if they are fewer."""

    def verdicts(self, edges: Ints) -> Verdicts:
        """What became of `edges`."""

    def unexplained(self) -> Ints:
        """The edges that the solution should reproduce, and does not."""

    def ambiguities(self, frame: int) -> list[Ambiguity]:
        """The open ambiguities, with how far each moves `frame`, in any order."""
