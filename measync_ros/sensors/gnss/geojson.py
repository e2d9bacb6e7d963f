"""The trajectory as GeoJSON (RFC 7946): longitude, latitude and height above WGS 84."""

import json
from collections.abc import Iterator, Mapping

import numpy as np

from measync_ros.estimates import Solution
from measync_ros.graph.edges import WORLD
from measync_ros.sensors.common.fields import SECOND
from measync_ros.sensors.gnss.geodesy import Datum


def geojson_lines(solution: Solution, stamps: Mapping[int, int], datum: Datum) -> Iterator[str]:
    """The robot's frames that a fix has placed on the Earth, cut at the antimeridian."""
    placed = np.flatnonzero(solution.anchors == np.uint64(WORLD)).tolist()
    frames = solution.frames.tolist()
    timed = sorted((stamps[frames[row]], row) for row in placed if frames[row] in stamps)
    features = []
    if timed:
        points = datum.geodetic(solution.poses[[row for _, row in timed], :3])[:, [1, 0, 2]]
        cuts = np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180) + 1
        for rows in np.split(np.arange(len(timed)), cuts):
            line = [[round(x, 9), round(y, 9), round(z, 4)] for x, y, z in points[rows].tolist()]
            kind, coordinates = ("LineString", line) if len(line) > 1 else ("Point", line[0])
            features.append(
                {
                    "type": "Feature",
                    "geometry": {"type": kind, "coordinates": coordinates},
                    "properties": {"stamps": [timed[row][0] / SECOND for row in rows]},
                }
            )
    yield json.dumps({"type": "FeatureCollection", "features": features}) + "\n"
