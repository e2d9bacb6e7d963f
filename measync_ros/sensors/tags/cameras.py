"""From pixels to rays, for pinhole and fisheye lenses."""

from dataclasses import dataclass

import cv2
import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.sensors.common.fields import Message

_PINHOLE_MODELS = ("plumb_bob", "rational_polynomial", "")
_FISHEYE_MODELS = ("equidistant", "fisheye")
_PINHOLE_COEFFICIENTS = 14  # the most that OpenCV has
# OpenCV's default of five iterations leaves pixels of error in the corners of a wide lens.
_CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-10)


@dataclass(frozen=True)
class Camera:
    """The lens that a `CameraInfo` describes, for raw or for rectified images."""

    matrix: Floats  # (3, 3), for the image as binned and cropped
    distortion: Floats
    fisheye: bool

    @staticmethod
    def of(info: Message, rectified: bool) -> "Camera":
        """Rectified images follow P and have no distortion. Raw ones follow K and D."""
        model = "" if rectified else info.distortion_model
        if model not in _PINHOLE_MODELS + _FISHEYE_MODELS:
            known = ", ".join(filter(None, _PINHOLE_MODELS + _FISHEYE_MODELS))
            raise InputError(f"the distortion model {model!r} is not one of {known}")
        matrix = np.array(info.p if rectified else info.k, np.float64).reshape(3, -1)[:, :3].copy()
        stated = np.array([] if rectified else info.d, np.float64)
        if not (np.isfinite([*matrix.flat, *stated]).all() and (matrix.diagonal() > 0).all()):
            raise InputError(f"the camera is not calibrated: no {'P' if rectified else 'K'} in it")
        matrix[:2, 2] -= info.roi.x_offset, info.roi.y_offset
        matrix[:2] /= [[max(info.binning_x, 1)], [max(info.binning_y, 1)]]
        fisheye = model in _FISHEYE_MODELS
        size = 4 if fisheye else _PINHOLE_COEFFICIENTS
        return Camera(matrix, np.pad(stated, (0, size))[:size], fisheye)

    def rays(self, pixels: Floats) -> Floats:
        """`(n, 2)` points on the plane z = 1."""
        lens = pixels.reshape(-1, 1, 2), self.matrix, self.distortion
        if self.fisheye:
            points = cv2.fisheye.undistortPoints(*lens, criteria=_CONVERGED)
        else:
            undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)  # OpenCV 4, 5
            points = undistort(*lens, R=np.eye(3), P=np.eye(3), criteria=_CONVERGED)
        return np.asarray(points, np.float64).reshape(-1, 2)

    def pixels_per_ray(self, pixels: Floats) -> Floats:
        """`(n, 2, 2)`: the lens's Jacobian at these pixels."""
        columns = [self.rays(pixels + step) - self.rays(pixels - step) for step in np.eye(2) / 2]
        return np.linalg.inv(np.stack(columns, -1))
