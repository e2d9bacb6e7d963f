"""Runs the node until Ctrl-C or SIGTERM."""

import gc
import signal
import sys
import threading

from measync_ros.errors import MeasyncError
from measync_ros.ros.installation import check_installation

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def main() -> None:
    """Exit with 0 when stopped, and with 2 when the node cannot start."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.default_int_handler)
    try:
        check_installation()
        _run()
    except KeyboardInterrupt:
        pass
    except MeasyncError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def _run() -> None:
    from rclpy.executors import SingleThreadedExecutor

    from measync_ros.ros.context import ros_context
    from measync_ros.ros.node import SyncNode

    with ros_context(sys.argv) as context:
        node = SyncNode(context)
        try:
            executor = SingleThreadedExecutor(context=context)
            executor.add_node(node)
            node.start()
            gc.freeze()  # or each full collection would walk all of torch and numba, for 0.2 s
            # From here on a signal lets the callback under way finish. The diagnostics
            # timer ends each wait within a second.
            stop = threading.Event()
            for number in _STOP_SIGNALS:
                signal.signal(number, lambda *_: stop.set())
            while not stop.is_set():
                executor.spin_once()
        finally:
            node.destroy_node()


if __name__ == "__main__":
    main()
