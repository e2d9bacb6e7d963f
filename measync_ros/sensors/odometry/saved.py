"""The odometry's section of a saved map."""

from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from measync_ros.graph.edges import WORLD
from measync_ros.sensors.common.ids import KEYFRAMES
from measync_ros.sensors.common.saved import SavedSection
from measync_ros.sensors.odometry.keyframes import Keyframe

_Factor = Annotated[float, Field(ge=0.1, le=10)]


class SavedKeyframe(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, from_attributes=True)

    frame: int = Field(ge=KEYFRAMES, lt=WORLD)
    stamp: int
    odom_T_body: list[float] = Field(min_length=7, max_length=7)
    odom_frame: str

    def keyframe(self) -> Keyframe:
        return Keyframe(self.frame, self.stamp, np.array(self.odom_T_body), self.odom_frame)


class SavedOdometry(SavedSection):
    NAME = "odometry"

    latest: SavedKeyframe | None = None  # to join new odometry to, if it has run on
    factors: tuple[_Factor, _Factor] = (1.0, 1.0)  # of the odometry's distances and turns
