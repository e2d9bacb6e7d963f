"""The one settings model behind ROS parameters, YAML files, `--set` and the docs table."""

from pydantic import model_validator
from typing_extensions import Self

from measync_ros.sensors.common.settings import is_image_map
from measync_ros.settings.inputs import InputSettings
from measync_ros.settings.node import NodeSettings
from measync_ros.settings.solver import SolverSettings
from measync_ros.settings.transport import TransportSettings


class Settings(NodeSettings, InputSettings, TransportSettings, SolverSettings):
    """Every setting, by the name that it has as a ROS parameter."""

    @model_validator(mode="before")
    @classmethod
    def _localise_in_an_image(cls, values: object) -> object:
        """It has no graph to extend."""
        image = isinstance(values, dict) and is_image_map(values.get("map_file"))
        if isinstance(values, dict) and image and values.get("mode", "mapping") == "mapping":
            return values | {"mode": "localization"}
        return values

    @model_validator(mode="after")
    def _check_group(self) -> Self:
        if self.scan_topics and self.group == "so3":
            raise ValueError("scans need positions, which group so3 lacks; leave group at auto")
        return self

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        if self.graph_is_bounded and self.objective != "posterior":
            raise ValueError("mode lifelong retires what is beyond doubt: use objective posterior")
        if self.graph_is_bounded and self.graph_topics:
            raise ValueError("graph_topics mirror another stack's whole graph: use mode mapping")
        if self.map_is_fixed and (self.graph_topics or self.gnss_topics):
            raise ValueError("mode localization takes neither graph_topics nor gnss_topics")
        if self.map_is_image and not (self.map_is_fixed and self.scan_topics):
            raise ValueError("a map.yaml can only be localised in, and that needs scan_topics")
        if self.map_is_fixed and self.group == "so3":
            raise ValueError("mode localization needs positions, which group so3 lacks")
        return self

    @property
    def solved_group(self) -> str:
        """`group`, where `auto` has met no file. Scans are planar, unless a camera is with them."""
        planar = self.scan_topics and not (self.tag_topics or self.object_topics)
        return "se2" if planar and self.group == "auto" else super().solved_group
