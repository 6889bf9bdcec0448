"""Numba's cache of machine code, made safe against upgrades, damaged files and full disks.

Numba watches only the file that defines a function. The code of its callees and the values of its constants
are compiled in too, so the cached files here are named after a digest of all files that those may come from.
"""

import hashlib
import logging
import pickle
import re
import threading
from collections.abc import Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

_KERNELS = Path(__file__).parent
_PACKAGE = _KERNELS.parents[1]
# Parsing the files would add nearly half a second to every import of the package.
_IMPORT = re.compile(r"^ *from (\.+|shrinkzoo\b\.?)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_REPORTED = threading.Lock()  # Taken once, and never released.


def sources(file: Path) -> list[Path]:
    """A file, all of ``gibbs/``, and every file of ours that those import, directly or not.

    The records of ``gibbs/`` count even where they are not imported, since they arrive as arguments.
    """
    found, waiting = set(), [file, *_KERNELS.glob("*.py")]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imported(path)
    return sorted(found)


@cache
def _imported(file: Path) -> list[Path]:
    modules = []
    for start, dotted, names in _IMPORT.findall(file.read_text("utf-8")):
        folder = file.parents[len(start) - 1] if start.startswith(".") else _PACKAGE
        module = folder.joinpath(*dotted.split("."))
        modules += [module, *(module / name for name in re.findall(r"\w+", names) if module.is_dir())]
    files = [module / "__init__.py" if module.is_dir() else module.with_suffix(".py") for module in modules]
    return [path for path in files if path.is_file()]


@cache
def _digest(file: Path) -> str:
    return hashlib.sha256(b"".join(map(_checksum, sources(file)))).hexdigest()[:16]


@cache
def _checksum(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes()).digest()


class _Files(IndexDataCacheFile):
    """One function's index and data files. A damaged file counts as absent, and saving then replaces it."""

    def _load_index(self) -> dict[Hashable, str]:
        with suppress(Exception):  # Unpickling garbage can raise anything.
            return dict(super()._load_index())
        return {}

    def load(self, key: Hashable) -> Any:
        with suppress(Exception):
            checksum, payload = super().load(key)
            # Damaged machine code would unpickle, and then crash the process or give wrong numbers.
            if checksum == hashlib.sha256(payload).digest():
                # After a failed write, or two at once, the index can point to another signature's file.
                version, saved_key, data = pickle.loads(payload)
                return data if (version, saved_key) == (numba.__version__, key) else None
        return None

    def save(self, key: Hashable, data: Any) -> None:
        payload = dumps((numba.__version__, key, data))
        super().save(key, (hashlib.sha256(payload).digest(), payload))


class _Cache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        file = Path(function.__code__.co_filename)
        stamp = hashlib.sha256(file.read_bytes()).digest()  # Read anew, for a module that is reloaded.
        self._cache_file = _Files(self.cache_path, f"{self._impl.filename_base}.{_digest(file)}", stamp)

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError as error:
            if _REPORTED.acquire(blocking=False):
                logging.getLogger("shrinkzoo").warning(
                    "The compiled code could not be saved in %s (%s), so the next process will compile it "
                    "again. Set NUMBA_CACHE_DIR to a writable folder with free space.",
                    self.cache_path,
                    error.strerror,
                )


def cached(function: Any) -> Any:
    """Keep the machine code of a ``numba.njit`` function on disk."""
    if isinstance(function, Dispatcher):  # It is plain Python when the compiler is off.
        with suppress(RuntimeError, OSError):  # No writable folder, or no source: compile in every process.
            function._cache = _Cache(function.py_func)  # type: ignore[attr-defined]
    return function


def awaits_caching(function: Any) -> bool:
    """Whether it has a cache that another process could fill, with nothing in it yet."""
    if not isinstance(function, Dispatcher) or function.overloads or not function.stats.cache_path:
        return False
    return not function._cache._cache_file._load_index()  # type: ignore[attr-defined]
