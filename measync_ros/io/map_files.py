"""An occupancy grid as Nav2's map_server reads it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from measync_ros.sensors.scans.grid import FREE, OCCUPIED, Occupancy

_BLACK, GREY, _WHITE = 0, 205, 254  # as Nav2's map_saver writes them


def image_of(grid: Occupancy) -> NDArray[np.uint8]:
    """Grey levels, with the top row first."""
    image = np.full(grid.cells.shape, GREY, np.uint8)
    image[grid.cells[::-1] == FREE] = _WHITE
    image[grid.cells[::-1] == OCCUPIED] = _BLACK
    return image


def map_files(grid: Occupancy) -> dict[str, Iterable[str] | bytes]:
    """The contents of map.yaml and map.pgm."""
    rows, columns = grid.cells.shape
    description = [
        "image: map.pgm\n",
        "mode: trinary\n",
        f"resolution: {grid.resolution:.6f}\n",
        f"origin: [{grid.corner[0]:.6f}, {grid.corner[1]:.6f}, 0.0]\n",
        "negate: 0\n",
        "occupied_thresh: 0.65\n",
        "free_thresh: 0.196\n",  # grey is 50/255, just above; at 0.25 the unknown would be free
    ]
    header = f"P5\n{columns} {rows}\n255\n".encode()
    return {"map.yaml": description, "map.pgm": header + image_of(grid).tobytes()}
