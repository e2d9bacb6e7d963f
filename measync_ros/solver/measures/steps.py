"""The two steps of RPGD: the paper's plain one, and the preconditioned one."""

from functools import partial

import torch
from torch import Tensor

from measync_ros.solver.measures import metric
from measync_ros.solver.measures.flow import MeasureFlow
from measync_ros.solver.rpgd import Effort

_PLAIN_REST = 1e-12  # rad, or weight, in a step: plain steps are tiny long before the optimum
_MAX_PLAIN_STEP = 1.0  # arc, or √weight: far above a sound step; it keeps a diverging one finite
_THOROUGH_REST = 1e-6  # rad, or weight, in a step
_REST_PER_TOLERANCE = 0.05  # of `cloud_tolerance` in a step, while edges are still arriving
# Of the loss, over the recent steps. Particles may drift for ever along a valley that is so flat.
_THOROUGH_STALL, _STALL = 1e-4, 1e-2
_MAX_TURN = 1.0  # rad in a step: as far as a linearised rotation can be trusted
_WEIGHT_SWEEPS = 5  # in a step. They reuse its ground costs, so they are cheap.
_SLOWER, _FASTER = 0.5, 1.2  # a pace after a step that turned back, and after any other
_WEARIER = 0.8  # the top pace after a step that turned back, so that no cycle goes on for ever


class PlainFlow(MeasureFlow):
    """The paper's step: q ← Exp(−η ∇L), and β = √w down its gradient, on the sphere or free."""

    def _prepare(self) -> None:
        self.max_iterations = self.step_limit = self.settings.plain_steps

    def step(self, effort: Effort) -> bool:
        """One gradient step."""
        rate, frames = self.settings.plain_step_size, self.push.frames
        tangents = -rate * self.pose_gradient() / self.units.square()  # η is for quaternion arcs
        roots = self.weights.sqrt()
        descent = -rate * self.settings.plain_weight_ratio * 2 * roots * self.weight_gradient()
        descent = descent.clamp(-_MAX_PLAIN_STEP, _MAX_PLAIN_STEP)
        if self.balanced:
            descent = descent - roots * frames.spread(frames.sum(roots * descent))
            arc = frames.spread(frames.sum(descent.square())).sqrt()
            roots = roots * arc.cos() + descent * torch.sinc(arc / torch.pi)
        else:
            tangents, roots = tangents / self.weights[:, None], roots + descent
        lengths = torch.linalg.vector_norm(tangents * self.units, dim=-1, keepdim=True)
        tangents = tangents * _MAX_PLAIN_STEP / lengths.clamp_min(_MAX_PLAIN_STEP)
        return bool(self.move(tangents, self.admissible(roots.square())) < _PLAIN_REST)


class PreconditionedFlow(MeasureFlow):
    """Reweighted Gauss-Newton on the poses, and multiplicative updates on the weights.

    The loss is known only as well as the warm potentials have converged, so there is no line
    search. A pace that halves whenever a step turns back takes its place.
    """

    max_iterations = step_limit = 200

    def _prepare(self) -> None:
        # For a loss d^q, the reweighted curvature is too low by q − 1 along the error.
        self._full_pace = min(1.0, 2 / (self.cost.exponent() * (2 if self.squared else 1)))
        self._pace = self._top_pace = self.weights.new_ones(())
        self._weight_paces = torch.ones_like(self.weights)
        self._last_tangents = self.weights.new_zeros((len(self.weights), self.group.dim))
        self._last_growth = torch.zeros_like(self.weights)

    def step(self, effort: Effort) -> bool:
        """One step, with three copies to the host and one back, whatever the size of the graph."""
        gradient = self.pose_gradient()
        blocks = metric.springs(self.transported.levers, self.transported.stiffness)
        newton = metric.solve(
            blocks.cpu().numpy(), self.push.ends, self.free, gradient.cpu().numpy()
        )
        tangents = self._paced(-torch.from_numpy(newton).to(gradient.device), gradient)
        change = self.move(tangents, self._reweighed())
        rest, stall = _THOROUGH_REST, _THOROUGH_STALL
        if not effort.thorough:
            rest, stall = max(rest, _REST_PER_TOLERANCE * self.settings.cloud_tolerance), _STALL
        recent = self.losses
        stalled = len(recent) == recent.maxlen and max(recent) - min(recent) <= stall * recent[-1]
        return bool(change < rest) or stalled

    def _paced(self, tangents: Tensor, gradient: Tensor) -> Tensor:
        overshoot = (gradient * self._last_tangents).sum()  # the slope where the last step ended
        turned_back = overshoot > -0.5 * (gradient * tangents).sum() * self._pace
        self._top_pace = self._top_pace * torch.where(turned_back, _WEARIER, 1.0)
        self._pace = (self._pace * torch.where(turned_back, _SLOWER, _FASTER)).minimum(
            self._top_pace
        )
        turn = (tangents * (self.axes >= 3)).abs().max()
        trusted = _MAX_TURN / turn.clamp_min(_MAX_TURN)
        self._last_tangents = tangents * torch.minimum(self._full_pace * self._pace, trusted)
        return self._last_tangents

    def _reweighed(self) -> Tensor:
        """Scale each weight by what the hypotheses ask of it over what it gives."""
        push, strengths, weights = self.push, self.transported.strengths, self.weights
        if self.keeps_weights or (self.balanced and push.problems.single):
            return weights
        # Free weights at both ends of a link would each make up the whole of its shortfall.
        exponents = self._weight_paces * (1.0 if self.balanced or push.joint else 0.5)
        for _ in range(_WEIGHT_SWEEPS):
            atoms = push.weights(weights)
            common = partial(push.common, weights=atoms, strengths=strengths)
            balance = self.divergence.balance(atoms, common)
            supply = push.pooled(strengths * balance.supply) + self.slot_penalties * weights
            ratios = torch.where(supply > 0, push.pooled(strengths * balance.demand) / supply, 1.0)
            weights = self.admissible(weights * ratios.pow(exponents))
        growth = weights - self.weights
        turned_back = push.frames.spread(push.frames.sum(growth * self._last_growth)) < 0
        self._weight_paces *= torch.where(turned_back, _SLOWER, _FASTER)
        self._weight_paces, self._last_growth = self._weight_paces.clamp_max(1.0), growth
        return weights


FLOWS: dict[str, type[MeasureFlow]] = {"plain": PlainFlow, "preconditioned": PreconditionedFlow}
