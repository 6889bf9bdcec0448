"""Write datasets as netCDF-4, in little memory, and without ever letting HDF5 see a write fail.

After a failed write HDF5 cannot close its file, and may crash the interpreter when it tries again.
"""

import io
import itertools
import math
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from xarray.backends import H5NetCDFStore

TIME_UNITS = {
    unit: f"{word}seconds since 1970-01-01"
    for unit, word in {"s": "", "ms": "milli", "us": "micro", "ns": "nano"}.items()
}
"""How dates of each resolution are counted, so that the file records the resolution."""

_CHUNK = 2**19  # Values written at a time.


def write_groups(groups: Mapping[str, xr.Dataset], file: io.FileIO) -> None:
    """Write each dataset to the group of its name, or raise the error that stopped the writing."""
    sink = _Sink(file)
    # Ctrl-C is raised in the main thread only. Inside a call from HDF5 it would be a failed write too.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(sink.check).result()  # The pool would not wait for a thread whose start was interrupted.
        try:
            job = pool.submit(_write, groups, sink)
            while not wait([job], timeout=0.1).done:  # A wait without a limit can miss Ctrl-C.
                pass
            job.result()
        except BaseException as error:
            sink.error = error
            raise
    sink.check()


def _write(groups: Mapping[str, xr.Dataset], sink: "_Sink") -> None:
    with h5netcdf.File(sink, "w") as root:
        for name, group in groups.items():
            encoding = {key: _encoding(variable) for key, variable in group.variables.items()}
            store = H5NetCDFStore(root, group=name, mode="w")
            group.dump_to_store(store, writer=_ChunkWriter(sink), encoding=encoding)


def _encoding(variable: xr.Variable) -> dict[str, object]:  # type: ignore[type-arg]
    if variable.dtype.kind == "M":
        return {"units": TIME_UNITS[np.datetime_data(variable.dtype)[0]], "dtype": "int64"}
    if variable.dtype.kind == "f" and variable.size > 1:
        # These checksums also serve other readers, and files that they have edited.
        return {"fletcher32": True, "chunksizes": _chunk_shape(variable.shape)}
    return {}


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The last axes stay whole. Chunks are of nearly equal length, since a part of one takes as much room."""
    lengths = []
    for axis, length in enumerate(shape):
        most = max(1, _CHUNK // math.prod(shape[axis + 1 :]))
        lengths.append(math.ceil(length / math.ceil(length / most)))
    return tuple(lengths)


class _ChunkWriter:
    """Takes the place of xarray's writer, which copies a whole array unless it is contiguous."""

    def __init__(self, sink: "_Sink") -> None:
        self.sink = sink

    def add(self, source: Any, target: Any) -> None:
        if not source.size:
            return
        pieces = [
            [slice(start, start + step) for start in range(0, length, step)]
            for length, step in zip(source.shape, _chunk_shape(source.shape), strict=True)
        ]
        for chunk in itertools.product(*pieces):
            self.sink.check()
            target[chunk] = np.asarray(source[chunk], dtype=source.dtype)


class _Sink(io.RawIOBase):
    """A file whose writes succeed. After an error it keeps them in memory, until HDF5 has closed it."""

    def __init__(self, file: io.FileIO) -> None:
        self.file = file
        self.error: BaseException | None = None
        self.held: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self.error is not None:
            raise self.error

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self.file.seek(offset, whence)

    def write(self, buffer: Any) -> int:
        start, data = self.tell(), bytes(buffer)
        written = 0
        while self.error is None and written < len(data):
            try:
                written += self.file.write(data[written:])
            except OSError as error:
                self.error = error.with_traceback(None)  # Whose frame refers to memory that HDF5 frees.
        if written < len(data):
            self.held.append((start, data))
        self.seek(start + len(data))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        start, size = self.tell(), len(buffer)
        data = bytearray(self.file.read(size).ljust(size, b"\0"))
        for offset, held in self.held:
            first, last = max(start, offset), min(start + size, offset + len(held))
            if first < last:
                data[first - start : last - start] = held[first - offset : last - offset]
        memoryview(buffer).cast("B")[:] = data
        self.seek(start + size)
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            self.file.truncate(size)
        except OSError as error:
            self.error = self.error or error
        return self.tell() if size is None else size
