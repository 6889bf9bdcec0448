"""Numba's cache of machine code, made safe against upgrades, damaged files and full disks.

Numba watches only the file that defines a function. The code of its callees and the values of its constants
are compiled in too, so the cached files here are named after a digest of all files that those may come from.
"""

import hashlib
import logging
import re
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..kinds import Compiled
from .numba_internals import CheckedCache, Dispatcher, has_cached_code, set_cache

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


def _report_unsaved(folder: str, error: OSError) -> None:
    if _REPORTED.acquire(blocking=False):
        logging.getLogger("shrinkzoo").warning(
            "The compiled code could not be saved in %s (%s), so the next process will compile it again. "
            "Set NUMBA_CACHE_DIR to a writable folder with free space.",
            folder,
            error.strerror,
        )


def cached(function: Compiled) -> Compiled:
    """Keep the machine code of a ``numba.njit`` function on disk."""
    if isinstance(function, Dispatcher):  # It is plain Python when the compiler is off.
        with suppress(RuntimeError, OSError):  # No writable folder, or no source: compile in every process.
            file = Path(function.py_func.__code__.co_filename)
            stamp = hashlib.sha256(file.read_bytes()).digest()  # Read anew, for a module that is reloaded.
            set_cache(function, CheckedCache(function, _digest(file), stamp, _report_unsaved))
    return function


def awaits_caching(function: object) -> bool:
    """Whether it has a cache that another process could fill, with nothing in it yet."""
    if not isinstance(function, Dispatcher) or function.overloads or not function.stats.cache_path:
        return False
    return not has_cached_code(function)
