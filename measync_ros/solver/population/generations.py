"""The particles of a search: birth from spanning trees, descent, and selection."""

import numpy as np
import torch
from scipy.special import log_expit
from torch import Tensor

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.population.descent import BatchDescent
from measync_ros.solver.population.differences import recombined
from measync_ros.solver.population.mixture import Mixture
from measync_ros.solver.population.trees import spanning_trees

_ROWS = 100_000  # residuals that score the trees of one generation
_FEWEST, _MOST = 16, 128  # trees in a generation
_SURVIVORS = 12
_DESCENDING = 6  # one tree in so many descends
_FRAMES_PER_CHANGE = 64  # a tree takes on one refused row for so many frames, and one more
_WIDEST = 8.0  # times the noise's variance, at which a descent may start
_FIRST = 1e3  # added to a row's priority, it goes before all that lack it


def generation_size(rows: int) -> int:
    """How many trees are drawn at a time."""
    return min(max(_ROWS // rows, _FEWEST), _MOST)


class Population:
    """The survivors stay on the device, likeliest first. Only their choices come to the host."""

    def __init__(
        self, mixture: Mixture, consistency: Floats, seed: int, device: torch.device
    ) -> None:
        self.mixture, self._consistency = mixture, consistency
        self._block = block = mixture.block
        self._random, self._descent = np.random.default_rng(seed), BatchDescent(mixture, device)
        self.size = generation_size(len(block.edges))
        self._marks = self._descent.placed(self._random.random(len(block.edges)))
        self._seen: set[float] = set()  # the summed marks of the rows that earlier trees fitted
        self.poses = self._descent.placed(np.zeros((block.frame_count, 7, 0)))
        self.history: list[Tensor] = []  # the poses of all particles that were worth keeping
        self._choices: Ints = np.zeros((0, len(block.firsts)), np.int64)
        self._recombined: Ints = np.zeros(0, np.int64)

    def start(self, poses: Floats, choices: Ints) -> None:
        """From earlier particles, which need not hold any edge, and from new trees."""
        parents = self._descent.placed(poses.transpose(1, 2, 0))
        of = np.arange(1, self.size + 1) % (min(len(choices), _SURVIVORS) + 1) - 1  # −1: afresh
        held = self._held(choices)[of] & (of >= 0)[:, None]
        self._select(self._grow(self._priorities(held), parents[..., of.clip(0)], held))

    def advance(self) -> bool:
        """Breed one generation from the survivors. Return whether another layout leads."""
        leader, size = self._choices[0], self.size
        of = (self._random.geometric(3 / _SURVIVORS, size) - 1) % len(self._choices)
        held = self._held(self._choices)[of]
        held[-size // 8 :] = False  # these start afresh
        priorities, count = self._priorities(held), 1 + len(self.poses) // _FRAMES_PER_CHANGE
        draws = np.where(held, -np.inf, self._trust() / 2 + self._random.gumbel(size=held.shape))
        forced = np.argpartition(-draws, count)[: -size // 8, :count]
        priorities[np.arange(len(forced))[:, None], forced] += 2 * _FIRST
        best, before = self._held(np.stack((self._recombined, leader)))
        of[0], held[0] = 0, best & before
        priorities[0] = self._priorities(held[:1]) + _FIRST / 2 * best
        self._select(self._grow(priorities, self.poses[..., of], held))
        return _apart(leader, self._choices[0])

    def challenge(self, generations: int) -> None:
        """Give the likeliest particle its most trusted refused rows, one tree for each."""
        leader, held = self.poses[..., :1], self._held(self._choices[:1])
        refused = np.argsort(np.where(held[0], np.inf, -self._trust()))[: (~held).sum()]
        for start in range(0, min(len(refused), generations * self.size), self.size):
            rows = refused[start : start + self.size]
            priorities = self._priorities(each := held.repeat(len(rows), 0))
            priorities[np.arange(len(rows)), rows] += 2 * _FIRST
            self.history.append(self._grow(priorities, leader.expand(-1, -1, len(rows)), each))
            self._select(self.history[-1])

    def retune(self, mixture: Mixture) -> None:
        """Take over other noise and priors."""
        self.mixture = mixture
        self._descent.retune(mixture)

    def polish(self) -> None:
        """Let the likeliest particle descend alone."""
        leader = self._descent.descend(self.poses[..., :1].contiguous(), self.poses.new_ones(1))
        self.poses = torch.cat((leader, self.poses[..., 1:]), 2)

    def fit(self) -> tuple[Floats, Floats]:
        """(rows,): the χ² and the plan of the likeliest particle."""
        chi2 = self._descent.chi2(self.poses[..., :1])
        return _host(chi2)[0], _host(self._descent.plan(chi2))[0]

    def judge(self, poses: Tensor) -> tuple[Ints, Floats]:
        """(particles, edges): each edge's likeliest row or NONE, and its gain."""
        chi2, block = self._descent.chi2(poses), self._block
        plan = _host(self._descent.plan(chi2))
        rows, gains = np.arange(len(block.edges)), _host(self._descent.gains(chi2))
        if len(rows) == len(block.firsts):
            return np.where(plan > 0.5, rows, NONE), gains
        best = np.maximum.reduceat(plan, block.firsts, 1)
        held = best > 1 - np.add.reduceat(plan, block.firsts, 1)
        wins = (plan == best[:, block.edges]) & held[:, block.edges]
        return np.maximum.reduceat(np.where(wins, rows, NONE), block.firsts, 1), gains

    def _held(self, choices: Ints) -> Bools:
        return choices[:, self._block.edges] == np.arange(len(self._block.edges))

    def _trust(self) -> Floats:
        """(rows,): how likely a row is to be true before any layout is known, as a logarithm."""
        known = self._consistency * self.mixture.evidence * self._block.stakes[self._block.edges]
        return np.log(known + 1e-9) + log_expit(self.mixture.log_odds)

    def _priorities(self, held: Bools) -> Floats:
        """Random, as in Karger's algorithm, so that a tree tends to break at a light cut."""
        return 2 * self._trust() + self._random.gumbel(size=held.shape) + _FIRST * held

    def _grow(self, priorities: Floats, parents: Tensor, held: Bools) -> Tensor:
        arrivals = spanning_trees(self._block.ends, np.argsort(-priorities), len(parents))
        return self._descent.grow(arrivals, parents, held[np.arange(len(held)), arrivals >> 1])

    def _select(self, trees: Tensor) -> None:
        """Let the first tree and the best new ones descend. Keep the best distinct particles."""
        descent, picks = self._descent, [0]
        chi2 = descent.chi2(trees) / 2  # a tree's residuals are larger than they will be
        marks = self._marks @ (descent.plan(chi2) > 0.5).float()
        scores, marks = _host(torch.stack((descent.gains(chi2).sum(0), marks))).T
        for k in np.argsort(-scores).tolist():
            if k and marks[k] not in self._seen and len(picks) <= self.size // _DESCENDING:
                self._seen.add(marks[k])
                picks.append(k)
        widths = descent.placed(_WIDEST ** self._random.random(len(picks)))
        self.history.append(descent.descend(trees[..., picks].contiguous(), widths))

        poses = torch.cat((self.poses, self.history[-1]), 2)
        choices, gains = self.judge(poses)
        order, kept = np.argsort(-gains.sum(1)), list[int]()
        for k in order.tolist():
            if len(kept) < _SURVIVORS and all(_apart(choices[k], choices[j]) for j in kept):
                kept.append(k)
        self.poses, self._choices = poses[..., kept], choices[kept]
        self._recombined = recombined(self._block, choices[order], gains[order])


def _apart(choices: Ints, others: Ints) -> bool:
    """Whether they differ by more than an edge or two at the border of the gate."""
    return bool(np.count_nonzero(choices != others) > 2 + len(choices) // 1000)


def _host(values: Tensor) -> Floats:
    """(particles, n), from (n, particles) on the device."""
    return np.asarray(values.cpu().numpy().T, np.float64, order="C")
