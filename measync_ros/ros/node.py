"""The lifecycle node. Its callbacks only queue; a worker thread updates and publishes."""

import threading
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.context import Context
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from measync_ros.errors import InputError, MeasyncError
from measync_ros.pipeline.warm_up import announcing, warm_up
from measync_ros.ros.diagnostics import Diagnostics
from measync_ros.ros.health import Health
from measync_ros.ros.inbox import RawMessage
from measync_ros.ros.mapper import Mapper
from measync_ros.ros.outputs import Outputs
from measync_ros.ros.parameters import Parameters
from measync_ros.ros.services import Services
from measync_ros.ros.subscriptions import Listener, listen
from measync_ros.ros.worker import Worker
from measync_ros.sensors.common.topics import is_tf

_COMPILING = (
    "The kernels are not cached for this install and processor. Compiling them takes a minute or "
    "two; `measync compile` or a colcon build does it ahead of time"
)
_ODOMETRY_S_FRAMES = "the odometry's frame_id", "its child_frame_id"
_DRAIN_PERIOD = 0.01  # s


class SyncNode(LifecycleNode):
    """Configured, it holds a map and queues input. Active, it also updates and publishes."""

    def __init__(
        self, context: Context, loading: threading.Event | None = None, **options: Any
    ) -> None:
        """`loading` is set while the solver loads."""
        super().__init__("measync", context=context, **options)
        self._loading = loading or threading.Event()
        self._worker: Worker | None = None
        self._listeners: list[Listener] = []
        self._health: Health | None = None
        self._failure = "see the log"
        self._tuning = Parameters(self, self._retune)
        self._diagnostics = Diagnostics(self, self._live_values)
        self._outputs = Outputs(self, self._tuning, self._diagnostics, self._refresh)
        Services(self, self._tuning, self._outputs, lambda: self._worker)
        self._refuse_impossible_transitions()

    def start(self) -> None:
        """Configure and activate, unless that is left to a lifecycle manager."""
        if self._tuning.settings.autostart:
            if self.trigger_configure() != TransitionCallbackReturn.SUCCESS:
                raise MeasyncError(f"the node could not be configured: {self._failure}")
            self.trigger_activate()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        settings = self._tuning.settings
        try:
            mapper = Mapper(self, self._tuning, self._outputs, self._diagnostics)
            self._outputs.announce()
            self._worker = Worker(mapper, self._diagnostics)
            self.get_logger().info("Loading the solver")
            self._load_solver()
            clock = next((one for one in self._listeners if one.wanted.odometry), None)
            self._outputs.correction.clock = clock
            self._health = Health(self, settings, self._listeners, self._diagnostics)
            self.get_logger().info(self._overview(mapper))
        except Exception as error:  # rclpy would swallow it without a word
            self._failure = str(error) if isinstance(error, MeasyncError) else repr(error)
            self._diagnostics.fail("configuration", self._failure)
            self._release()
            return TransitionCallbackReturn.FAILURE
        finally:
            self._loading.clear()
        self._diagnostics.recover("configuration")
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._set_active(True)
        self.get_logger().info("Active")
        self._diagnostics.publish()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._set_active(False)
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._release()
        self._outputs.clear()
        self._diagnostics.forget()
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_cleanup

    def destroy_node(self) -> None:
        self._release()
        self._diagnostics.close()
        super().destroy_node()

    def _load_solver(self) -> None:
        """Subscribe once it is loaded, since DDS drops what a publisher that has left had sent.

        Compiling takes too long for that, so then a thread takes the messages in meanwhile.
        """
        settings, loaded = self._tuning.settings, threading.Event()

        def take_in() -> None:
            while not loaded.wait(_DRAIN_PERIOD):
                for listener in self._listeners:
                    listener.drain()

        def on_compiling() -> None:
            self.get_logger().warning(_COMPILING)
            self._listeners = listen(self, settings, self._queue)
            taking.start()

        taking = threading.Thread(target=take_in, name="measync-intake", daemon=True)
        self._loading.set()
        try:
            with announcing(on_compiling):
                warm_up(settings)
        finally:
            loaded.set()
            if taking.is_alive():
                taking.join()
        self._listeners = self._listeners or listen(self, settings, self._queue)

    def _overview(self, mapper: Mapper) -> str:
        settings = self._tuning.settings
        device = mapper.session.sync.device
        start = f", from {settings.map_file}" if settings.map_file else ""
        frames = settings.map_frame
        if settings.motion_topic:
            named = settings.odometry_topic and not is_tf(settings.odometry_topic)
            odom, base = _ODOMETRY_S_FRAMES if named else ("odom", "base_link")
            frames += f" → {settings.odom_frame or odom} → {settings.base_frame or base}"
            if settings.publish_tf:
                frames += f", published on {self.resolve_topic_name(settings.tf_topic)}"
        journal = "with a journal" if mapper.storage else "only when asked (no state_folder)"
        return (
            f"Mode {settings.mode} in {settings.solved_group} on {device}{start}. "
            f"Inputs: {', '.join(sorted(listener.name for listener in self._listeners))}. "
            f"Frames: {frames}. Maps are saved in {mapper.folder.path}, {journal}"
        )

    def _queue(self, raw: RawMessage) -> None:
        assert self._worker  # the listeners are closed before it stops
        try:
            self._worker.mapper.inbox.put(raw)
            self._worker.wake()
        except InputError as error:
            self._diagnostics.refuse(f"a message on {raw.topic}: {error}")

    def _retune(self) -> None:
        if self._worker:
            self._worker.submit(self._worker.mapper.retune)

    def _refresh(self) -> None:
        if self._worker:
            self._worker.submit(self._worker.mapper.refresh)

    def _set_active(self, active: bool) -> None:
        self._outputs.correction.set_active(active)
        if self._worker:
            self._worker.active = active
            self._worker.wake()

    def _release(self) -> None:
        self._set_active(False)
        if self._health:
            self._health.close()
            self._health = None
        while self._listeners:
            self._listeners.pop().close()
        if self._worker:
            self._worker.stop()
            self._worker = None

    def _live_values(self) -> dict[str, object]:
        if (worker := self._worker) is None:
            return {"state": "unconfigured", "backlog": 0}
        state = "paused" if worker.paused else "active" if worker.active else "inactive"
        return {"state": state, "backlog": worker.mapper.backlog}

    def _refuse_impossible_transitions(self) -> None:
        """rclpy lets such a request, say activating an active node, end the process."""
        service = next(s for s in self.services if s.srv_type is ChangeState)
        change_state = service.callback

        def guarded(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError as error:
                self.get_logger().warning(f"Refused a lifecycle transition: {error}")
                return response

        service.callback = guarded
