"""The node as a child process."""

import json
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO

from measync_ros.ros.remote import Remote

_GRACE = 30.0  # s for the node to end by itself


@contextmanager
def node_process(
    remote: Remote,
    parameters: Mapping[str, object],
    arguments: Sequence[str] = (),
    log: IO[str] | None = None,
) -> Iterator["subprocess.Popen[bytes]"]:
    """Start the node that `remote` is to talk to, and stop it afterwards."""
    namespace, _, name = remote.name.rpartition("/")
    command = [sys.executable, "-m", "measync_ros.ros", "--ros-args", *arguments]
    command += ["-r", f"__ns:={namespace or '/'}", "-r", f"__node:={name}"]
    for key, value in parameters.items():
        command += ["-p", f"{key}:={json.dumps(value, ensure_ascii=False)}"]
    remote.status = {}
    process = subprocess.Popen(command, stdout=log, stderr=log)
    remote.alive = lambda: process.poll() is None
    try:
        yield process
    finally:
        process.send_signal(signal.SIGTERM)
        try:
            process.wait(_GRACE)
        finally:
            process.kill()
