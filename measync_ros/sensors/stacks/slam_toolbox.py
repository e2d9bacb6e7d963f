"""slam_toolbox's `PoseGraph`: Karto's whole graph."""

import numpy as np

from measync_ros.graph.edges import Kind
from measync_ros.sensors.common.covariance import information_of, with_defaults
from measync_ros.sensors.common.fields import Message, raw_pose
from measync_ros.sensors.common.ids import numbered_frame
from measync_ros.sensors.stacks.links import Link, StackGraph
from measync_ros.settings.inputs import InputSettings

_PLANE = np.array([0, 1, 5])  # x, y and yaw


def of_message(message: Message, stack: int, settings: InputSettings) -> StackGraph:
    """Edges have no type, but scans are numbered in turn. Covariances are in the source's axes."""
    edges = message.edges
    poses = [raw_pose(e.relative_pose.position, e.relative_pose.orientation) for e in edges]
    covariance = np.zeros((len(edges), 6, 6))
    covariance[:, _PLANE[:, None], _PLANE] = np.reshape([e.covariance for e in edges], (-1, 3, 3))
    covariance = with_defaults(covariance, settings)
    information, indefinite = information_of(np.reshape(poses, (-1, 7)), covariance)
    links = [
        Link(
            Kind.ODOMETRY if edge.target_id == edge.source_id + 1 else Kind.LOOP_CLOSURE,
            numbered_frame(edge.source_id, stack),
            numbered_frame(edge.target_id, stack),
            pose,
            matrix,
        )
        for edge, pose, matrix in zip(edges, poses, information, strict=True)
    ]
    frames = dict.fromkeys(numbered_frame(node.node_id, stack) for node in message.nodes)
    return StackGraph(links, frames, whole=True, indefinite=bool(indefinite.any()))
