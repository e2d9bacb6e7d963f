"""East, north and up about a point on the WGS 84 ellipsoid."""

import math
from dataclasses import dataclass

import numpy as np
import pymap3d

from measync_ros.arrays import Floats

MAX_ALTITUDE = 1e6  # m, either way


@dataclass(frozen=True)
class Datum:
    """The origin of the map."""

    latitude: float  # degrees
    longitude: float  # degrees
    altitude: float = 0.0  # m above the ellipsoid

    def __post_init__(self) -> None:
        limits = {"latitude": 90, "longitude": 360, "altitude": MAX_ALTITUDE}
        for name, most in limits.items():
            if not math.fabs(value := getattr(self, name)) <= most:
                raise ValueError(f"{value} is no {name}")

    def __str__(self) -> str:
        return f"{self.latitude:.9f} {self.longitude:.9f} {self.altitude:.3f}"

    def local(self, point: "Datum") -> Floats:
        """East, north and up of `point`, in m."""
        return np.array(pymap3d.geodetic2enu(*vars(point).values(), *vars(self).values()))

    def geodetic(self, positions: Floats) -> Floats:
        """Latitude, longitude and altitude of `(n, 3)` local positions."""
        return np.column_stack(pymap3d.enu2geodetic(*positions.T, *vars(self).values()))
