"""Settings of the paper's objectives."""

from typing import Literal

from pydantic import Field

from measync_ros.settings.base import Section


class TransportSettings(Section):
    """How `sinkhorn` and `mmd` read and solve the graph. `posterior` uses none of these."""

    coupling: Literal["high_entropy", "low_entropy"] = Field(
        default="high_entropy",
        description="high_entropy: frames take their modes independently. "
        "low_entropy: a particle is a joint solution of all frames.",
    )
    cost: Literal["geodesic", "euclidean"] = Field(
        default="geodesic",
        description="Ground cost: the arc between unit quaternions to the power cost_power, "
        "or the squared distance between rotation matrices.",
    )
    cost_power: float = Field(
        default=1.2,
        ge=0.1,
        le=2.0,
        description="The paper's p, for the geodesic cost. Lower resists outliers better.",
    )
    cost_smoothing: float = Field(
        default=2e-5,
        ge=1e-7,
        le=1.0,
        description="The geodesic cost is quadratic below this error, in rad. "
        "With a cost_power under 1, set it near the noise.",
    )
    length_scale: float = Field(
        default=1.0,
        ge=1e-3,
        le=1e6,
        description="The translation, in m, that costs as much as a turn of 1 rad.",
    )
    mode_resolution: float = Field(
        default=0.05,
        ge=1e-6,
        le=1.0,
        description="Particles closer than this are one mode, in rad or in units of length_scale.",
    )
    sinkhorn_entropy: float = Field(
        default=0.05,
        ge=1e-4,
        le=100.0,
        description="The paper's α: how much the transport plan is blurred, in units of cost.",
    )
    squared_divergence: bool = Field(
        default=True,
        description="Square each edge's Sinkhorn divergence, as the paper does. "
        "false resists outliers.",
    )
    weight_penalty: float = Field(
        default=1e-3,
        ge=0.0,
        le=1.0,
        description="The paper's λ: what mmd charges for a unit of particle weight.",
    )
    start: Literal["graph", "random"] = Field(
        default="graph",
        description="graph: particles are born where the edges vote. random: as in the paper.",
    )
    descent: Literal["preconditioned", "plain"] = Field(
        default="preconditioned",
        description="plain is the paper's gradient step, with no rebirth. It is far slower.",
    )
    plain_step_size: float = Field(
        default=0.01, ge=1e-9, le=10.0, description="The paper's η, for the plain descent."
    )
    plain_weight_ratio: float = Field(
        default=0.1, ge=0.0, le=10.0, description="The plain step of the weights, over η."
    )
    plain_steps: int = Field(
        default=10_000, ge=1, le=10**7, description="The most steps of one plain descent."
    )
