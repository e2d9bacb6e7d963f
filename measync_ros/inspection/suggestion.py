"""Settings with their reasons, and what became of each topic."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from measync_ros.settings import Settings
from measync_ros.settings.loading import make_settings


@dataclass
class Suggestion:
    """What `inspect_bag` makes of a bag."""

    types: dict[str, str]  # of every topic
    counts: dict[str, int]  # of the messages on those of a type that is taken
    warnings: list[str]
    values: dict[str, Any] = field(default_factory=dict)
    uses: dict[str, str] = field(default_factory=dict)  # by topic: its use, or why it has none
    checks: list[tuple[str, str]] = field(default_factory=list)  # a setting, and the doubt on it
    usable: bool = False

    def use(self, topic: str, setting: str) -> None:
        """Name a topic in a setting."""
        self.uses[topic], self.usable = setting, True
        if setting.endswith("_topics"):
            self.append(setting, topic)
        else:
            self.values[setting] = topic

    def leave(self, topic: str, reason: str) -> None:
        """Say why a topic is not used, unless it is."""
        self.uses.setdefault(topic, f"unused: {reason}")

    def append(self, setting: str, entry: str) -> None:
        """Add to a list."""
        self.values.setdefault(setting, []).append(entry)

    def settings(self) -> Settings:
        """As they stand."""
        return make_settings(self.values)

    def lines(self) -> Iterator[str]:
        """A parameter file. JSON is YAML too, and keeps any name one string."""
        yield "# Written by measync inspect, for measync replay --config and for the node.\n"
        yield "/**:\n"
        yield f"  ros__parameters:{'' if self.values else ' {}'}\n"
        for name, value in self.values.items():
            for doubt in (doubt for setting, doubt in self.checks if setting == name):
                yield f"    # Check: {json.dumps(doubt)[1:-1]}\n"
            yield f"    {name}: {json.dumps(value)}\n"
