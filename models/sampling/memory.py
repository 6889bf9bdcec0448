"""Will the result fit?"""

from contextlib import suppress
from pathlib import Path

import psutil


def available_bytes() -> int:
    """Free memory, within the container's limit if there is one."""
    available = int(psutil.virtual_memory().available)
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # No such file, or the word "max".
            available = min(available, int(Path(path).read_text()) - psutil.Process().memory_info().rss)
    return available


def check_memory(needed: int, without_paths: int | None = None) -> None:
    if needed <= (available := available_bytes()):
        return
    ways = "Keep fewer draws or chains (a larger thin keeps the precision)"
    if without_paths is not None and without_paths < needed:
        size = f"{without_paths / 1e9:.3g} GB"
        ways += f", or pass keep_paths=False, which keeps the last date and needs {size}"
    raise MemoryError(
        f"The result would take {needed / 1e9:.3g} GB, and {available / 1e9:.3g} GB are free. {ways}."
    )
