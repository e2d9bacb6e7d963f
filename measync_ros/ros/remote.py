"""A running node as another process sees it, for `measync play`, the demo and the benchmarks."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.exceptions import NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.validate_full_topic_name import validate_full_topic_name

from measync_ros.errors import InputError, MeasyncError
from measync_ros.ros.context import ros_context

PATIENCE = 300.0  # s; the node's first start compiles its kernels, which is slow on a small robot
_POLL = 0.01  # s


class Remote:
    """`status` holds the latest values of the node's diagnostics, with `level` and `message`."""

    def __init__(self, node: Node, name: str) -> None:
        self.node, self.name = node, name
        self.status: dict[str, str] = {}
        self.alive: Callable[[], bool] = lambda: True
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)

    def resolve(self, name: str) -> str:
        """A topic or service, where `~` stands for the remote node."""
        return self.name + name[1:] if name.startswith("~") else name

    def wait(self, condition: Callable[[], object], what: str, timeout: float = PATIENCE) -> None:
        """Until `condition` holds; raises MeasyncError if it never does."""
        deadline = time.monotonic() + timeout
        while not condition():
            if not self.alive():
                raise MeasyncError(f"{self.name} ended while we waited for {what}")
            if time.monotonic() > deadline:
                raise MeasyncError(f"waited {timeout:g} s in vain for {what}")
            time.sleep(_POLL)

    def wait_until_settled(self, edges: int, timeout: float = PATIENCE) -> None:
        """Until the node has taken or refused that many, and has published its final answer."""

        def settled() -> bool:
            status = self.status
            seen = int(status.get("edges", 0)) + int(status.get("refusals", 0))
            return seen >= edges and status.get("settled") == "True" and status["backlog"] == "0"

        self.wait(settled, f"{self.name} to settle", timeout)

    def call(self, kind: Any, service: str, **fields: object) -> Any:
        """The response to a request with these fields."""
        client = self.node.create_client(kind, self.resolve(service))
        try:
            self.wait(client.service_is_ready, client.srv_name)
            future = client.call_async(kind.Request(**fields))
            self.wait(future.done, f"an answer from {client.srv_name}")
            return future.result()
        finally:
            self.node.destroy_client(client)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.hardware_id == self.name:
                values = {entry.key: entry.value for entry in status.values}
                self.status = values | {"level": str(ord(status.level)), "message": status.message}


@contextmanager
def connect(name: str) -> Iterator[Remote]:
    """To the node with this name, such as `/robot1/measync`. Callbacks run on their own thread."""
    name = "/" + name.strip("/")
    try:
        validate_full_topic_name(name)
    except NameValidationException as error:
        raise InputError(f"{name} is not the name of a node: {error}") from None
    with ros_context() as context:
        node = Node(f"measync_client_{secrets.token_hex(4)}", context=context)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        spinner = threading.Thread(target=executor.spin, daemon=True)
        spinner.start()
        try:
            yield Remote(node, name)
        finally:
            executor.shutdown()
            spinner.join()
            node.destroy_node()
