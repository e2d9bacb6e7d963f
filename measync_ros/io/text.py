"""Lines of text from a file, however it was encoded or packed, within stated limits."""

import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from measync_ros.errors import InputError
from measync_ros.settings.encoding import encoding_of

MAX_BYTES = 512 * 2**20  # unpacked; about 1.5 million SE(3) edges
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 2**20  # characters; the most hypotheses of an edge fit, at full precision

_CHUNK = 2**20  # bytes
_GZIP_MAGIC = b"\x1f\x8b"


def read_lines(path: Path) -> Iterator[str]:
    """Each line, with any ending turned into a newline. Refusals name the file."""
    try:
        with path.open("rb") as file:
            stream = _unpacked(file)
            _refuse_oversize(stream, path)
            encoding = encoding_of(_peek(stream, 4))
            with io.TextIOWrapper(stream, encoding, errors="replace") as text:
                lines = iter(lambda: text.readline(MAX_LINE_LENGTH + 1), "")
                for number, line in enumerate(lines, 1):
                    if len(line) > MAX_LINE_LENGTH:
                        limit = f"the limit of {MAX_LINE_LENGTH} characters"
                        raise InputError(f"{path}:{number}: the line is longer than {limit}")
                    yield line
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error


def _unpacked(file: BinaryIO) -> BinaryIO:
    if not file.seekable():  # a pipe
        file = io.BytesIO(file.read(MAX_BYTES + 1))
    return cast("BinaryIO", gzip.open(file)) if _peek(file, 2) == _GZIP_MAGIC else file


def _peek(stream: BinaryIO, size: int) -> bytes:
    stream.seek(0)
    start = stream.read(size)
    stream.seek(0)
    return start


def _refuse_oversize(stream: BinaryIO, path: Path) -> None:
    """Measure before parsing, so that a refusal is quick and takes no memory."""
    size = newlines = returns = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        newlines += chunk.count(b"\n")
        returns += chunk.count(b"\r")
        if size > MAX_BYTES:
            raise InputError(
                f"{path}: its unpacked size is over the limit of {MAX_BYTES >> 20} MiB"
            )
        if max(newlines, returns) > MAX_LINES:
            raise InputError(f"{path}: more lines than the limit of {MAX_LINES}")
