"""Reading a map.yaml and its image by the rules of Nav2's map_server."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import yaml
from numpy.typing import NDArray
from PIL import Image
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from scipy.ndimage import affine_transform

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.graph.edges import WORLD
from measync_ros.graph.table import EdgeTable
from measync_ros.io.map_files import GREY
from measync_ros.io.state.records import SavedMap
from measync_ros.lie.planar import between, lifted, moved
from measync_ros.sensors.scans.grid import FREE, MOST_CELLS, OCCUPIED, UNKNOWN, Occupancy
from measync_ros.sensors.scans.virtual_scans import virtual_scans

_MOST_BYTES = 2**16  # of the description
_SIGMA = 1e-3  # m and rad: where a virtual scan is taken is a definition
_Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]


class _Description(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    image: str = Field(min_length=1)
    resolution: float = Field(ge=1e-3, le=1.0)
    origin: tuple[_Coordinate, _Coordinate, _Coordinate]  # x y θ of the lower left corner
    free_thresh: float
    occupied_thresh: float
    negate: int = 0
    mode: Annotated[
        Literal["trinary", "scale", "raw"], BeforeValidator(lambda mode: str(mode).lower())
    ] = "trinary"


def map_of_image(path: Path, group: str) -> SavedMap:
    """One to localise in, with a keyscan wherever a robot could be."""
    published, plain = read_image_map(path)
    if not (scans := virtual_scans(plain)):
        raise InputError(f"{path}: the map has no free space with a wall in sight; check negate")
    ends = np.array([(WORLD, scan.frame) for scan in scans], np.uint64)
    poses, information = lifted(np.array([scan.pose for scan in scans])), np.eye(6) / _SIGMA**2
    edges = EdgeTable.sure(ends, poses, np.tile(information, (len(scans), 1, 1)))
    return SavedMap(edges, group, {}, [scan.attachment() for scan in scans], image=published)


def read_image_map(path: Path) -> tuple[Occupancy, Occupancy]:
    """As map_server publishes it, and with only its walls and its explored floor.

    The two differ where a cell is partly occupied, and in the grey of the unexplored, which
    map_saver's own `free_thresh` of 0.25 turns into free space.
    """
    described = _description(path)
    shade, alpha = _pixels(path.parent / Path(described.image).expanduser())
    grey = np.abs(shade * 255 - GREY) < 0.5
    if described.mode == "raw":
        cells = np.where((cells := np.round(shade * 255)) <= OCCUPIED, cells, UNKNOWN)
        walls, floor = cells > 100 * described.occupied_thresh, cells < 100 * described.free_thresh
    else:
        if described.mode == "trinary" and alpha is not None:
            shade = (3 * shade + alpha) / 4
        darkness = shade if described.negate else 1 - shade
        low, high = described.free_thresh, described.occupied_thresh
        walls, floor = darkness > high, (darkness < low) & ~(grey & (described.mode == "trinary"))
        scaled = np.rint(100 * (darkness - low) / max(high - low, 1e-9))
        middle = scaled if described.mode == "scale" else UNKNOWN
        cells = np.where(walls, OCCUPIED, np.where(darkness < low, FREE, middle))
        if described.mode == "scale" and alpha is not None:
            cells[alpha < 1] = UNKNOWN
    plain = np.where((cells != UNKNOWN) & (walls | floor), np.where(walls, OCCUPIED, FREE), UNKNOWN)
    return _upright(cells.astype(np.int8), described), _upright(plain.astype(np.int8), described)


def _description(path: Path) -> _Description:
    try:
        with path.open("rb") as file:
            content = yaml.safe_load(file.read(_MOST_BYTES))
        if not isinstance(content, dict):
            raise InputError(f"{path}: not a map of Nav2's: expected lines of `name: value`")
        return _Description.model_validate(content)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{path}: not a map of Nav2's: {fault['loc'][0]}: {fault['msg']}"
        ) from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {' '.join(str(error).split())}") from None


def _pixels(path: Path) -> tuple[Floats, Floats | None]:
    """The brightness and the opacity, from 0 to 1, with the bottom row first."""
    try:
        with Image.open(path) as image:
            if image.width * image.height > MOST_CELLS:
                raise ValueError(f"it has over {MOST_CELLS} pixels")
            if image.mode.startswith("I"):
                return np.asarray(image, np.float32)[::-1] / (2**16 - 1), None
            clear = image.mode.endswith("A") or "transparency" in image.info
            colours = np.asarray(image.convert("RGBA"))[::-1]
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the map's image: {cause}") from error
    return colours[..., :3].mean(-1) / 255, colours[..., 3] / 255 if clear else None


def _upright(cells: NDArray[np.int8], described: _Description) -> Occupancy:
    """An image that its origin turns is drawn again along the map's axes."""
    origin, size = np.array(described.origin), described.resolution
    if not origin[2]:
        return Occupancy(size, (origin[0], origin[1]), cells)
    corners = moved(origin, np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * cells.shape[::-1] * size)
    low, shape = corners.min(0), np.ceil(np.ptp(corners, axis=0) / size).astype(int)[::-1]
    x, y, turn = between(origin, np.append(low + size / 2, 0.0))
    rotation = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]  # of row and column
    start = np.array([y, x]) / size - 0.5
    cells = affine_transform(
        cells, rotation, start, tuple(shape), None, 0, "grid-constant", UNKNOWN
    )
    return Occupancy(size, (low[0], low[1]), cells)
