"""Memory and cores under the limits of containers and jobs. The system's files are mocked."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import psutil
import pymc as pm
import pytest

from shrinkzoo import models
from shrinkzoo.models.cores import available_cores
from shrinkzoo.models.sampling.memory import available_bytes, check_memory
from shrinkzoo.sparsify.chunks import check_cores
from support.fits import fit, small_data

GB = 2**30
UNLIMITED = 9223372036854771712


@pytest.fixture
def machine(monkeypatch):
    """Set up a machine with 64 cores and 100 GB free, on which this process holds 1 GB."""
    read_text = Path.read_text

    def set_up(groups, files, slurm=()):
        texts = {f"/sys/fs/cgroup/{name}": f"{text}\n" for name, text in files.items()}
        texts |= {"/proc/self/cgroup": f"{groups}\n"} if groups else {}

        def mocked(path, *args, **kwargs):
            if not path.as_posix().startswith(("/sys/fs/cgroup", "/proc/self/cgroup")):
                return read_text(path, *args, **kwargs)
            if path.as_posix() not in texts:
                raise FileNotFoundError(path)
            return texts[path.as_posix()]

        monkeypatch.setattr(Path, "read_text", mocked)
        for name in [name for name in os.environ if name.startswith("SLURM_")]:
            monkeypatch.delenv(name)
        for name, value in dict(slurm).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))

    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=GB, vms=GB, data=GB))
    return set_up


MEMORY = {
    "not Linux": ("", {}, {}, 100),
    "no limit": ("0::/a", {"a/memory.max": "max", "a/memory.current": GB}, {}, 100),
    "a limit above what is free": ("0::/", {"memory.max": 200 * GB, "memory.current": GB}, {}, 100),
    "others in the container": ("0::/", {"memory.max": 8 * GB, "memory.current": 6 * GB}, {}, 2),
    "files in the cache, but not shared memory": (
        "0::/",
        {
            "memory.max": 16 * GB,
            "memory.current": 15 * GB,
            "memory.stat": f"file {10 * GB}\nshmem {3 * GB}\ninactive_file {5 * GB}\nactive_file {2 * GB}",
        },
        {},
        8,
    ),
    "a parent with less room": (
        "0::/job/step/task",
        {
            "job/step/task/memory.max": "max",
            "job/step/memory.max": 8 * GB,
            "job/step/memory.current": GB,
            "job/memory.max": 20 * GB,
            "job/memory.current": 17 * GB,
            "other/memory.max": GB,
        },
        {},
        3,
    ),
    "throttled, and over it": ("0::/a:b", {"a:b/memory.high": GB, "a:b/memory.current": 2 * GB}, {}, 0),
    "no record of the use": ("0::/", {"memory.max": 8 * GB}, {}, 7),
    "version 1": (
        "5:cpu,cpuacct:/elsewhere\n4:memory:/slurm/job/step\n0::/",
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/slurm/job/step/memory.limit_in_bytes": UNLIMITED,
            "memory/slurm/job/memory.limit_in_bytes": 12 * GB,
            "memory/slurm/job/memory.usage_in_bytes": 10 * GB,
            "memory/slurm/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {3 * GB}",
        },
        {},
        5,
    ),
    "version 1 in a container, limited from outside": (
        "4:memory:/pods/pod/container",
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/memory.usage_in_bytes": 2 * GB,
            "memory/memory.stat": f"hierarchical_memory_limit {6 * GB}",
        },
        {},
        4,
    ),
    "Slurm by node": ("0::/", {}, {"MEM_PER_NODE": 4096}, 3),
    "Slurm by core": ("0::/", {}, {"MEM_PER_CPU": 2048, "CPUS_ON_NODE": 6, "CPUS_PER_TASK": 2}, 11),
    "Slurm's whole node": ("0::/", {}, {"MEM_PER_NODE": 0}, 100),
}


@pytest.mark.parametrize(("groups", "files", "slurm", "free"), MEMORY.values(), ids=MEMORY)
def test_free_memory(machine, groups, files, slurm, free):
    machine(groups, files, slurm)
    assert available_bytes() == free * GB
    check_memory(free * GB)
    with pytest.raises(MemoryError, match="fewer draws"):
        check_memory(free * GB + 1)


UNDER_A_LIMIT = """
import sys
from pathlib import Path

import numpy as np, psutil, pytest
from shrinkzoo.models.sampling.memory import available_bytes

name, process, margin = sys.argv[1], psutil.Process(), 2**24
resource, untouched = getattr(psutil, name), np.empty(2**28, np.uint8)
status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
mapped = 1024 * int(status["VmSize" if name == "RLIMIT_AS" else "VmData"].split()[0])
process.rlimit(resource, (mapped + untouched.size, process.rlimit(resource)[1]))
free = available_bytes()
np.empty(free - margin, np.uint8)
with pytest.raises(MemoryError, match="Unable to allocate"):
    np.empty(free + margin, np.uint8)
"""


@pytest.mark.slow
@pytest.mark.skipif(not psutil.LINUX, reason="Other systems count mapped memory differently")
@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_under_ulimit_the_free_memory_is_what_can_be_allocated(name):
    """In a new process, since the allocator could use memory that earlier tests have freed."""
    subprocess.run([sys.executable, "-c", UNDER_A_LIMIT, name], check=True)


def own_model():
    with pm.Model(coords={"time": range(9)}) as model:
        log_variance = models.StochasticVolatility().create_variable("h", dims="time")
        pm.Normal("y", 0.0, pm.math.exp(log_variance / 2), observed=np.sin(np.arange(1, 10)))
    return model


@pytest.mark.parametrize("size", [{"draws": 10**12}, {"chains": 10**12}, {"thin": 10**12, "method": "nuts"}])
@pytest.mark.parametrize("builder", [models.var, models.conjugate_var, None])
def test_a_fit_of_an_absurd_size_is_refused(builder, size):
    with pytest.raises(MemoryError, match="GB are free"):
        fit(builder(small_data(), 1) if builder else own_model(), **size)


CORES = {
    "not Linux": ("", {}, {}, 64),
    "no quota": ("0::/a", {"a/cpu.max": "max 100000"}, {}, 64),
    "a quota above the affinity": ("0::/", {"cpu.max": "9000000 100000"}, {}, 64),
    "part of a core": ("0::/", {"cpu.max": "20000 100000"}, {}, 1),
    "a parent's quota": ("0::/a/b", {"a/b/cpu.max": "800000 100000", "a/cpu.max": "125000 50000"}, {}, 3),
    "version 1": (
        "4:cpuset:/other\n3:cpu,cpuacct:/a/b\n0::/",
        {
            "cpu/a/b/cpu.cfs_quota_us": -1,
            "cpu/a/b/cpu.cfs_period_us": 100000,
            "cpu/a/cpu.cfs_quota_us": 500000,
            "cpu/a/cpu.cfs_period_us": 100000,
            "cpu/other/cpu.cfs_quota_us": 100000,
            "cpu/other/cpu.cfs_period_us": 100000,
        },
        {},
        5,
    ),
    "Slurm's task": ("0::/", {}, {"CPUS_PER_TASK": 4, "CPUS_ON_NODE": 16}, 4),
    "Slurm's node": ("0::/", {}, {"CPUS_ON_NODE": 16}, 16),
    "a quota below Slurm's share": ("0::/", {"cpu.max": "200000 100000"}, {"CPUS_PER_TASK": 4}, 2),
    "variables without a count": ("0::/", {}, {"CPUS_PER_TASK": "", "CPUS_ON_NODE": "0"}, 64),
}


@pytest.mark.parametrize(("groups", "files", "slurm", "cores"), CORES.values(), ids=CORES)
def test_both_packages_count_the_same_cores(machine, groups, files, slurm, cores):
    machine(groups, files, slurm)
    assert available_cores() == check_cores(None) == cores
