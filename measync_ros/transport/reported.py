"""The divergence that users see, from geomloss: cold, and independent of the descent's own."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Floats, Ints
from measync_ros.transport.cost import GroundCost
from measync_ros.transport.ragged import batches

_ANNEALING = 0.95  # of ε from one iteration to the next; geomloss's default of 0.5 is unconverged


@dataclass(frozen=True)
class Measures:
    """Measure k has the rows `offsets[k]:offsets[k + 1]`."""

    offsets: Ints
    poses: Floats  # (rows, 7)
    weights: Floats  # (rows,)

    def padded(self, chosen: Ints) -> tuple[Tensor, Tensor]:
        """The weights and poses of some measures, filled out with atoms of no weight."""
        starts, stops = self.offsets[chosen, None], self.offsets[chosen + 1, None]
        rows = starts + np.arange((stops - starts).max())
        real, rows = rows < stops, np.minimum(rows, stops - 1)
        return torch.from_numpy(self.weights[rows] * real), torch.from_numpy(self.poses[rows])


def divergences(ours: Measures, theirs: Measures, cost: GroundCost, observed: Floats) -> Floats:
    """The Sinkhorn divergence or the squared MMD of each pair, scaled as in the paper."""
    sizes = np.stack((np.diff(ours.offsets), np.diff(theirs.offsets)), -1)
    shapes, shape_of = np.unique(np.ceil(np.log2(sizes)), axis=0, return_inverse=True)
    values = np.zeros(len(sizes))
    for shape in range(len(shapes)):
        alike = np.flatnonzero(shape_of.ravel() == shape)
        for batch in batches(np.full(len(alike), sizes[alike].max(0).sum() ** 2)):
            chosen = alike[batch]
            values[chosen] = geomloss_divergence(
                *ours.padded(chosen), *theirs.padded(chosen), cost, torch.tensor(observed[chosen])
            ).numpy()
    return values.clip(min=0.0)


def geomloss_divergence(
    a: Tensor, x: Tensor, b: Tensor, y: Tensor, cost: GroundCost, observed: Tensor
) -> Tensor:
    """(batch,), from weights `(batch, atoms)` and poses `(batch, atoms, 7)`. Differentiable."""
    from geomloss import SamplesLoss  # here, so that the default objective never pays for it

    def costs(x: Tensor, y: Tensor) -> Tensor:
        return cost(x[:, :, None], y[:, None], observed[:, None, None])

    if cost.settings.objective == "mmd":
        loss = SamplesLoss(
            "laplacian", kernel=lambda x, y, **_: (-costs(x, y)).exp(), backend="tensorized"
        )
    else:
        entropy = cost.settings.sinkhorn_entropy
        loss = SamplesLoss(
            "sinkhorn",
            p=1,  # so that its ε = blur**p is our α
            blur=entropy,
            cost=costs,
            diameter=max(float(costs(x, y).detach().max()), 2 * entropy),
            scaling=_ANNEALING,
            backend="tensorized",
        )
    with torch.set_grad_enabled(torch.is_grad_enabled()):  # geomloss turns autograd on for good
        half: Tensor = loss(a, x, b, y)
    return 2 * half
