"""Replace a file whole or not at all."""

import errno
import glob
import io
import os
import shutil
import socket
import stat
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

PARTIAL = ".partial"
"""The suffix of a file that is still being written."""


@contextmanager
def replacing(path: Path) -> Iterator[io.FileIO]:
    """A new, unbuffered file, which takes the place and the permissions of `path` if the block succeeds."""
    path = path.resolve()  # A symbolic link keeps pointing at the file.
    exists = path.exists()
    if exists and not os.access(path, os.W_OK):  # The rename would not ask.
        raise PermissionError(errno.EACCES, "The file is read-only", str(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    # In the same folder, because a rename is atomic only within one file system.
    prefix = f"{path.name[:40]}.{zlib.crc32(socket.gethostname().encode()):08x}-"
    _remove_abandoned(path.parent, prefix)
    partial = path.with_name(f"{prefix}{os.getpid()}-{uuid.uuid4().hex[:8]}{PARTIAL}")
    mode = 0o600 if exists else 0o666
    try:
        with io.FileIO(partial, "x+", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if exists:
                _copy_permissions(path, partial)
            yield file
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_all(file: io.FileIO, content: bytes) -> None:
    """One write to an unbuffered file may take only a part."""
    left = memoryview(content)
    while left:
        left = left[file.write(left) :]


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """Remove the partial files of this machine's processes that were killed while they wrote."""
    for partial in folder.glob(f"{glob.escape(prefix)}*{PARTIAL}"):
        process = partial.name.removeprefix(prefix).partition("-")[0]
        if process.isdecimal() and not psutil.pid_exists(int(process)):
            with suppress(FileNotFoundError, PermissionError):  # Another process's to remove.
                partial.unlink()


def _copy_permissions(source: Path, target: Path) -> None:
    old, new = source.stat(), target.stat()
    if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
        with suppress(PermissionError):  # Members of a group may set it, and only root may set the owner.
            os.chown(target, -1, old.st_gid)
            os.chown(target, old.st_uid, -1)
    shutil.copystat(source, target)  # With any access control list.
    if target.stat().st_gid != old.st_gid:  # Another group gets what everyone has.
        target.chmod(stat.S_IMODE(old.st_mode) & ~stat.S_IRWXG | (old.st_mode & stat.S_IRWXO) << 3)
