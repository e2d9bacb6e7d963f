"""The expected cells follow nav2_map_server's map_io.cpp."""

import numpy as np
import pytest
import yaml
from PIL import Image

from measync_ros import InputError, Settings
from measync_ros.io.image_maps import map_of_image, read_image_map
from measync_ros.lie.planar import moved
from measync_ros.sensors.scans.keyscans import keyscans_in
from measync_ros.settings.loading import make_settings

SHADES = np.array([[0, 50, 128, 205, 254]], np.uint8)
USUAL = {"resolution": 0.1, "origin": [-1, 2, 0], "free_thresh": 0.196, "occupied_thresh": 0.65}


def saved(folder, pixels, image="map.pgm", **keys):
    Image.fromarray(pixels).save(folder / image)
    (folder / "map.yaml").write_text(yaml.safe_dump({"image": image, **USUAL, **keys}))
    return folder / "map.yaml"


@pytest.mark.parametrize(
    ("pixels", "keys", "cells"),
    [
        (SHADES, {}, [100, 100, -1, -1, 0]),
        (SHADES, {"free_thresh": 0.25}, [100, 100, -1, 0, 0]),
        (SHADES, {"negate": True, "image": "map.bmp"}, [0, -1, -1, 100, 100]),
        (SHADES, {"mode": "Scale"}, [100, 100, 67, 0, 0]),
        (SHADES, {"mode": "raw", "negate": 1}, [0, 50, -1, -1, -1]),
        (SHADES.astype(np.uint16) * 257, {"image": "map.png"}, [100, 100, -1, -1, 0]),
        (np.uint8([[[0, 255], [0, 254]]]), {"image": "a.png", "mode": "scale"}, [100, -1]),
        (np.uint8([[[255, 0, 0, 255], [255, 0, 0, 0]]]), {"image": "a.png"}, [-1, 100]),
    ],
)
def test_every_mode_gives_map_server_s_cells(tmp_path, pixels, keys, cells):
    grid, _ = read_image_map(saved(tmp_path, pixels, **keys))
    assert (grid.cells.tolist(), grid.corner, grid.resolution) == ([cells], (-1, 2), 0.1)


@pytest.mark.parametrize("yaw", [0.0, 0.5, -2.0])
def test_virtual_scans_see_the_walls_where_the_origin_puts_them_and_only_from_inside(tmp_path, yaw):
    pixels = np.full((90, 120), 205, np.uint8)
    pixels[9:51, 9:71], pixels[10:50, 10:70] = 0, 254  # a room from (1, 4) to (7, 8)
    path = saved(tmp_path, pixels, origin=[-1, 2, yaw], free_thresh=0.25)
    scans = keyscans_in(map_of_image(path, "se2").attachments)
    seen = np.concatenate([moved(scan.pose, scan.fans()[0].points) for scan in scans])
    from_middle = np.abs(moved(np.array([0, 0, -yaw]), seen - [-1, 2]) - [4, 6])
    assert (from_middle - [3.05, 2.05]).max(1) == pytest.approx(0, abs=0.15)
    assert len(seen) > 700 * len(scans) > 5000


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"resolution": 0}, "resolution"),
        ({"origin": [0, 0]}, "origin"),
        ({"origin": [0, float("nan"), 0]}, "origin"),
        ({"mode": "binary"}, "mode"),
        ({"image": "absent.pgm"}, "absent.pgm: cannot read the map's image: No such file"),
        ({"image": "map.yaml"}, "cannot read the map's image"),
        ({"image": "a\0"}, "cannot read the map's image"),
        ({}, "no free space"),
    ],
)
def test_a_bad_map_is_refused_with_its_cause(tmp_path, keys, cause):
    path = saved(tmp_path, SHADES)
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | keys))
    with pytest.raises(InputError, match=cause):
        map_of_image(path, "se2")


def test_an_image_is_localised_in_by_scans():
    assert Settings(map_file="a.yaml", mode="mapping", scan_topics=["/scan"]).map_is_fixed
    with pytest.raises(InputError, match="needs scan_topics"):
        make_settings({"map_file": "a.yaml"})
