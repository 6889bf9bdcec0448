"""One limit on BLAS threads for the whole process.

The number of threads is global. If each caller put back the number that it found, the first of two threads to
finish would lift the other's limit, and the second would leave its own behind.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import LibController, ThreadpoolController


class _Limits:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.wanted: list[int] = []
        self.before: dict[str, tuple[LibController, int]] = {}

    def add(self, threads: int) -> None:
        libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        with self.lock:
            for library in libraries:
                self.before.setdefault(library.filepath, (library, library.num_threads))
            self.wanted.append(threads)
            self._apply()

    def remove(self, threads: int) -> None:
        with self.lock:
            self.wanted.remove(threads)
            self._apply()
            if not self.wanted:
                self.before.clear()

    def _apply(self) -> None:
        for library, threads in self.before.values():
            library.set_num_threads(min(self.wanted, default=threads))


_LIMITS = _Limits()


@contextmanager
def blas_limit(threads: int) -> Iterator[None]:
    """Use so many BLAS threads, or fewer while another caller wants fewer."""
    _LIMITS.add(threads)
    try:
        yield
    finally:
        _LIMITS.remove(threads)
