"""Rewrites the tables of settings.md from the settings model: `python docs/settings_tables.py`."""

import json
from pathlib import Path
from typing import Any

from measync_ros.sensors.common.settings import RobotSettings
from measync_ros.settings import Settings
from measync_ros.settings.inputs import SENSORS
from measync_ros.settings.node import NodeSettings
from measync_ros.settings.solver import SolverSettings
from measync_ros.settings.transport import TransportSettings

PAGE = Path(__file__).with_name("settings.md")
MARK = "<!-- The rest is written by docs/settings_tables.py. -->"
TITLES = {
    **{own: own.__doc__ for own in (RobotSettings, *SENSORS) if own.model_fields},
    NodeSettings: "Node",
    SolverSettings: "Solver",
    TransportSettings: "The objectives `sinkhorn` and `mmd`",
}


def current_page() -> str:
    """The page's own text, followed by a table for each section of the model."""
    schemas = Settings.model_json_schema()["properties"]
    lines = [PAGE.read_text("utf-8").split(MARK)[0] + MARK]
    for section, title in TITLES.items():
        lines += ["", f"## {title}", ""]
        lines += ["| setting | default | values | meaning |", "|---|---|---|---|"]
        lines += [_row(name, schemas[name]) for name in section.model_fields]
    return "\n".join(lines) + "\n"


def _row(name: str, schema: dict[str, Any]) -> str:
    default = schema["default"]
    shown = default if default and isinstance(default, str) else json.dumps(default)
    live = " (live)" if schema.get("tunable") else ""
    meaning = schema["description"].replace("|", "\\|")
    return f"| `{name}`{live} | `{shown}` | {_values(schema)} | {meaning} |"


def _values(schema: dict[str, Any]) -> str:
    """Nothing for a flag, a text or a list, since the default shows which it is."""
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    if "minimum" in schema and "maximum" in schema:
        return f"{schema['minimum']:.10g} to {schema['maximum']:.10g}"
    return ""


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
