"""A square tag's corners become both of the poses that explain them."""

from dataclasses import dataclass

import cv2
import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.lie.matrices import displacement, hat
from measync_ros.sensors.common.fields import Message
from measync_ros.sensors.common.ids import tag_frame
from measync_ros.sensors.common.sightings import Sighting
from measync_ros.sensors.tags.cameras import Camera
from measync_ros.sensors.tags.settings import TagSize
from measync_ros.settings.inputs import InputSettings

# apriltag's order, in half edges. x is right, y is up, and z points out of the printed face.
_CORNERS = np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
_REFINEMENTS = 3  # Gauss-Newton steps; the closed form starts within the quadratic basin
_SPARE_EQUATIONS = 2  # eight coordinates fix six unknowns
_LEAST_WEIGHT = 1e-4  # corner errors have heavy tails, so neither pose is ever ruled out
_WIDEST_TILT = 0.5  # rad; a tag seen head-on has no first-order information on its tilt
# Facing the camera squarely makes OpenCV's closed form divide by zero; this breaks the tie.
_NUDGE = 1e-7 * np.array([[1.0, 2], [-3, 1], [2, -1], [1, 3]])


@dataclass(frozen=True)
class _Corners:
    points: Floats  # (4, 3), in the tag's frame
    rays: Floats  # (4, 2)
    whitening: Floats  # (4, 2, 2): from an error in a ray to standard deviations

    def linearise(self, camera_T_tag: Floats) -> tuple[Floats, Floats]:
        """The 8 whitened residuals, and their Jacobian by ROS's six errors."""
        turned = self.points @ camera_T_tag[:3, :3].T
        seen = turned + camera_T_tag[:3, 3]
        rays = seen[:, :2] / seen[:, 2:]
        projection = np.concatenate((np.tile(np.eye(2), (4, 1, 1)), -rays[..., None]), -1)
        motion = np.concatenate((np.tile(np.eye(3), (4, 1, 1)), -hat(turned)), -1)
        jacobian = self.whitening @ (projection / seen[:, 2:, None]) @ motion
        return (self.whitening @ (rays - self.rays)[..., None]).ravel(), jacobian.reshape(8, 6)

    def misfit(self, camera_T_tag: Floats) -> float:
        """χ² of the reprojection."""
        return float(np.square(self.linearise(camera_T_tag)[0]).sum())


class Fiducials:
    """Turns `AprilTagDetection`s into sightings."""

    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._sizes = {entry.tag: entry.size for entry in map(TagSize.parse, settings.tag_sizes)}

    def sighting(self, detection: Message, camera_info: Message) -> Sighting:
        """Both planar poses, weighted by how well each reprojects."""
        camera = Camera.of(camera_info, self._settings.tag_images_rectified)
        pixels = np.array([(corner.x, corner.y) for corner in detection.corners], np.float64)
        if not np.isfinite(pixels).all():
            raise InputError(f"NaN or infinity in the corners of tag {detection.id}")
        points = _CORNERS * self._sizes.get(detection.id, self._settings.tag_size) / 2
        try:
            with np.errstate(all="raise", under="ignore"):
                whitening = camera.pixels_per_ray(pixels) / self._settings.tag_corner_sigma
                corners = _Corners(points, camera.rays(pixels), whitening)
                poses = _both_poses(corners)
                misfits = np.array([corners.misfit(pose) for pose in poses])
                jacobians = np.array([corners.linearise(pose)[1] for pose in poses])
                covariance = np.linalg.inv(_information(jacobians)).astype(np.float64)
        except (cv2.error, ArithmeticError, ValueError):
            raise InputError(f"the corners of tag {detection.id} are not a square's") from None
        weights = np.exp((misfits.min() - misfits) / 2).clip(_LEAST_WEIGHT)
        covariance *= max(1.0, misfits.min() / _SPARE_EQUATIONS)  # a poor fit shows poor corners
        frame = tag_frame(detection.family, detection.id)
        return Sighting([frame, frame], weights, poses, covariance)


def _both_poses(corners: _Corners) -> Floats:
    """IPPE's two solutions, each refined as long as it stays apart from the other."""
    sides = np.roll(corners.rays, -1, 0) - corners.rays
    bends = np.linalg.det(np.stack((sides, np.roll(sides, -1, 0)), 1))
    if not ((bends < 0).all() or (bends > 0).all()):
        raise ValueError("not convex")
    rays = corners.rays + _NUDGE * np.abs(sides).max()
    _, turns, shifts, _ = cv2.solvePnPGeneric(
        corners.points, rays, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_IPPE
    )
    starts = displacement(np.concatenate((shifts, turns), 1).reshape(2, 6))
    poses = starts.copy()
    for k, start in enumerate(starts):
        refined = _refined(corners, start)
        own, other = np.linalg.norm((starts[[k, 1 - k]] - refined)[:, :3, :3], axis=(1, 2))
        if own <= other and corners.misfit(refined) < corners.misfit(start):
            poses[k] = refined
    return poses


def _refined(corners: _Corners, start: Floats) -> Floats:
    pose = start.copy()
    for _ in range(_REFINEMENTS):
        residuals, jacobian = corners.linearise(pose)
        step = displacement(np.linalg.solve(_information(jacobian), -jacobian.T @ residuals))
        pose[:3, :3] = step[:3, :3] @ pose[:3, :3]
        pose[:3, 3] += step[:3, 3]
    return pose


def _information(jacobian: Floats) -> Floats:
    return jacobian.swapaxes(-1, -2) @ jacobian + np.diag([0, 0, 0, 1, 1, 1]) / _WIDEST_TILT**2
