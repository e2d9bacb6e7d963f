"""Settings from a parameter file, `--set` and ROS parameters, with refusals that say where."""

import difflib
import reprlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from measync_ros.errors import InputError
from measync_ros.settings import Settings
from measync_ros.settings.parameter_file import read_parameters

# Every ROS node has these, so they may stand in the node's file. They are not ours to read.
_ROS_PARAMETERS = ("use_sim_time", "qos_overrides", "start_type_description_service")
_MOST_FAULTS_SHOWN = 10


def load_settings(config: Path | None = None, assignments: Sequence[str] = ()) -> Settings:
    """The defaults, overridden by the node's parameter file, overridden by `NAME=VALUE`s."""
    values: dict[str, object] = {}
    origins: dict[str, str] = {}
    for parameter in read_parameters(config) if config else ():
        values[parameter.name] = parameter.value
        origins[parameter.name] = f"{config}:{parameter.line}"
    for assignment in assignments:
        name, value = _parse_assignment(assignment)
        values[name], origins[name] = value, "--set"
    return _validate(values, origins)


def make_settings(values: Mapping[str, object]) -> Settings:
    """Settings from values by name, such as the node's parameters."""
    return _validate(values, {})


def _parse_assignment(assignment: str) -> tuple[str, object]:
    """Plain values stay text for the model to convert, so that a frame named 007 keeps its name."""
    name, equals, value = (part.strip() for part in assignment.partition("="))
    if not equals:
        raise InputError(f"--set: expected NAME=VALUE, not {assignment!r}")
    try:
        parsed = yaml.safe_load(value) if value.startswith(("[", "{", "'", '"')) else value
    except (yaml.YAMLError, ValueError, OverflowError, RecursionError):
        raise InputError(f"--set: {name}: {reprlib.repr(value)} is not valid YAML") from None
    return name.removesuffix(":"), parsed  # NAME:=VALUE is a habit from --ros-args


def _validate(values: Mapping[str, object], origins: Mapping[str, str]) -> Settings:
    ours = {name: v for name, v in values.items() if name.split(".")[0] not in _ROS_PARAMETERS}
    try:
        return Settings.model_validate(ours)
    except ValidationError as error:
        faults = error.errors()[:_MOST_FAULTS_SHOWN]
        raise InputError("\n".join(_explain(fault, origins) for fault in faults)) from None


def _explain(fault: ErrorDetails, origins: Mapping[str, str]) -> str:
    cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if not fault["loc"]:  # settings that contradict each other
        return cause
    name = str(fault["loc"][0])
    where = f"{origins[name]}: " if name in origins else ""
    if fault["type"] == "extra_forbidden":
        return f"{where}unknown setting {name[:80]!r}; {_suggestion(name[:80])}"
    return f"{where}{name} cannot be {reprlib.repr(fault['input'])}: {cause}"


def _suggestion(name: str) -> str:
    plain = name.split(".")[-1].lower().replace("-", "_")
    if difflib.get_close_matches(name.split(".")[-2:][0], ["ros__parameters"], cutoff=0.8):
        return "did you mean 'ros__parameters', with two underscores?"
    close = difflib.get_close_matches(plain, Settings.model_fields, n=1)
    close = close or [known for known in Settings.model_fields if plain and plain in known]
    return f"did you mean {close[0]!r}?" if close else "docs/settings.md lists them all"
