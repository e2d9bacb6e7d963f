"""An rclpy context that leaves signals to its caller."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.context import Context
from rclpy.signals import SignalHandlerOptions

from measync_ros.errors import InputError


@contextmanager
def ros_context(arguments: Sequence[str] = ()) -> Iterator[Context]:
    """rclpy's own handlers would shut the context down under a thread that is publishing."""
    context = Context()
    try:
        rclpy.init(
            args=list(arguments), context=context, signal_handler_options=SignalHandlerOptions.NO
        )
    except RuntimeError as error:
        raise InputError(f"ROS could not start: {error}") from None
    try:
        yield context
    finally:
        context.try_shutdown()
