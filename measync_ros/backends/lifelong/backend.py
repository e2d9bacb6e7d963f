"""Mode `lifelong`: as mapping, but the synchronizer compacts the graph and lets landmarks move."""

from measync_ros.backends.mapping import MappingBackend
from measync_ros.estimates import LandmarkChange
from measync_ros.io.state.records import SavedMap
from measync_ros.sensors.common.ids import describe
from measync_ros.sensors.common.timeline import Timeline
from measync_ros.settings import Settings


class LifelongBackend(MappingBackend):
    """A landmark's twins are entered in the `timeline`, as no edge names them."""

    def __init__(self, settings: Settings, saved: SavedMap, timeline: Timeline) -> None:
        super().__init__(settings, saved)
        self._landmarks = timeline.landmarks

    def take_warnings(self) -> list[str]:
        changes = self.sync.changed_landmarks()
        for change in changes:
            self._landmarks |= dict.fromkeys(change.twins, self._landmarks.get(change.frame, 0))
        return [*super().take_warnings(), *map(_warning, changes)]


def _warning(change: LandmarkChange) -> str:
    name, distance = describe(change.frame), f"{change.distance:.2f} m"
    name = f"landmark {name}" if name.isdigit() else name
    if not change.twins:
        return f"{name} has moved by {distance}, unless another has the same id"
    twins = ", ".join(map(str, change.twins))
    return f"{name} is in {len(change.twins) + 1} places, {distance} apart: see also frame {twins}"
