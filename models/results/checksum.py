"""A checksum of a whole netCDF-4 file, which is checked before HDF5 reads what may be damaged.

The checksum follows the end that the file's header declares. Other readers ignore those bytes, and a program
that edits the file through HDF5 removes them, so an edited file does not count as damaged.
"""

import hashlib
import io
import os

from ..replacing import write_all

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LABEL = b"shrinkzoo sha256"
_SIZE = len(_LABEL) + hashlib.sha256().digest_size
_BLOCK = 2**20


def append_checksum(file: io.FileIO) -> None:
    write_all(file, _LABEL + _digest(file, file.seek(0, os.SEEK_END)))


def is_intact(file: io.FileIO) -> bool:
    """Whether the file ends with its checksum or, as files without one do, where its header says."""
    length = file.seek(0, os.SEEK_END)
    file.seek(max(length - _SIZE, 0))
    if (tail := file.read(_SIZE)).startswith(_LABEL):
        return tail == _LABEL + _digest(file, length - _SIZE)
    return length == _declared_end(file)


def _declared_end(file: io.FileIO) -> int | None:
    """The "end of file address" of HDF5's superblock, whose place depends on the superblock's version."""
    file.seek(0)
    if len(header := file.read(52)) < 52:
        return None
    start = {0: 40, 1: 44}.get(header[len(SIGNATURE)], 28)
    return int.from_bytes(header[start : start + 8], "little")


def _digest(file: io.FileIO, length: int) -> bytes:
    """Of the first `length` bytes. The file's position is left at their end."""
    digest = hashlib.sha256()
    file.seek(0)
    while length > 0 and (block := file.read(min(length, _BLOCK))):
        digest.update(block)
        length -= len(block)
    return digest.digest()
