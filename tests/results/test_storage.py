import os
import subprocess
import sys
from subprocess import PIPE

import arviz as az
import h5py
import numpy as np
import pytest
import xarray as xr

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, group_names, groups_of, make_result
from support import ROOT
from support.fits import short_runs
from support.sparse_cases import build


def assert_same(one, other):
    assert sorted(group_names(one)) == sorted(group_names(other))
    for name in group_names(one):
        xr.testing.assert_identical(get_group(one, name), get_group(other, name))


@pytest.fixture(scope="module")
def idata():
    return sparsify.savs(build().idata)


@pytest.fixture
def saved(idata, tmp_path):
    models.save(idata, tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.slow
def test_a_result_comes_back_whole_and_plain_arviz_opens_it(idata, saved):
    loaded = models.load(saved)
    assert type(loaded) is type(idata)
    assert_same(idata, loaded)
    assert_same(idata, az.from_netcdf(saved))


@pytest.mark.slow
def test_a_file_from_arviz_loads(idata, tmp_path):
    idata.to_netcdf(str(tmp_path / "plain.nc"))
    assert_same(idata, models.load(tmp_path / "plain.nc"))


@pytest.mark.slow
def test_a_loaded_result_can_replace_its_own_file(saved):
    loaded = sparsify.savs(models.load(saved), penalty=5)
    loaded.attrs["checked"] = True
    models.save(loaded, saved)
    assert_same(loaded, models.load(saved))
    assert models.load(saved).attrs == {"checked": 1}


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(ValueError, match=r"fit\.nc is truncated or damaged"):
        models.load(saved)


def test_one_changed_bit_in_the_draws_is_noticed(idata, saved):
    content = bytearray(saved.read_bytes())
    content[content.index(idata["posterior"]["beta0"].to_numpy()[0, 0, 0].tobytes())] ^= 1
    saved.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        models.load(saved)


def test_a_change_to_any_byte_is_noticed(saved):
    content = saved.read_bytes()
    rng = np.random.default_rng(0)
    places = [*range(100), *range(len(content) - 40, len(content)), *rng.integers(len(content), size=300)]
    places += [content.index(text) for text in (b"intercept", b"structural", b"constant_data")]
    with saved.open("r+b", buffering=0) as file:
        for place in places:
            os.pwrite(file.fileno(), bytes([content[place] ^ 1 << rng.integers(8)]), place)
            with pytest.raises(ValueError, match="damaged"):
                models.load(saved)
            os.pwrite(file.fileno(), content[place : place + 1], place)


@pytest.mark.slow
@pytest.mark.parametrize("length", [1, 32, 4096])
def test_a_blank_end_is_noticed(saved, length):
    saved.write_bytes(saved.read_bytes()[:-length] + bytes(length))
    with pytest.raises(ValueError, match="damaged"):
        models.load(saved)


def test_a_file_that_another_program_has_added_to_is_not_damaged(idata, saved):
    notes = xr.Dataset({"checked": ("item", [1.0, 2.0])})
    notes.to_netcdf(saved, mode="a", group="notes", engine="h5netcdf")
    assert_same(make_result({**groups_of(idata), "notes": notes}), models.load(saved))


@pytest.mark.slow
@pytest.mark.parametrize("edit", ["", "file['more'] = range(10_000)"])
def test_a_file_that_is_open_for_writing_is_not_damaged(saved, edit):
    script = (
        f"import h5py, sys\nwith h5py.File(sys.argv[1], 'r+') as file:\n {edit}\n print(flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script, saved], stdin=PIPE, stdout=PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(BlockingIOError, match=r"Another program has the file open.*fit\.nc"):
            models.load(saved)
        writer.communicate(b"\n")
    assert "posterior" in group_names(models.load(saved))


def test_an_attribute_that_no_file_can_hold_is_named(idata, tmp_path):
    groups = groups_of(idata)
    groups["posterior"] = groups["posterior"].assign_attrs(settings={"a": 1})
    with pytest.raises(TypeError, match="attribute 'settings'"):
        models.save(make_result(groups), tmp_path / "fit.nc")


def test_a_newer_file_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["shrinkzoo_format"] = 3
    with pytest.raises(ValueError, match=r"format 3.*Upgrade"):
        models.load(saved)


def test_foreign_files_and_results_are_refused(tmp_path):
    foreign = make_result({"posterior": xr.Dataset({"mu": (("chain", "draw"), np.zeros((1, 3)))})})
    foreign.to_netcdf(str(tmp_path / "other.nc"))
    (tmp_path / "data.csv").write_text("date,x\n1970,1\n")
    with pytest.raises(ValueError, match=r"other\.nc was not made by shrinkzoo"):
        models.load(tmp_path / "other.nc")
    with pytest.raises(ValueError, match="not a netCDF-4 file"):
        models.load(tmp_path / "data.csv")
    with pytest.raises(FileNotFoundError):
        models.load(tmp_path / "absent.nc")
    with pytest.raises(ValueError, match="not made by shrinkzoo"):
        models.save(foreign, tmp_path / "fit.nc")


def test_paths(idata, tmp_path):
    models.save(idata, str(tmp_path / "new folder" / "Préstamos.nc"))
    assert_same(idata, models.load(tmp_path / "new folder" / "Préstamos.nc"))
    with pytest.raises(ValueError, match="is a folder"):
        models.save(idata, tmp_path)
    with pytest.raises(TypeError, match="comes first"):
        models.save("fit.nc", idata)


@short_runs
def test_a_file_of_format_1_can_still_be_sparsified_scored_and_forecast():
    # Written under PyMC 6 from the last 11 quarters of us_macro. It must never be made anew.
    idata = models.load(ROOT / "tests" / "files" / "format-1.nc")
    np.testing.assert_allclose(idata["observed_data"]["y"], models.datasets.us_macro().iloc[-10:, :2])
    last = models.summary(idata).loc["S&P 500 ~ gdp.L0"]
    np.testing.assert_allclose(last, [0.250709, -0.527385, 1.568518, 0.04, 0.0, 0.96], atol=1e-6)
    stored = get_group(idata, "posterior_sparse").copy(deep=True)
    xr.testing.assert_allclose(get_group(sparsify.savs(idata, penalty=1.0), "posterior_sparse"), stored)
    assert np.isfinite(az.loo(idata, pointwise=True).pareto_k).any()
    paths = models.forecast(idata, 2, exog=[0.0, 0.0], group="posterior_sparse", random_seed=1)["y"]
    assert np.isfinite(paths).all()
    assert paths.indexes["time"].strftime("%Y-%m").tolist() == ["2009-10", "2010-01"]
