"""The paper's loss over all links, with its gradients. A subclass takes the step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Bools, Floats
from measync_ros.lie import rotation
from measync_ros.lie.groups import Group
from measync_ros.settings import Settings
from measync_ros.solver.device import device_for
from measync_ros.solver.measures.links import DIVERGENCES, Links
from measync_ros.solver.measures.particles import Particles
from measync_ros.solver.measures.pushforward import Pushforward, atom_counts
from measync_ros.solver.rpgd import Effort
from measync_ros.transport.cost import GroundCost, LocalCost
from measync_ros.transport.ragged import Pairs, owners

WEIGHT_FLOOR = 1e-12  # keeps logarithms finite until the particle is pruned
_WARM_SWEEPS = 5  # Sinkhorn sweeps in a step: the potentials converge along with the particles
_RECENT = 10  # steps whose losses are kept, to tell when they have stalled
_EXACT = 1e-9  # added to a divergence that gets squared, so that an exact link still holds


@dataclass(frozen=True)
class Transported:
    """The loss around the present particles. Atoms move on the right, as particles do."""

    losses: Tensor  # (links,)
    strengths: Tensor  # (atoms,): d loss / d divergence, of the atom's link
    by_weight: Tensor  # (atoms,): d loss / d weight
    slopes: Tensor  # (atoms, dim): d loss / d pose
    stiffness: Tensor  # (atoms, dim, dim): curvature of a parabola above the attraction
    levers: Tensor  # (atoms, dim, dim): an atom moves by δ_second − lever δ_first
    costs: Tensor  # (pairs of an atom and a hypothesis,)


@dataclass(frozen=True)
class Start:
    """The particles where they already are on a device."""

    poses: Tensor
    weights: Tensor
    held: Bools  # (frames,): those that stay as they are


def device_of(links: Links, particles: Particles, settings: Settings) -> torch.device:
    """The one that suits the number of ground costs in a step."""
    atoms = atom_counts(links.ends, particles.counts(), particles.joint)
    return device_for(settings.device, int(atoms @ (atoms + np.diff(links.offsets))))


class MeasureFlow(ABC):
    """A fixed set of particles on a device."""

    step_limit: int  # of one descent
    max_iterations: int  # what is left of it, so that a descent cut up by a time budget still ends

    def __init__(
        self,
        group: Group,
        links: Links,
        particles: Particles,
        settings: Settings,
        start: Start | None = None,
    ) -> None:
        self.group, self.links, self.settings = group, links, settings
        if start is None:
            device = device_of(links, particles, settings)
            sent = (torch.from_numpy(a).to(device) for a in (particles.poses, particles.weights))
            start = Start(next(sent), next(sent), np.zeros(len(particles), bool))
        self.poses, self.weights, device = start.poses, start.weights, start.poses.device
        self.steps = self._fetched_at = 0
        self._fetched = particles
        self.push = Pushforward(links, particles, device)
        free = (particles.anchors != np.arange(len(particles))) & ~start.held
        self.free = free[owners(particles.offsets)]
        self.movable = torch.from_numpy(self.free).to(self.weights)
        # Joint particles share their weights with every frame of their part, held ones too.
        self.keeps_weights = particles.joint and bool(start.held.any())
        self.cost = GroundCost(settings)
        self.axes = torch.from_numpy(np.array(group.axes)).to(device)
        self.units = self.cost.units(self.weights)[self.axes]
        self.balanced = settings.objective == "sinkhorn"
        self.squared = self.balanced and settings.squared_divergence
        self._penalties = self.movable * (0.0 if self.balanced else settings.weight_penalty)
        self.slot_penalties = self.push.slots.spread(self.push.slots.sum(self._penalties))
        self.divergence = DIVERGENCES[settings.objective](
            self.push.problems, self.push.weights(self.weights), settings.sinkhorn_entropy
        )
        self.transported: Transported
        self.losses: deque[float] = deque(maxlen=_RECENT)
        self._prepare()

    def renew(self) -> None:
        """Allow a whole new descent."""
        self.max_iterations = self.step_limit

    def particles(self) -> Particles:
        """The present particles, on the host."""
        if self._fetched_at != self.steps:
            poses, weights = self.poses.cpu().numpy(), self.weights.cpu().numpy()
            self._fetched = replace(self._fetched, poses=poses, weights=weights)
            self._fetched_at = self.steps
        return self._fetched

    def transport(self) -> float:
        """Push the particles through the links and onto their hypotheses. Return the loss."""
        self.transported = self.linearise(_WARM_SWEEPS)
        self.max_iterations -= 1
        self.losses.append(float(self.transported.losses.sum() + self._penalties @ self.weights))
        return self.losses[-1]

    @abstractmethod
    def _prepare(self) -> None:
        """Set up what the step needs."""

    @abstractmethod
    def step(self, effort: Effort) -> bool:
        """Move particles and weights down the transported cost. Return whether they are at rest."""

    def linearise(self, sweeps: int) -> Transported:
        """The batched work of `transport`."""
        group, push, problems = self.group, self.push, self.push.problems
        relative = push.first.spread(group.inverse(self.poses)) @ push.second.spread(self.poses)
        atoms = group.to_xyz_xyzw(relative)
        across = self._costs(problems.across, atoms, push.targets)
        within = self._costs(problems.within, atoms, atoms)
        found = self.divergence.compare(
            push.weights(self.weights), across.value, within.value, sweeps
        )
        losses, strengths = push.shares * found.values, push.shares
        if self.squared:
            losses, strengths = losses * found.values, 2 * push.shares * (found.values + _EXACT)
        strengths = problems.atoms.spread(strengths)

        pull = problems.across.rows.sum(found.by_cost_across[:, None] * across.slope)
        repulsion = 2 * problems.within.rows.sum(found.by_cost_within[:, None] * within.slope)
        units = self.cost.units(atoms)
        stiffness = problems.across.rows.sum(found.by_cost_across * across.stiffness)
        # However weak the attraction, repulsion alone moves an atom by a distance of 1 at most.
        stiffness = stiffness + torch.linalg.vector_norm(repulsion / units, dim=-1)
        own_axes = atoms.new_zeros((len(atoms), 6, 6))
        own_axes[:, :3, :3] = own_axes[:, 3:, 3:] = rotation.from_xyzw(atoms[:, 3:])
        own_axes = own_axes.index_select(-1, self.axes)
        seen = (own_axes if push.observed is None else push.observed @ own_axes) * units[:, None]
        return Transported(
            losses=losses,
            strengths=strengths,
            by_weight=strengths * found.by_weight,
            slopes=strengths[:, None] * ((pull + repulsion)[:, :, None] * own_axes).sum(1),
            stiffness=(strengths * stiffness)[:, None, None] * (seen.mT @ seen),
            levers=group.adjoint(group.inverse(relative)),
            costs=across.value,
        )

    def pose_gradient(self) -> Tensor:
        """(particles, dim): d loss / dδ for the move `pose @ exp(δ)`; 0 for anchors."""
        slopes, levers = self.transported.slopes, self.transported.levers
        back = (slopes[:, :, None] * levers).sum(1)
        return (self.push.second.sum(slopes) - self.push.first.sum(back)) * self.movable[:, None]

    def weight_gradient(self) -> Tensor:
        """(particles,): d loss / d weight."""
        by_log_weight = self.push.weights(self.weights) * self.transported.by_weight
        return self.push.pooled(by_log_weight) / self.weights + self.slot_penalties

    def unexplained(self) -> Floats:
        """(links,): the weight, of hypotheses and of atoms, that has no match in the other."""
        problems, settings = self.push.problems, self.settings
        far = self.transported.costs > (0.5 * settings.mode_resolution) ** self.cost.exponent()
        near = (~far).to(self.weights)
        targets = problems.target_weights * (problems.across.columns.sum(near) == 0)
        atoms = self.push.weights(self.weights) * (problems.across.rows.sum(near) == 0)
        return (problems.targets.sum(targets) + problems.atoms.sum(atoms)).cpu().numpy()

    def move(self, tangents: Tensor, weights: Tensor) -> Tensor:
        """Retract the particles and take new weights. Return the largest change, as a scalar."""
        frames = self.push.frames
        totals = frames.spread(frames.sum(weights))
        distances = 2 * torch.linalg.vector_norm(tangents * self.units, dim=-1)
        change = (distances * weights + (weights - self.weights).abs()) / totals
        self.poses, self.weights = self.poses @ self.group.exp(tangents), weights
        self.steps += 1
        return change.max()

    def admissible(self, weights: Tensor) -> Tensor:
        """The nearest weights that the objective allows."""
        weights = weights.clamp_min(WEIGHT_FLOOR)
        if self.balanced:
            weights = weights / self.push.frames.spread(self.push.frames.sum(weights))
        return weights if self.push.joint else torch.where(self.movable > 0, weights, self.weights)

    def _costs(self, pairs: Pairs, atoms: Tensor, others: Tensor) -> LocalCost:
        observed = None if self.push.observed is None else pairs.rows.spread(self.push.observed)
        return self.cost.around(pairs.rows.spread(atoms), pairs.columns.spread(others), observed)
