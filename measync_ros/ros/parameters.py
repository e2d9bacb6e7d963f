"""The settings model as ROS parameters."""

import sys
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from measync_ros.errors import InputError
from measync_ros.settings import Settings
from measync_ros.settings.loading import make_settings


class Parameters:
    """Declares every setting. `settings` is always current, and is replaced as a whole."""

    def __init__(self, node: Node, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        # Only the overrides show a misspelt name, and rclpy has no public way to read them.
        given: dict[str, object] = {
            name: [] if override.value is None else override.value
            for name, override in node._parameter_overrides.items()
            if not node.has_parameter(name) and not name.startswith("qos_overrides.")
        }
        self.settings = make_settings(given)
        for name, schema in Settings.model_json_schema()["properties"].items():
            # rclpy takes an empty list for one of bytes; the settings take [""] for empty.
            value = [""] if (value := getattr(self.settings, name)) == [] else value
            node.declare_parameter(name, value, _descriptor(schema), ignore_override=True)
        node.add_on_set_parameters_callback(self._apply)

    def _changed(self, parameters: list[Parameter]) -> Settings:
        changes = {p.name: p.value for p in parameters if p.name in Settings.model_fields}
        return make_settings(self.settings.model_dump(exclude_unset=True) | changes)

    def _apply(self, parameters: list[Parameter]) -> SetParametersResult:
        """rclpy has checked the descriptors by now. Humble has no callback for after the change."""
        try:
            self.settings = self._changed(parameters)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._on_change()
        return SetParametersResult(successful=True)


def _descriptor(schema: dict[str, Any]) -> ParameterDescriptor:
    """From a setting's JSON schema."""
    descriptor = ParameterDescriptor(
        description=schema.get("description", ""),
        additional_constraints=", ".join(schema.get("enum", ())),
        read_only=not schema.get("tunable"),
    )
    if schema.get("type") == "integer":
        low, high = schema.get("minimum", -sys.maxsize), schema.get("maximum", sys.maxsize)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
    elif "minimum" in schema and "maximum" in schema:
        low, high = float(schema["minimum"]), float(schema["maximum"])
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
