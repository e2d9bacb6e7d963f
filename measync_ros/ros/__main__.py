"""Runs the node until Ctrl-C or SIGTERM."""

import gc
import os
import signal
import sys
import threading

from measync_ros.errors import MeasyncError
from measync_ros.ros.installation import check_installation

_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


def main() -> None:
    """Exit with 0 when stopped, and with 2 when the node cannot start."""
    stop, loading = threading.Event(), threading.Event()
    loading.set()
    # A thread takes the signals: in the compiler, a KeyboardInterrupt comes late or gets lost.
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    threading.Thread(target=_await_signal, args=(stop, loading), daemon=True).start()
    try:
        check_installation()
        _run(stop, loading)
    except MeasyncError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def _await_signal(stop: threading.Event, loading: threading.Event) -> None:
    """Loading may be cut off: it takes no message in, and writes files whole or not at all."""
    signal.sigwait(_STOP_SIGNALS)
    stop.set()
    loading.wait()
    os._exit(0)


def _run(stop: threading.Event, loading: threading.Event) -> None:
    from rclpy.executors import SingleThreadedExecutor

    from measync_ros.ros.context import ros_context
    from measync_ros.ros.node import SyncNode

    with ros_context(sys.argv) as context:
        node = SyncNode(context, loading)
        try:
            executor = SingleThreadedExecutor(context=context)
            executor.add_node(node)
            node.start()
            loading.clear()
            gc.freeze()  # or each full collection would walk all of torch and numba, for 0.2 s
            while not stop.is_set():  # the diagnostics timer ends each wait within a second
                executor.spin_once()
        finally:
            node.destroy_node()


if __name__ == "__main__":
    main()
