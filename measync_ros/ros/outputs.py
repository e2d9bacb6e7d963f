"""Everything that the node publishes about the map."""

from collections.abc import Callable, Iterable

import numpy as np
from geometry_msgs.msg import PoseArray, PoseWithCovariance, PoseWithCovarianceStamped
from measync_msgs import msg
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from measync_ros.backends.localization.backend import LocalizationBackend
from measync_ros.backends.localization.localiser import Estimate
from measync_ros.estimates import Cloud, Clouds, Solution
from measync_ros.pipeline.session import Session
from measync_ros.report.cautions import pruned_caution, unexplained_caution
from measync_ros.ros import cdr, markers, messages
from measync_ros.ros.correction import Correction
from measync_ros.ros.diagnostics import Diagnostics
from measync_ros.ros.parameters import Parameters
from measync_ros.ros.portable import greeting_publisher
from measync_ros.ros.streams import LATCHED, LATCHED_STREAM, STREAM_DEPTH, CloudStream, Withdrawable
from measync_ros.sensors.common.covariance import to_ros
from measync_ros.sensors.objects.landmarks import Landmark, landmarks_of
from measync_ros.sensors.odometry.keyframes import Keyframe
from measync_ros.sensors.scans.grid import UNKNOWN, Occupancy

_PLACED = 0.95  # the weight that a fixed map's places must have together, for a cloud of them
_IDENTITY = np.array([[0, 0, 0, 0, 0, 0, 1.0]])


class Outputs:
    """The worker calls the methods; `on_newcomer` is called when someone needs catching up."""

    def __init__(
        self,
        node: Node,
        parameters: Parameters,
        diagnostics: Diagnostics,
        on_newcomer: Callable[[], None],
    ) -> None:
        self._node, self._diagnostics = node, diagnostics
        self._settings = parameters.settings
        self._frame_id = parameters.settings.map_frame
        self._estimate: Estimate | None = None  # the last that was published
        self.correction = Correction(node, parameters, diagnostics)

        self.clouds = CloudStream(node, on_newcomer)
        self._markers = greeting_publisher(node, MarkerArray, "~/markers", LATCHED, on_newcomer)
        new = node.create_publisher
        self._verdicts = new(msg.EdgeVerdictArray, "~/verdicts", STREAM_DEPTH)
        self._keyframes = Withdrawable(node, msg.Keyframe, "~/keyframes", LATCHED_STREAM)
        self._ambiguities = new(msg.AmbiguityArray, "~/ambiguities", LATCHED)
        self._landmarks = new(msg.LandmarkArray, "~/landmarks", LATCHED)
        self._particles = new(PoseArray, "~/particles", LATCHED)
        self._pose = Withdrawable(node, PoseWithCovarianceStamped, "~/pose", LATCHED)
        self._path = new(Path, "~/path", LATCHED)
        self._grid = new(OccupancyGrid, "map", LATCHED) if self._settings.scan_topics else None

    def publish_keyframes(self, keyframes: Iterable[Keyframe]) -> None:
        for keyframe in keyframes:
            header = messages.header(keyframe.stamp, self._settings.base_frame)
            self._keyframes.publish(msg.Keyframe(header=header, frame=keyframe.frame))

    def publish_changes(self, session: Session) -> None:
        """What an update changed. The cost follows the change, not the size of the map."""
        sync = session.sync
        everything, self.clouds.owes_all_clouds = self.clouds.owes_all_clouds, False
        self._publish_clouds(session, sync.changed_clouds(everything))
        verdicts = sync.changed_verdicts()
        if len(verdicts.edges):
            edges = sync.edges(verdicts.edges)
            self._verdicts.publish(cdr.verdict_array(verdicts, edges, self._now(), self._frame_id))
        self._diagnostics.flag("solution", unexplained_caution(sync.unexplained(), sync.settings))
        if self._settings.map_is_fixed:
            return
        if (frame := session.newest_frame()) is not None:
            self._publish_robot(session, frame)
        if keyframe := _newest_keyframe(session):
            alone = Cloud(keyframe.frame, keyframe.frame, _IDENTITY, np.ones(1))
            cloud = sync.clouds([keyframe.frame])[0] if keyframe.frame in sync else alone
            self.correction.follow(keyframe, cloud)

    def publish_estimate(self, session: Session) -> None:
        """The robot in a fixed map. Until it is localised there is no map → odom."""
        if not isinstance(backend := session.backend, LocalizationBackend):
            return
        estimate, anchor = backend.localiser.estimate, backend.localiser.anchor
        if estimate is None:
            self._diagnostics.note(localised=False)
            return
        if self._estimate and estimate.belief is self._estimate.belief:
            return
        if estimate.localised != bool(self._estimate and self._estimate.localised):
            self._node.get_logger().info("Localised" if estimate.localised else "The robot is lost")
        self._estimate, cloud = estimate, estimate.cloud(anchor, self._settings.particles)
        if estimate.localised and estimate.keyframe:
            self.correction.follow(estimate.keyframe, cloud)
        else:
            self.correction.forget()
        header = messages.header(estimate.stamp, self._frame_id)
        self._particles.publish(messages.pose_array(cloud.poses, header))
        pose = np.vstack((cloud.poses, _IDENTITY))[0]
        covariance = to_ros(pose, estimate.covariance()).ravel()
        spread = PoseWithCovariance(pose=messages.pose(pose), covariance=covariance)
        self._pose.publish(PoseWithCovarianceStamped(header=header, pose=spread))
        if cloud.weights.sum() > _PLACED:  # its weights sum to 1, which must not pass for certainty
            self._publish_clouds(session, backend.clouds([estimate.frame]))
        self._diagnostics.note(
            localised=estimate.localised,
            heaviest_weight=float(cloud.weights.max(initial=0)),
            lost_weight=estimate.belief.lost,
        )

    def publish_map(self, session: Session) -> None:
        """What covers the whole map, of which only the part joined to the origin is drawn."""
        sync, timeline = session.sync, session.timeline
        whole = sync.solution(None if sync.active_frames == sync.frame_count else sync.active())
        joined = whole.anchors == whole.anchors[:1]
        solution = Solution(whole.frames[joined], whole.anchors[joined], whole.poses[joined])
        stamps = timeline.stamps_of(solution.frames)
        order = np.argsort(stamps, kind="stable")[np.count_nonzero(stamps < 0) :]
        order = order[:0] if session.image else order  # no robot drove to its viewpoints
        self._path.publish(
            cdr.path(solution.poses[order], stamps[order], self._now(), self._frame_id)
        )
        if not self._settings.map_is_fixed and (frame := session.newest_frame()) is not None:
            self._diagnostics.note(localised=bool(np.uint64(frame) in solution.frames))
        landmarks = landmarks_of(sync, solution, session.frontend.robot.objects)
        header, listed = messages.header(self._now(), self._frame_id), messages.landmarks(landmarks)
        self._landmarks.publish(msg.LandmarkArray(header=header, landmarks=listed))
        if self._markers.get_subscription_count():
            self._publish_markers(session, solution, landmarks)
        if self._settings.objective != "posterior":
            self._note_divergence(session)

    def publish_grid(self, grid: Occupancy) -> None:
        """Any thread may call this."""
        if self._grid:
            self._grid.publish(cdr.occupancy_grid(grid, self._now(), self._frame_id))

    def announce(self) -> None:
        """Say that another map begins."""
        self.clouds.begin(messages.header(self._now(), self._frame_id))

    def clear(self) -> None:
        """Withdraw what is latched of a map that is gone, and only then announce the next."""
        self._pose.withdraw()
        self._keyframes.withdraw()
        header = messages.header(self._now(), self._frame_id)
        self._particles.publish(PoseArray(header=header))
        self._path.publish(Path(header=header))
        self._landmarks.publish(msg.LandmarkArray(header=header))
        self._markers.publish(markers.marker_array([], self._now(), self._frame_id))
        self._ambiguities.publish(msg.AmbiguityArray(header=header))
        unknown = np.full((1, 1), UNKNOWN, np.int8)
        self.publish_grid(Occupancy(self._settings.map_resolution, (0.0, 0.0), unknown))
        self.correction.forget()
        self._estimate = None
        self.announce()

    def cloud_array(self, session: Session, clouds: Clouds) -> bytes:
        frames, stamps = clouds.frames, session.timeline.stamps_of(clouds.frames)
        stamps[stamps < 0] = list(map(session.timeline.stamp, frames[stamps < 0].tolist()))
        if self._estimate:
            stamps[frames == np.uint64(self._estimate.frame)] = self._estimate.stamp
        return cdr.cloud_array(clouds, stamps, self._now(), self._frame_id)

    def _publish_clouds(self, session: Session, clouds: Clouds) -> None:
        clouds = session.with_equivalents(clouds)
        self.clouds.publish(self.cloud_array(session, clouds), clouds.pruned)

    def _publish_robot(self, session: Session, frame: int) -> None:
        sync = session.sync
        header = messages.header(session.timeline.stamp(frame), self._frame_id)
        clouds, pose = sync.clouds([frame]), sync.solution([frame]).poses[0]
        self._particles.publish(messages.pose_array(clouds.poses, header))
        covariance = to_ros(pose, sync.covariance(frame)).ravel()
        estimate = PoseWithCovariance(pose=messages.pose(pose), covariance=covariance)
        self._pose.publish(PoseWithCovarianceStamped(header=header, pose=estimate))
        doubts, pruned = messages.ambiguities(sync.ambiguities(frame)), float(clouds.pruned[0])
        self._ambiguities.publish(
            msg.AmbiguityArray(header=header, frame=frame, pruned_weight=pruned, ambiguities=doubts)
        )
        self._diagnostics.note(open_ambiguities=len(doubts), pruned_weight=pruned)
        self._diagnostics.flag("cloud", pruned_caution(frame, pruned, sync.settings))

    def _publish_markers(
        self, session: Session, solution: Solution, landmarks: list[Landmark]
    ) -> None:
        verdicts = session.sync.verdicts()
        shapes = [
            *markers.edge_shapes(session.sync.edges(verdicts.edges), verdicts, solution),
            *markers.particle_shapes(session.sync.clouds(solution.frames.tolist())),
            *markers.landmark_shapes(landmarks),
        ]
        self._markers.publish(markers.marker_array(shapes, self._now(), self._frame_id))

    def _note_divergence(self, session: Session) -> None:
        divergences = session.sync.verdicts().divergences
        if divergences is not None and len(divergences):
            self._diagnostics.note(
                mean_divergence=float(divergences.mean()),
                max_divergence=float(divergences.max()),
                max_divergence_edge=int(divergences.argmax()),
            )

    def _now(self) -> int:
        return self._node.get_clock().now().nanoseconds


def _newest_keyframe(session: Session) -> Keyframe | None:
    """The latest one in the graph, or the one that is to begin its run."""
    keyframes, sync = session.frontend.keyframes, session.sync
    solved = (keyframe for keyframe in reversed(keyframes) if keyframe.frame in sync)
    return next(solved, keyframes[0] if keyframes and not sync.busy else None)
