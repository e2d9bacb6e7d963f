"""The transport plan at reach 0, where an edge says that one of its hypotheses is true."""

from torch import Tensor


def log_responsibilities(cost: Tensor, log_prior: Tensor) -> Tensor:
    """A particle's plan rows: P_l ∝ w_l exp(−C_l), over the last axis."""
    return (log_prior - cost).log_softmax(-1)  # (edges, options)
