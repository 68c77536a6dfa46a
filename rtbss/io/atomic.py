"""Writes a file whole or not at all, and so that it outlasts a power cut."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_HELD_SECONDS, _RETRY_SECONDS = 0.2, 0.02


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    draft = path.parent / f".{path.name}.{os.getpid()}.part"
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            sync(file.fileno())  # or a power cut could leave it empty
        _put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _put_in_place(draft: Path, path: Path) -> None:
    """Windows replaces no file that another program has open, though it mostly lets it be written."""
    if sys.platform == "win32":
        deadline = time.monotonic() + _HELD_SECONDS
        while time.monotonic() < deadline:
            with suppress(PermissionError):
                draft.replace(path)
                return
            time.sleep(_RETRY_SECONDS)
        with path.open("r+b") as file:
            file.write(draft.read_bytes())
            file.truncate()
            sync(file.fileno())
    else:
        draft.replace(path)


@contextmanager
def unless_held() -> Iterator[None]:
    """Gives up, with no error, on a file that a program on Windows has locked."""
    try:
        yield
    except PermissionError:
        if sys.platform != "win32":
            raise


def sync(descriptor: int) -> None:
    """Wait until the disk has what was written, if its file system can tell."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def sync_folder(folder: Path) -> None:
    """Its list of files. Windows has no way to, and no need."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)
