"""The `PoseGraph` of pose_graph_tools, which Kimera and Hydra publish whole or in increments."""

import numpy as np

from measync_ros.graph.edges import WORLD, Kind
from measync_ros.sensors.common.covariance import information_of, with_defaults
from measync_ros.sensors.common.fields import Message, raw_pose, stamp_of
from measync_ros.sensors.common.ids import keyed_frame
from measync_ros.sensors.odometry.keyframes import IDENTITY
from measync_ros.sensors.stacks.links import Link, StackGraph
from measync_ros.settings.inputs import InputSettings

# What the stack has rejected is judged again like the rest.
_ODOMETRY, _LOOPS, _LANDMARK, _MESHES, _PRIORS = 0, (1, 3), 2, (4, 5, 6), (7, 8)
_TRANSLATION_FIRST = [3, 4, 5, 0, 1, 2]


def of_message(message: Message, settings: InputSettings) -> StackGraph:
    """A covariance is GTSAM's: rotation first, in the axes of the second frame. It may be zero."""
    used = (_ODOMETRY, *_LOOPS, _LANDMARK, *_PRIORS)
    edges = [edge for edge in message.edges if edge.type in used]
    skipped = {
        "mesh edges" if kind in _MESHES else f"edges of the unknown type {kind}"
        for kind in {edge.type for edge in message.edges}.difference(used)
    }
    stated = np.array([edge.covariance for edge in edges], np.float64).reshape(-1, 6, 6)
    covariance = with_defaults(stated[:, _TRANSLATION_FIRST][:, :, _TRANSLATION_FIRST], settings)
    information, indefinite = information_of(np.tile(IDENTITY, (len(edges), 1)), covariance)

    links, frames = [], dict[int, int | None]()
    for edge, matrix in zip(edges, information, strict=True):
        a = WORLD if edge.type in _PRIORS else keyed_frame(edge.robot_from, edge.key_from)
        b = keyed_frame(edge.robot_to, edge.key_to, landmark=edge.type == _LANDMARK)
        kind = {_ODOMETRY: Kind.ODOMETRY, _LANDMARK: Kind.LANDMARK}.get(
            edge.type, Kind.LOOP_CLOSURE
        )
        links.append(Link(kind, a, b, raw_pose(edge.pose.position, edge.pose.orientation), matrix))
        if kind == Kind.ODOMETRY:
            frames[b] = stamp_of(edge.header) or None
    named = {(edge.robot_from, edge.key_from) for edge in edges}
    named |= {(edge.robot_to, edge.key_to) for edge in edges if edge.type != _LANDMARK}
    for node in message.nodes:  # a mesh's vertices count from 0 too
        if (node.robot_id, node.key) in named and (stamp := stamp_of(node.header)):
            frames[keyed_frame(node.robot_id, node.key)] = stamp
    return StackGraph(
        links, frames, whole=False, skipped=skipped, indefinite=bool(indefinite.any())
    )
