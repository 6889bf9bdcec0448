"""Will the result fit?"""

import os
from pathlib import Path

import psutil

from ..cgroups import folders, positive, read


def available_bytes() -> int:
    """Free memory, within the limits of a container, a service, a Slurm job or ``ulimit``."""
    own = psutil.Process().memory_info().rss
    rooms = [psutil.virtual_memory().available, _room_in_job(own), _room_in_process()]
    rooms += [_room_in_group(folder, own) for folder in folders("memory")]
    return max(0, min(int(room) for room in rooms if room is not None))


def _room_in_group(folder: Path, own: int) -> int | None:
    """A control group's limit, less what all its processes hold and the kernel cannot take back."""
    stat = dict(line.partition(" ")[::2] for line in read(folder / "memory.stat").splitlines())
    # Above memory.high a process is not killed, but slowed to a crawl.
    written = [read(folder / name) for name in ("memory.max", "memory.high", "memory.limit_in_bytes")]
    written.append(stat.get("hierarchical_memory_limit", ""))  # Of version 1's groups that are out of sight.
    if not (limits := list(filter(None, map(positive, written)))):
        return None
    used = positive(read(folder / "memory.current") or read(folder / "memory.usage_in_bytes"))
    if used is None:
        return min(limits) - own
    # Version 1 counts the groups below only under "total_".
    cache = [stat.get(f"total_{name}", stat.get(name)) for name in ("inactive_file", "active_file")]
    return min(limits) - max(0, used - sum(positive(size) or 0 for size in cache))


def _room_in_job(own: int) -> int | None:
    """Some clusters enforce a job's memory by polling, with no control group."""
    node, per_core, cores, task_cores = (
        positive(os.environ.get(f"SLURM_{name}"))
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE", "CPUS_PER_TASK")
    )
    megabytes = node or (per_core and per_core * (cores or task_cores or 1))
    return megabytes * 2**20 - own if megabytes else None


def _room_in_process() -> int | None:
    """``ulimit -v`` and ``-d`` count all that the process has mapped, whether it has been touched or not."""
    if not (psutil.LINUX or psutil.FREEBSD):  # No other system of psutil's has these limits.
        return None
    process = psutil.Process()
    mapped = process.memory_info()
    rooms = []
    for resource, used in ((psutil.RLIMIT_AS, mapped.vms), (psutil.RLIMIT_DATA, mapped.data)):
        if (limit := process.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
            rooms.append(limit - used)
    return min(rooms, default=None)


def check_memory(needed: int, without_paths: int | None = None) -> None:
    if needed <= (available := available_bytes()):
        return
    ways = "Keep fewer draws or chains (under the Gibbs sampler, a larger thin keeps the precision)"
    if without_paths is not None and without_paths < needed:
        size = f"{without_paths / 1e9:.3g} GB"
        ways += f", or pass keep_paths=False, which keeps the last date and needs {size}"
    raise MemoryError(
        f"The result would take {needed / 1e9:.3g} GB, and {available / 1e9:.3g} GB are free. {ways}."
    )
