"""The node's services. Each waits for the worker without holding up the executor."""

from collections.abc import Callable
from typing import Any

from measync_msgs.msg import CloudUpdate, EdgeVerdictArray, ParticleCloudArray
from measync_msgs.srv import GetClouds, GetJoint, GetSnapshot, GetVerdicts, Overrule, UseFile
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.task import Future
from std_srvs.srv import SetBool, Trigger

from measync_ros.backends.localization.backend import LocalizationBackend
from measync_ros.errors import InputError, MeasyncError
from measync_ros.io.state.records import SavedMap, load_state, save_state
from measync_ros.ros import cdr, messages
from measync_ros.ros.outputs import Outputs
from measync_ros.ros.parameters import Parameters
from measync_ros.ros.worker import Worker

Handler = Callable[[Worker, Any, Any], str]
"""Takes the request and the response, runs on the worker's thread, and says what it did."""


class Services:
    """Every response has `success` and `message`. `worker` gives None until configured."""

    def __init__(
        self,
        node: Node,
        parameters: Parameters,
        outputs: Outputs,
        worker: Callable[[], Worker | None],
    ) -> None:
        self._node, self._parameters, self._outputs = node, parameters, outputs
        self._worker = worker
        self._offer(GetClouds, "~/get_clouds", self._get_clouds)
        self._offer(GetJoint, "~/get_joint", self._get_joint)
        self._offer(GetSnapshot, "~/get_snapshot", self._get_snapshot)
        self._offer(GetVerdicts, "~/get_verdicts", self._get_verdicts)
        self._offer(Overrule, "~/overrule", self._overrule)
        self._offer(UseFile, "~/save", self._save)
        self._offer(UseFile, "~/load", self._load)
        self._offer(UseFile, "~/export", self._export)
        self._offer(Trigger, "~/reset", self._reset)
        self._offer(SetBool, "~/pause", self._pause)

    def _get_clouds(self, worker: Worker, request: Any, response: Any) -> str:
        session = worker.mapper.session
        clouds = session.with_equivalents(session.backend.clouds(list(request.frames)))
        encoded = self._outputs.cloud_array(session, clouds)
        response.clouds = deserialize_message(encoded, ParticleCloudArray).clouds
        response.pruned_weights = clouds.pruned.tolist()
        return ""

    def _get_joint(self, worker: Worker, request: Any, response: Any) -> str:
        joint = worker.mapper.session.backend.joint(list(request.frames), request.count)
        response.anchors = joint.anchors.tolist()
        for name in ("weights", "poses", "covariances"):
            getattr(response, name).frombytes(getattr(joint, name).tobytes())
        response.pruned_weight, response.independent = joint.pruned_weight, joint.independent
        return ""

    def _get_snapshot(self, worker: Worker, _request: Any, response: Any) -> str:
        session, outputs = worker.mapper.session, self._outputs
        clouds = session.with_equivalents(session.backend.clouds([]))
        encoded = outputs.clouds.numbered(outputs.cloud_array(session, clouds), clouds.pruned)
        response.snapshot = deserialize_message(encoded, CloudUpdate)
        return ""

    def _get_verdicts(self, worker: Worker, request: Any, response: Any) -> str:
        sync = worker.mapper.session.sync
        if (last := max(request.edges, default=-1)) >= sync.edge_count:
            raise InputError(f"edge {last} is not among the {sync.edge_count} that were added")
        if sync.edge_count and len((verdicts := sync.verdicts(list(request.edges) or None)).edges):
            encoded = cdr.verdict_array(verdicts, sync.edges(verdicts.edges), 0, "")
            response.verdicts = deserialize_message(encoded, EdgeVerdictArray).verdicts
            if not request.without_reasons:
                reasons = sync.reasons()
                lines = reasons.verdicts.edges.searchsorted(verdicts.edges)
                response.reasons = [messages.reason(reasons.verdict(line)) for line in lines]
        return ""

    def _overrule(self, worker: Worker, request: Any, _response: Any) -> str:
        if self._parameters.settings.map_is_fixed:
            raise InputError("in mode localization the map stays as it is")
        worker.mapper.take_backlog()
        sync, edge = worker.mapper.session.sync, request.edge
        match request.action:
            case "withdraw":
                sync.withdraw(edge)
                done = f"Withdrew edge {edge}"
            case "pin":
                sync.pin(edge, request.hypothesis)
                done = f"Pinned edge {edge} to hypothesis {request.hypothesis}"
            case "restore":
                sync.restore(edge)
                done = f"Left edge {edge} to the solver"
            case other:
                raise InputError(f"action must be withdraw, pin or restore, not {other!r}")
        worker.mapper.keep_override()
        return done

    def _save(self, worker: Worker, request: Any, _response: Any) -> str:
        path = worker.mapper.folder.state_path(request.name)
        worker.mapper.take_backlog()
        worker.mapper.session.release()
        state = worker.mapper.session.state()
        save_state(path, state)
        return f"Saved {state.edge_count} edges to {path}"

    def _load(self, worker: Worker, request: Any, _response: Any) -> str:
        path = worker.mapper.folder.state_path(request.name)
        state = load_state(path)
        worker.mapper.replace(state)
        return f"Loaded {state.edge_count} edges from {path}"

    def _export(self, worker: Worker, request: Any, _response: Any) -> str:
        folder = worker.mapper.folder.export_path(request.name)
        worker.mapper.take_backlog()
        session = worker.mapper.session
        session.settle()
        if not session.sync.edge_count:
            raise InputError("there is nothing to export: no edge has come yet")
        session.export(folder, self._node.get_fully_qualified_name(), stamps=session.robot_stamps())
        return f"Wrote the results to {folder}"

    def _reset(self, worker: Worker, _request: Any, _response: Any) -> str:
        if isinstance(backend := worker.mapper.session.backend, LocalizationBackend):
            backend.localiser.forget()
            worker.mapper.refresh()
            return "Forgot the robot's pose; the map stays"
        worker.mapper.replace(SavedMap.empty(self._parameters.settings.solved_group))
        return "Began an empty map"

    def _pause(self, worker: Worker, request: Any, _response: Any) -> str:
        worker.paused = request.data
        return "Paused: messages wait in the backlog" if request.data else "Resumed"

    def _offer(self, kind: Any, name: str, handler: Handler) -> None:
        async def callback(request: Any, response: Any) -> Any:
            if (worker := self._worker()) is None:
                response.message = "The node is not configured"
                return response
            done = Future(executor=self._node.executor)
            worker.submit(lambda: self._answer(handler, worker, request, response, done))
            await done
            return response

        self._node.create_service(kind, name, callback, callback_group=ReentrantCallbackGroup())

    def _answer(
        self, handler: Handler, worker: Worker, request: Any, response: Any, done: Future
    ) -> None:
        response.message = "The call failed; see the node's log"
        try:
            response.message, response.success = handler(worker, request, response), True
            if response.message:
                self._node.get_logger().info(response.message)
        except (MeasyncError, OSError) as error:
            response.message = str(error)
        finally:
            done.set_result(None)
            self._node.executor.wake()
