"""Backtests that the release ran."""

import dataclasses
import platform
import shutil
from concurrent.futures import Executor, Future
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
import xarray as xr
from release import later_programs, programs

from shrinkzoo import models, sparsify
from shrinkzoo.models.evaluate.format_1 import migration
from shrinkzoo.models.evaluate.format_1.fingerprint import fingerprint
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
    """Call a backtest again on a copy of its folder, and count the origins that are run."""

    def run(case, **changes):
        if not (folder := tmp_path / case).exists():
            shutil.copytree(release.folder / case, folder)
        return release.programs.BACKTESTS[case](
            folder=folder, executor=(counter := Counter()), **changes
        ), counter.fits

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("commit", "case"),
    [("1e9f590", case) for case in programs.BACKTESTS]
    + [("fdf88e0", case) for case in later_programs.BACKTESTS],
)
def test_a_folder_resumes_without_fitting(release, resume, case):
    if case == "own code" and platform.python_version() != release.python:
        pytest.skip(
            "under another Python only the same draws would prove this chain's model, and they may change"
        )
    for _ in ("migrated", "read in the present format"):
        result, fits = resume(case)
        assert fits == 0
        release.assert_numbers(case, result)


@pytest.mark.slow
def test_a_warm_run_goes_on_from_its_stored_state(release, resume):
    result, fits = resume("warm", last_origin=programs.MACRO.index[37])
    assert fits == 1
    release.assert_numbers("warm", result.isel(origin=slice(None, -1)))
    assert np.isfinite(result["log_score"].isel(origin=-1)).all()


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("source", ["folder", "file"])
def test_a_backtest_gives_the_same_tables(release, resume, source):
    file = release.folder / "backtest.nc"
    result = resume("plain")[0] if source == "folder" else xr.load_dataset(file, engine="h5netcdf")
    for name, call in programs.of_a_backtest(result).items():
        release.assert_numbers(f"plain, {name}", call())
    for name, call in programs.tests_of_a_backtest(result).items():
        release.assert_layout(f"plain, {name}", call())


@pytest.mark.slow
@pytest.mark.parametrize("commit", ["fdf88e0"])
@pytest.mark.parametrize("migrated", [False, True])
@pytest.mark.parametrize(
    ("setting", "named"), [("tightness", r"models\['tight'\]"), ("penalty", "postprocess")]
)
def test_it_refuses_a_setting_that_its_digests_overlook(
    release, resume, monkeypatch, migrated, setting, named
):
    if migrated:
        resume("lambdas")
    with monkeypatch.context() as patch, pytest.raises(ValueError, match=f"other {named}"):
        patch.setattr(later_programs.Settings, setting, 0.21)
        resume("lambdas")
    release.assert_numbers("lambdas", resume("lambdas")[0])


@pytest.mark.slow
@pytest.mark.parametrize("commit", ["fdf88e0"])
def test_it_resumes_after_a_harmless_edit(release, resume):
    build = partial(models.conjugate_var, lags=1, prior=models.Minnesota(tightness=0.2))
    sparse = partial(sparsify.savs, penalty=0.1)
    release.assert_numbers(
        "lambdas", resume("lambdas", models={"tight": build}, postprocess={"sparse": sparse})[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("commit", ["fdf88e0"])
def test_its_models_are_migrated_one_at_a_time(release, resume):
    functions = later_programs.BACKTESTS["choices"].keywords["models"]
    resume("choices", models={"dummies": functions["dummies"]})
    with pytest.raises(ValueError, match=r"other models\['minnesota'\]"):
        resume("choices", models={"minnesota": partial(functions["minnesota"], prior=models.Minnesota())})
    release.assert_numbers("choices", resume("choices")[0])


@pytest.mark.slow
@pytest.mark.parametrize("commit", ["fdf88e0"])
def test_a_call_with_other_settings_converts_no_model(resume, tmp_path):
    functions = later_programs.BACKTESTS["choices"].keywords["models"]
    resume("choices", models={"dummies": functions["dummies"]})
    before = {path: path.read_bytes() for path in tmp_path.glob("choices/*/*.npz")}
    with pytest.raises(ValueError, match="other window"):
        resume("choices", window=29)
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0.0, 30.0])
def test_unchanged_code_need_only_agree_within_monte_carlo_error(
    release, resume, monkeypatch, tmp_path, shift
):
    """As if the sampler's random stream had changed since, or else a setting in a class."""
    monkeypatch.setattr(migration, "is_plain", lambda value: False)
    shutil.copytree(release.folder / "warm", tmp_path / "warm")
    for path in (tmp_path / "warm").glob("*/*.npz"):
        with np.load(path) as stored:
            arrays = dict(stored)
        np.savez(
            path,
            **arrays | {name: arrays[name] + 0.05 + shift for name in ("forecast_mean", "forecast_quantile")},
        )
    with pytest.raises(ValueError, match=r"other models\['tvp'\]") if shift else nullcontext():
        assert resume("warm")[1] == 0
