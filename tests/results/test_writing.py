"""A save that fails leaves the process, the old file and the folder as they were."""

import errno
import io
import os
import resource
import signal
import stat
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from shrinkzoo import models
from shrinkzoo.models import replacing
from shrinkzoo.models.compat import get_group, make_result
from shrinkzoo.models.results import netcdf


def result_with(values):
    posterior = xr.Dataset({"b": (("chain", "draw", "k"), values)}, {"draw": np.arange(values.shape[1])})
    constant = xr.Dataset({"name": ("j", ["é", "b"])}, attrs={"shrinkzoo_format": 1})
    return make_result({"posterior": posterior, "model_data": constant})


SMALL = result_with(np.random.default_rng(0).normal(size=(2, 50, 30)))


@pytest.fixture
def saved(tmp_path):
    models.save(SMALL, tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@contextmanager
def unchanged(path):
    before = path.read_bytes()
    yield
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.slow
def test_a_write_may_fail_at_any_place(saved):
    size = saved.stat().st_size
    with unchanged(saved):
        for room in [*range(0, size, size // 40), size - 33, size - 32, size - 1]:
            with pytest.raises(OSError, match=r"was not saved.*fit\.nc") as raised, room_for(room):
                models.save(SMALL, saved)
            assert raised.value.errno == errno.EFBIG
    with room_for(size):
        models.save(SMALL, saved)


def test_hdf5_reads_back_what_could_not_be_written(tmp_path):
    with io.FileIO(tmp_path / "file", "w+") as file, room_for(4):
        sink = netcdf._Sink(file)
        for place, data in [(0, b"abc"), (2, b"DEFG"), (5, b"hi"), (9, b"j")]:
            sink.seek(place)
            sink.write(data)
        sink.seek(1)
        found = sink.read(10)
    assert found == b"bDEFhi\0\0j\0"


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_while_hdf5_writes(saved, monkeypatch):
    write, sent = netcdf._Sink.write, []

    def interrupted(sink, buffer):
        if not sent:
            sent.append(signal.raise_signal(signal.SIGINT))
            deadline = time.monotonic() + 30
            while sink.error is None and time.monotonic() < deadline:
                time.sleep(0.01)
        return write(sink, buffer)

    monkeypatch.setattr(netcdf._Sink, "write", interrupted)
    with unchanged(saved), pytest.raises(KeyboardInterrupt):
        models.save(SMALL, saved)


def test_the_next_save_removes_what_a_killed_one_left_but_not_a_running_one(saved):
    script = (
        "import os, pathlib, runpy, sys\n"
        "with runpy.run_path(sys.argv[1])['replacing'](pathlib.Path(sys.argv[2])): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, replacing.__file__, saved], check=True)
    (left,) = saved.parent.glob("fit.nc.*.partial")
    with replacing.replacing(saved) as running:
        models.save(SMALL, saved)
        assert not left.exists() and Path(running.name).exists()


@pytest.mark.slow
@pytest.mark.parametrize("room", [resource.RLIM_INFINITY, 10**6])
def test_a_large_result_is_not_copied(tmp_path, room):
    # Not contiguous, as a selection of draws is not.
    values = np.random.default_rng(1).normal(size=(2, 1500, 3001))[:, :1499]
    large, path = result_with(values), tmp_path / "fit.nc"
    tracemalloc.start()
    try:
        with room_for(room):
            models.save(large, path)
    except OSError:
        assert room == 10**6
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < values.nbytes / 3
    assert path.exists() == (room != 10**6)
    if path.exists():
        assert path.stat().st_size < 1.02 * values.nbytes
        np.testing.assert_array_equal(get_group(models.load(path), "posterior")["b"], values)


@pytest.mark.parametrize("wanted", [0o600, 0o640, 0o666])
def test_a_file_keeps_its_mode_also_while_it_is_written_and_through_a_link(saved, wanted):
    saved.chmod(wanted)
    (link := saved.with_name("latest.nc")).symlink_to(saved)
    models.save(result_with(np.ones((1, 2, 3))), link)
    assert link.is_symlink() and mode(saved) == wanted
    assert get_group(models.load(saved), "posterior").sizes["k"] == 3
    with replacing.replacing(saved) as file:
        assert mode(Path(file.name)) == wanted


def test_a_new_file_has_the_mode_of_any_other(saved):
    (other := saved.with_name("other")).touch()
    assert mode(saved) == mode(other)


def test_a_file_keeps_its_owner_and_group(saved):
    owner = (1234, 4321) if os.geteuid() == 0 else (os.geteuid(), os.getgroups()[-1])
    os.chown(saved, *owner)
    models.save(SMALL, saved)
    assert (saved.stat().st_uid, saved.stat().st_gid) == owner


def test_a_read_only_file_is_not_replaced(saved, monkeypatch):
    saved.chmod(0o444)
    if os.geteuid() == 0:  # Who may write to any file.
        monkeypatch.setattr(os, "access", lambda path, _: bool(mode(path) & stat.S_IWUSR))
    with unchanged(saved), pytest.raises(PermissionError, match="read-only"):
        models.save(result_with(np.ones((1, 2, 3))), saved)
