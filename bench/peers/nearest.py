"""Objects without ids as they are commonly mapped: nearest neighbours on GTSAM's iSAM2.

A detection is the nearest object of its class within the χ² gate, by its own noise and the
odometry's drift since that object was last seen. Otherwise it is a new object. Objects are points
that face as their surest detection does, and those seen fewer than three times are dropped.
"""

import gtsam
import numpy as np
from scipy.optimize import linear_sum_assignment

from measync_ros.graph.gating import gate
from measync_ros.io.bags import read_bag
from measync_ros.lie.matrices import hat, inverse, vector_of
from measync_ros.sensors.common.fields import SECOND, sound_pose
from measync_ros.sensors.common.track import Track
from measync_ros.sensors.objects.detections import Detection
from measync_ros.settings.inputs import subscriptions

_LEAST_SIGHTINGS, _LEAST_SCORE = 3, 0.1
_X, _L = gtsam.symbol_shorthand.X, gtsam.symbol_shorthand.L


def solve(bag, settings):
    """The path as rows of `stamp x y z`, and the objects' classes and 4×4 poses."""
    sigmas = np.repeat([settings.odometry_rotation_sigma, settings.odometry_translation_sigma], 3)
    sigmas[[0, 1, 5]] *= 1e-2 if settings.group == "se2" else 1  # roll, pitch and z
    smoother, stamps = gtsam.ISAM2(), []
    classes, sightings, points = [], [], np.zeros((0, 3))
    drifts = np.zeros((0, 6))  # the odometry's variance since each object was last seen
    for k, (stamp, step, detections) in enumerate(_views(bag, settings)):
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        motion = np.linalg.norm(vector_of(step).reshape(2, 3), axis=1).sum() + 1e-4
        noise = gtsam.noiseModel.Diagonal.Sigmas(sigmas * motion**0.5)
        if k:
            pose = smoother.calculateEstimatePose3(_X(k - 1)).compose(gtsam.Pose3(step))
            graph.add(gtsam.BetweenFactorPose3(_X(k - 1), _X(k), gtsam.Pose3(step), noise))
        else:
            graph.add(gtsam.PriorFactorPose3(_X(0), pose := gtsam.Pose3(), noise))
        values.insert(_X(k), pose)
        drifts = drifts + sigmas**2 * motion
        choices = _nearest(detections, pose.matrix(), classes, points, drifts)
        for detection, j in zip(detections, choices, strict=True):
            point, covariance = detection.position()
            if j < 0:
                j, points = len(classes), np.vstack((points, pose.transformFrom(point)))
                classes.append(detection.classes[0])
                sightings.append([])
                drifts = np.vstack((drifts, np.zeros(6)))
                values.insert(_L(j), points[j])
            sightings[j].append((k, detection))
            graph.add(_factor(k, j, point, covariance))
        smoother.update(graph, values)
        drifts[[j for j in choices if j >= 0]] = 0
        points = gtsam.utilities.extractPoint3(smoother.calculateEstimate()).reshape(-1, 3)
        stamps.append(stamp / SECOND)
    solution = smoother.calculateBestEstimate()
    robot = np.array([solution.atPose3(_X(k)).matrix() for k in range(len(stamps))])
    kept = [j for j, own in enumerate(sightings) if len(own) >= _LEAST_SIGHTINGS]
    best = [max(sightings[j], key=lambda pair: pair[1].score) for j in kept]
    poses = np.array([robot[k] @ detection.sensor_T_object[0] for k, detection in best])
    poses[:, :3, 3] = points[kept]
    return np.column_stack((stamps, robot[:, :3, 3])), [classes[j] for j in kept], poses


def _views(bag, settings):
    """The first view after each keyframe's worth of motion, with the step to it."""
    track, views = Track(10**9), []
    for each in read_bag(bag, subscriptions(settings)).messages:
        if each.topic == settings.odometry_topic:
            pose = each.decode().pose.pose
            track.append(each.stamp, sound_pose(pose.position, pose.orientation))
        else:
            views.append(each)
    last = None
    for view in views:
        pose = track.at(view.stamp)
        step = np.eye(4) if last is None else inverse(last) @ pose
        distance, angle = np.linalg.norm(vector_of(step).reshape(2, 3), axis=1)
        if last is None or distance >= settings.keyframe_distance / 2 or angle >= 0.1:
            found = [Detection.of(each, settings) for each in view.decode().detections]
            yield view.stamp, step, [each for each in found if each.score > _LEAST_SCORE]
            last = pose


def _nearest(detections, pose, classes, points, drifts):
    local = (points - pose[:3, 3]) @ pose[:3, :3]
    levers = np.concatenate((hat(local), np.broadcast_to(np.eye(3), (len(local), 3, 3))), 2)
    spreads = (levers * drifts[:, None]) @ levers.swapaxes(1, 2)
    costs = np.full((len(detections), len(points) + len(detections)), gate(3))
    for row, detection in zip(costs, detections, strict=True):
        point, noise = detection.position()
        gaps = (local - point)[..., None]
        misfits = (gaps * np.linalg.solve(spreads + 2 * noise, gaps)).sum((1, 2))
        row[: len(points)] = np.where(
            [name == detection.classes[0] for name in classes], misfits, 1e9
        )
    return [int(j) if j < len(points) else -1 for j in linear_sum_assignment(costs)[1]]


def _factor(k: int, j: int, point, covariance):
    distance = np.linalg.norm(point)
    bearing = gtsam.Unit3(point)
    jacobian = np.vstack((bearing.basis().T / distance, point / distance))
    noise = gtsam.noiseModel.Gaussian.Covariance(jacobian @ covariance @ jacobian.T)
    robust = gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Cauchy.Create(3.0), noise)
    return gtsam.BearingRangeFactor3D(_X(k), _L(j), bearing, distance, robust)
