"""The architecture page's sensor, added as that page says."""

import re
import sys
from pathlib import Path
from types import ModuleType

import pytest

from measync_ros import Settings, Synchronizer
from measync_ros.sensors import frontend
from measync_ros.settings.inputs import SENSORS

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "architecture.md").read_text()


def test_the_documented_sensor_corrects_the_height(ros, monkeypatch):
    module = ModuleType("measync_ros.sensors.depth.sensor")
    for name in ("measync_ros.sensors.depth", module.__name__):
        monkeypatch.setitem(sys.modules, name, module)
    for code in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(code, vars(module))
    monkeypatch.setattr(frontend, "SENSORS", [*SENSORS, module.DepthSettings])

    class WithDepth(Settings, module.DepthSettings):
        pass

    def depth(time):
        point = ros.new("geometry_msgs/Point", 0, 0, -5 - 0.02 * time)
        return "/depth", ros.new("geometry_msgs/PointStamped", ros.header(time), point)

    settings = WithDepth(odometry_topic="/odom", depth_topics=["/depth"], keyframe_distance=0.99)
    sensors, sync = frontend.Frontend(settings), Synchronizer(settings)
    sync.extend(sensors.feed([*map(depth, range(5)), *ros.straight(0, 5)]).edges)
    sync.update(thorough=True)
    heights = sync.solution(sensors.timeline.trajectory()[:5]).poses[:, 2]
    assert heights == pytest.approx([-5, -5.02, -5.04, -5.06, -5.08], abs=0.01)


def test_every_file_that_the_page_names_exists():
    named = set(re.findall(r"`(\w+/[\w/]+\.py)`", PAGE))
    assert len(named) > 10
    assert [n for n in named if "depth" not in n and not (ROOT / "measync_ros" / n).exists()] == []
