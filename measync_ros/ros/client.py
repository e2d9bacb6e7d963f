"""For a planner's own node: a copy of the clouds that stays whole. It needs no solver."""

import time
from typing import Any

from measync_msgs.msg import CloudUpdate, ParticleCloud
from measync_msgs.srv import GetSnapshot
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

_RETRY, _PATIENCE = 0.2, 30.0  # s: between two looks for the service, and for its answer


class CloudClient:
    """Follows the back-end called `name` while `node` spins, however slowly.

    After a missed update or a new map it fetches a snapshot. Until that is in, `current` is false.
    """

    def __init__(self, node: Node, name: str = "measync", depth: int = 10) -> None:
        self.clouds: dict[int, ParticleCloud] = {}
        self.pruned_weights: dict[int, float] = {}
        self.epoch: int | None = None
        self.current = False
        self._sequence = 0
        self._later: list[CloudUpdate] = []  # that came since the snapshot was asked for
        self._request: Future | None = None
        self._asked_at = 0.0
        group = MutuallyExclusiveCallbackGroup()
        self._service = node.create_client(
            GetSnapshot, f"{name}/get_snapshot", callback_group=group
        )
        node.create_subscription(
            CloudUpdate, f"{name}/cloud_updates", self._on_update, depth, callback_group=group
        )
        node.create_timer(_RETRY, self._catch_up, callback_group=group)

    def _on_update(self, update: CloudUpdate) -> None:
        if update.epoch != self.epoch:
            self.clouds, self.pruned_weights, self.epoch = {}, {}, update.epoch
            self.current, self._later = False, []
            self._cancel()
        if self.current and update.sequence <= self._sequence + 1:
            if update.sequence > self._sequence:
                self._apply(update)
            return
        self.current = False
        if self._request:
            self._later.append(update)
        self._catch_up()

    def _catch_up(self) -> None:
        if self._request and self._request.done():
            answer, self._request = self._request.result(), None
            self._restore(answer)
        elif self._request and time.monotonic() > self._asked_at + _PATIENCE:
            self._cancel()
        if not (self.current or self._request) and self._service.service_is_ready():
            self._request = self._service.call_async(GetSnapshot.Request())
            self._asked_at, self._later = time.monotonic(), []

    def _restore(self, answer: Any) -> None:
        if not answer.success:
            return
        self.clouds, self.pruned_weights, self.epoch = {}, {}, answer.snapshot.epoch
        self._apply(answer.snapshot)
        later = [update for update in self._later if update.epoch == self.epoch]
        for update in later:
            if update.sequence == self._sequence + 1:
                self._apply(update)
        self.current = all(update.sequence <= self._sequence for update in later)

    def _apply(self, update: CloudUpdate) -> None:
        for cloud, pruned in zip(update.clouds, update.pruned_weights, strict=True):
            self.clouds[cloud.frame], self.pruned_weights[cloud.frame] = cloud, pruned
        self._sequence = update.sequence

    def _cancel(self) -> None:
        if self._request:
            self._service.remove_pending_request(self._request)
            self._request = None
