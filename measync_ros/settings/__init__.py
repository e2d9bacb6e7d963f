"""The one settings model behind ROS parameters, YAML files, `--set` and the docs table."""

from measync_ros.settings.inputs import InputSettings
from measync_ros.settings.node import NodeSettings
from measync_ros.settings.solver import SolverSettings
from measync_ros.settings.transport import TransportSettings


class Settings(NodeSettings, InputSettings, TransportSettings, SolverSettings):
    """Every setting, by the name that it has as a ROS parameter."""

    @property
    def solved_group(self) -> str:
        """`group`, where `auto` has met no file. Scans are planar, unless a camera is with them."""
        planar = self.scan_topics and not (self.tag_topics or self.object_topics)
        return "se2" if planar and self.group == "auto" else super().solved_group
