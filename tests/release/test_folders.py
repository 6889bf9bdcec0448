"""Backtests that the release ran."""

import dataclasses
import platform
import shutil
from concurrent.futures import Executor, Future
from functools import partial

import numpy as np
import pytest
import xarray as xr
from release import later_programs, programs

from shrinkzoo import models
from shrinkzoo.models.evaluate.fingerprint import fingerprint
from shrinkzoo.models.evaluate.folder import Folder
from shrinkzoo.models.priors import compiled
from support.fits import short_runs

pytestmark = [short_runs, pytest.mark.filterwarnings("ignore:data has .* missing value")]


class Counter(Executor):
    fits = 0

    def submit(self, function, /, *arguments):
        self.fits += 1
        (future := Future()).set_result(function(*arguments))
        return future


@pytest.fixture
def resume(release, tmp_path):
    """Call a backtest again on a copy of its folder, and count the fits."""

    def run(case, **changes):
        folder = shutil.copytree(release.folder / case, tmp_path / case, dirs_exist_ok=True)
        return release.programs.BACKTESTS[case](
            folder=folder, executor=(counter := Counter()), **changes
        ), counter.fits

    return run


@pytest.mark.parametrize(
    ("commit", "case"),
    [("1e9f590", case) for case in programs.BACKTESTS]
    + [("fdf88e0", case) for case in later_programs.BACKTESTS],
)
def test_a_folder_resumes_without_fitting(release, resume, case):
    if case in ("own code", "lambdas") and platform.python_version() != release.python:
        pytest.skip(f"the folder knows these functions by the bytecode of Python {release.python}")
    result, fits = resume(case)
    assert fits == 0
    release.assert_numbers(case, result)


def test_a_warm_run_goes_on_from_its_stored_state(release, resume):
    result, fits = resume("warm", last_origin=programs.MACRO.index[37])
    assert fits == 1
    release.assert_numbers("warm", result.isel(origin=slice(None, -1)))
    assert np.isfinite(result["log_score"].isel(origin=-1)).all()


@pytest.mark.parametrize(
    "other",
    [{"prior": models.SSVS(spike=0.02)}, {"volatility": models.ConstantVariance(rate=0.02)}, {"lags": 2}],
)
def test_a_folder_still_refuses_another_model(resume, other):
    build = programs.BACKTESTS["objects"].keywords["models"]["constant"]
    with pytest.raises(ValueError, match=r"other models\['constant'\]"):
        resume("objects", models={"constant": partial(build, **other)})


@pytest.mark.parametrize("commit", ["1e9f590", "fdf88e0"])
def test_every_builder_and_prior_keeps_its_digest(release):
    found = {name: fingerprint(value) for name, value in release.programs.IN_BACKTESTS.items()}
    assert found == release.fingerprints


def test_a_prior_may_move_and_gain_a_field(release):
    later = dataclasses.make_dataclass("Ridge", [("centre", float, 0.0), ("scale", float, 3.0)], frozen=True)
    later.__module__ = "shrinkzoo.models.priors.elsewhere"
    assert fingerprint(later()) == release.fingerprints["Ridge()"]
    assert len({fingerprint(prior) for prior in (later(), later(centre=1.0), later(scale=1.0))}) == 3


@pytest.mark.parametrize("source", ["folder", "file"])
def test_a_backtest_gives_the_same_tables(release, resume, source):
    file = release.folder / "backtest.nc"
    result = resume("plain")[0] if source == "folder" else xr.load_dataset(file, engine="h5netcdf")
    for name, call in programs.of_a_backtest(result).items():
        release.assert_numbers(f"plain, {name}", call())
    for name, call in programs.tests_of_a_backtest(result).items():
        release.assert_layout(f"plain, {name}", call())


def test_a_folder_learns_what_the_release_did_not_record(tmp_path):
    def own(expression):
        link = compiled(eval(f"lambda: {expression}", {}))
        return lambda train: link

    default, given = (
        partial(models.var, volatility=models.ConstantVariance(**k)) for k in ({}, {"rate": 0.01})
    )
    assert (fingerprint(default, exact=True) == fingerprint(given, exact=True)) == (
        default.keywords == given.keywords
    )
    Folder(tmp_path).claim({}, {"own": own(1)}, 1)
    (subfolder := Folder(tmp_path)._subfolder("own")).mkdir()
    (subfolder / "origin-00001.npz").touch()
    Folder(tmp_path).claim({}, {"own": own(1)}, 1)
    with pytest.raises(ValueError, match=r"other models\['own'\]"):
        Folder(tmp_path).claim({}, {"own": own(2)}, 1)
