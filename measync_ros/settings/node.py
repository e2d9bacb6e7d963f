"""Settings of the node."""

from pydantic import Field

from measync_ros.settings.base import TUNABLE, Section


class NodeSettings(Section):
    """When the node works, what it publishes, and where it keeps its state."""

    autostart: bool = Field(
        default=True,
        description="Configure and activate at start-up. false leaves that to a lifecycle manager.",
    )
    update_period: float = Field(
        default=0.05,
        ge=0.0,
        le=3600.0,
        description="The least time from one update's start to the next, in s.",
        json_schema_extra=TUNABLE,
    )
    update_budget: float = Field(
        default=0.5,
        ge=1e-4,
        le=3600.0,
        description="After this long, in s, an update publishes what it has. The next one goes on.",
        json_schema_extra=TUNABLE,
    )
    settle_time: float = Field(
        default=1.0,
        ge=0.0,
        le=3600.0,
        description="After this long without an edge, in s, converge fully and review decisions.",
        json_schema_extra=TUNABLE,
    )
    map_period: float = Field(
        default=1.0,
        ge=0.0,
        le=3600.0,
        description="The least time between two publications of the path, markers and grid, in s.",
        json_schema_extra=TUNABLE,
    )
    backlog_limit: int = Field(
        default=100_000,
        ge=1,
        le=10_000_000,
        description="The most messages that may wait for an update. Further ones are refused.",
    )
    accept_best_effort: bool = Field(
        default=False,
        description="Take edges from a best-effort publisher too, although it may lose some.",
    )
    publish_tf: bool = Field(
        default=True,
        description="Publish map → odom on tf_topic, once odometry has come.",
        json_schema_extra=TUNABLE,
    )
    tf_period: float = Field(
        default=0.05, ge=0.001, le=60.0, description="The time between two map → odom, in s."
    )
    tf_lead: float = Field(
        default=0.2,
        ge=0.0,
        le=60.0,
        description="How far ahead of the latest odometry map → odom is stamped, in s.",
        json_schema_extra=TUNABLE,
    )
    state_folder: str = Field(
        default="",
        description="Holds the journal that the node resumes from, and all that its services "
        "save, load and export. Empty: no journal, and the services use ~/.ros/measync.",
    )
