"""Settings with their reasons, and what became of each topic."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import pose_of
from measync_ros.sensors.common.bag_contents import Contents, TfTree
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
    checks: list[tuple[str, str]] = field(default_factory=list)  # a setting, and the caveat on it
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
            for caveat in (caveat for setting, caveat in self.checks if setting == name):
                yield f"    # Check: {json.dumps(caveat)[1:-1]}\n"
            yield f"    {name}: {json.dumps(value)}\n"


@dataclass(frozen=True)
class RecordedRobot:
    """A bag whose odometry has been chosen, for each sensor to find its topics in."""

    contents: Contents
    suggestion: Suggestion
    tree: TfTree
    odom_frame: str
    base: str

    def use(self, setting: str, kind: str, one_per_frame: bool = True) -> None:
        """Name the unused topics of a type. A second one of a sensor would count it twice."""
        firsts: dict[str, str] = {}
        for topic in (t for t in self.contents.of_type(kind) if t not in self.suggestion.uses):
            frame = self.contents.frame(topic)
            if (first := firsts.setdefault(frame, topic)) != topic and one_per_frame:
                self.suggestion.leave(topic, f"the same sensor as {first}")
                continue
            self.suggestion.use(topic, setting)
            if frame and not self.tree.joins(self.base, frame):
                caveat = f"tf does not place {frame} on the robot, so it is put at {self.base}"
                self.mount(frame, np.eye(4), caveat)

    def mount(self, frame: str, base_T_frame: Floats, caveat: str) -> None:
        """Add an entry to `mounts`, unless the frame has one."""
        if not any(entry.split()[1] == frame for entry in self.suggestion.values.get("mounts", ())):
            numbers = " ".join(f"{number:g}" for number in pose_of(base_T_frame).round(4) + 0.0)
            self.suggestion.append("mounts", f"{self.base} {frame} {numbers}")
            self.suggestion.checks.append(("mounts", caveat))
