"""What the benchmarks ran on."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

import psutil


def hardware() -> str:
    """The processor, its cores and the memory."""
    processor = platform.processor() or platform.machine()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        lines = (line.partition(":") for line in cpuinfo.read_text().splitlines())
        info = {key.strip(): value.strip() for key, _, value in lines}
        processor = info.get("model name", processor)
        if "cpu family" in info:
            processor += f" (family {info['cpu family']}{', AVX-512' * ('avx512f' in info['flags'])})"
    memory = psutil.virtual_memory().total / 2**30
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}"


def stack() -> str:
    """The versions that shrinkzoo's speed depends on."""
    return f"Python {platform.python_version()}, PyMC {version('pymc')}, Numba {version('numba')}"
