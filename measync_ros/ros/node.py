"""The lifecycle node. Its callbacks only queue; a worker thread updates and publishes."""

import threading
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.context import Context
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from measync_ros.errors import InputError, MeasyncError
from measync_ros.pipeline.warm_up import announcing, warm_up
from measync_ros.ros.diagnostics import Diagnostics
from measync_ros.ros.inbox import RawMessage
from measync_ros.ros.mapper import Mapper
from measync_ros.ros.outputs import Outputs
from measync_ros.ros.parameters import Parameters
from measync_ros.ros.services import Services
from measync_ros.ros.subscriptions import Listener, listen
from measync_ros.ros.worker import Worker

_COMPILING = (
    "The kernels are not cached for this install and processor. Compiling them takes a minute or "
    "two; `measync compile` or a colcon build does it ahead of time"
)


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
            # Subscribed first, so that DDS keeps what is sent while the kernels compile.
            self._listeners = listen(self, settings, self._queue)
            self.get_logger().info("Loading the solver")
            self._loading.set()
            with announcing(lambda: self.get_logger().warning(_COMPILING)):
                warm_up(settings)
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
        super().destroy_node()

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
