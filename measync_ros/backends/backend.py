"""What a session asks of each mode."""

from collections.abc import Sequence
from typing import Protocol

from measync_ros.backends.synchronizer import Synchronizer
from measync_ros.estimates import Clouds, Joint
from measync_ros.io.state.records import SavedMap
from measync_ros.sensors.frontend import Frontend, Intake


class Backend(Protocol):
    """It is made from the settings and a saved map."""

    sync: Synchronizer  # the map, which the session updates

    def add(self, intake: Intake) -> Intake:
        """Take the sensors' edges. Return the intake with only those that the map has kept."""

    def take_warnings(self) -> list[str]:
        """What the user has yet to be told."""

    def clouds(self, frames: Sequence[int]) -> Clouds:
        """Of these frames, or of all."""

    def joint(self, frames: Sequence[int], count: int) -> Joint:
        """As `Synchronizer.joint`."""
        return self.sync.joint(frames, count)

    def save(self, frontend: Frontend) -> SavedMap:
        """To be written before the map goes on, since it shares the map's memory."""
