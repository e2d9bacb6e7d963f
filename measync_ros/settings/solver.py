"""Settings of the problem and its solver."""

from typing import Literal

from pydantic import Field

from measync_ros.settings.base import TUNABLE, Section


class SolverSettings(Section):
    """What is solved, and where."""

    group: Literal["auto", "se3", "se2", "so3"] = Field(
        default="auto",
        description="Where frames live. auto is a file's own group; for messages se3, "
        "or se2 with scans and no camera.",
    )
    objective: Literal["posterior", "sinkhorn", "mmd"] = Field(
        default="posterior",
        description="posterior: one hypothesis of an edge is true, or none. "
        "sinkhorn, mmd: all are modes, with their weights.",
    )
    particles: int = Field(
        default=16,
        ge=1,
        le=1024,
        description="The most particles in a frame's cloud.",
        json_schema_extra=TUNABLE,
    )
    outlier_probability: float = Field(
        default=0.1,
        ge=0.0,
        le=0.99,
        description="Prior that no hypothesis of a loop closure or landmark edge is true. "
        "0 trusts them.",
    )
    outlier_range: float = Field(
        default=100.0,
        ge=1e-3,
        le=1e7,
        description="How far off a false edge may be, in m. Only its order of magnitude matters.",
    )
    estimate_noise_scale: bool = Field(
        default=True,
        description="Learn from closed cycles by what factor the stated covariances are off.",
    )
    cloud_tolerance: float = Field(
        default=0.01,
        ge=1e-6,
        le=100.0,
        description="A cloud counts as changed once a particle has moved this far, in m or rad.",
        json_schema_extra=TUNABLE,
    )
    device: str = Field(
        default="auto",
        pattern=r"^(auto|cpu|cuda(:\d+)?)$",
        description="auto, cpu or cuda[:N]. auto takes a GPU for batches large enough to gain.",
    )
    seed: int = Field(default=0, ge=0, le=2**32 - 1, description="Seed of every random choice.")

    @property
    def solved_group(self) -> str:
        """`group`, where `auto` has met no file. Messages fit SE(3)."""
        return "se3" if self.group == "auto" else self.group
