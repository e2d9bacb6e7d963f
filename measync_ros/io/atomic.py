"""Writing files so that a failure leaves the earlier ones whole."""

import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from measync_ros.errors import InputError, MeasyncError


class StorageError(MeasyncError):
    """Something could not be written. What was there before is still whole."""


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Turn the system's errors into a `StorageError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise StorageError(f"{path}: cannot write: {error.strerror or error}") from error


def require_folder(folder: Path) -> None:
    """Refuse a folder that could not be made or written to, before long work. Creates nothing."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from error


def write_files(contents: Mapping[Path, Iterable[str] | bytes]) -> None:
    """Write every file beside its place, and move them in only once all are on disk."""
    drafts = {path: path.parent / f".{secrets.token_hex(8)}.part" for path in contents}
    try:
        for path, content in contents.items():
            with storing(path):
                if path.is_dir():
                    raise IsADirectoryError("it is a folder")
                path.parent.mkdir(parents=True, exist_ok=True)
                _write(drafts[path], content)
        for path, draft in drafts.items():
            with storing(path):
                draft.replace(path)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
    for folder in {path.parent for path in contents}:
        _flush_names(folder)


def remove_drafts(folder: Path) -> None:
    """Those that a killed `write_files` left, in a folder to which no one else is writing."""
    for draft in folder.glob(f".{'[0-9a-f]' * 16}.part"):
        with suppress(OSError):
            draft.unlink()


def _write(path: Path, content: Iterable[str] | bytes) -> None:
    with path.open("xb") as file:
        if isinstance(content, bytes):
            file.write(content)
        else:
            file.writelines(text.encode(errors="replace") for text in content)
        file.flush()
        os.fsync(file.fileno())


def _flush_names(folder: Path) -> None:
    with suppress(OSError):  # some file systems cannot flush a folder; the files are in place
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
