"""Reading this node's part of a ROS 2 parameter file, without ROS."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import yaml

from measync_ros.errors import InputError
from measync_ros.settings.encoding import encoding_of

NODE_NAME = "measync"
MAX_FILE_BYTES = 2**20
MAX_VALUES = 100_000  # counted with aliases expanded, since a few lines of them can make billions

_MARKER = "ros__parameters"
_WILDCARDS = ("*", "**")


@dataclass(frozen=True)
class Parameter:
    """A value by its dotted name, and the line that gave it."""

    name: str
    value: object
    line: int


def read_parameters(path: Path) -> list[Parameter]:
    """Those for every node and for ours, in the file's order. Plain `name: value` works too."""
    try:
        root = _compose(_read(path))
        if root is None:
            return []
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{path}: expected lines of `name: value`")
        if any(True for _ in islice(_nodes(root), MAX_VALUES, None)):
            raise InputError(f"{path}: more values than the limit of {MAX_VALUES}")
        return _ours(list(_leaves(root, "", yaml.SafeLoader(""))), path)
    except yaml.MarkedYAMLError as error:
        line = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid YAML: it is nested too deeply") from None


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: its size is over the limit of {MAX_FILE_BYTES >> 20} MiB")
    return content.decode(encoding_of(content), errors="replace")


def _compose(text: str) -> yaml.Node | None:
    try:
        return yaml.compose(text, yaml.SafeLoader)
    except (yaml.reader.ReaderError, ValueError, OverflowError) as error:  # for odd characters
        raise yaml.MarkedYAMLError(problem=str(error).splitlines()[0]) from error


def _nodes(node: yaml.Node) -> Iterator[yaml.Node]:
    yield node
    if isinstance(node, yaml.CollectionNode):
        for child in node.value:
            for part in child if isinstance(node, yaml.MappingNode) else (child,):
                yield from _nodes(part)


def _leaves(node: yaml.MappingNode, prefix: str, loader: yaml.SafeLoader) -> Iterator[Parameter]:
    loader.flatten_mapping(node)
    for key, value in node.value:
        name = f"{prefix}{key.value}"
        if isinstance(value, yaml.MappingNode):
            yield from _leaves(value, f"{name}.", loader)
        elif key.value != _MARKER:  # with nothing under it but comments
            yield Parameter(name, _value(value, loader), key.start_mark.line + 1)


def _value(node: yaml.Node, loader: yaml.SafeLoader) -> object:
    try:
        return loader.construct_object(node, deep=True)
    except (
        ValueError,
        KeyError,
        AttributeError,
        IndexError,
    ) as error:  # such as the date 2024-13-01
        raise yaml.MarkedYAMLError(problem=str(error), problem_mark=node.start_mark) from error


def _ours(leaves: list[Parameter], path: Path) -> list[Parameter]:
    owned = []
    for leaf in leaves:
        node, _, name = leaf.name.rpartition(f"{_MARKER}.")
        owned.append((node.rstrip(".").replace(".", "/"), Parameter(name, leaf.value, leaf.line)))
    nodes = list(dict.fromkeys(node for node, _ in owned if node))
    shared = [node for node in nodes if node.split("/")[-1] in _WILDCARDS]
    named = [node for node in nodes if node.split("/")[-1] == NODE_NAME]
    if not shared and not named:
        named = nodes  # the node may have been renamed
    if len({node.strip("/*") for node in named}) > 1:
        raise InputError(
            f"{path}: cannot tell which node is meant among {', '.join(named)}; "
            f"give a file with just one `{NODE_NAME}`, or with `/**`"
        )
    return [parameter for node, parameter in owned if node in ("", *shared, *named)]
