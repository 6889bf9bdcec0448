"""Backtests of real fits give the same numbers wherever they run, and however they are interrupted."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

from shrinkzoo import models, sparsify
from shrinkzoo.models.evaluate import origin
from shrinkzoo.models.sampling.builder_chain import BuilderChain
from support.backtests import SAMPLED, run, tvp
from support.fits import fit, may_explode
from support.results import var_data
from support.sparse_cases import whatever_the_loss

DATA = var_data()
pytestmark = whatever_the_loss


@pytest.fixture(scope="module")
def serial():
    return run(DATA, {"tvp": tvp}, **SAMPLED)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In the backtest, explosive")  # After the break in the changed data.
def test_data_after_an_origin_leave_its_forecast_identical():
    def factor_var(train):
        augmented = models.add_principal_components(train, "rate", components=1)
        return models.conjugate_var(augmented, 1, prior=models.Minnesota())

    changed = DATA.copy()
    changed.iloc[57:] = 50 - 3 * changed.iloc[57:]
    one, other = (run(data, {"tvp": tvp, "factor": factor_var}, **SAMPLED) for data in (DATA, changed))
    for name in ("forecast_mean", "forecast_quantile", "explosive_share"):
        xr.testing.assert_identical(one[name][:, :2], other[name][:, :2])
    assert (one["forecast_mean"][::2, 2:] != other["forecast_mean"][::2, 2:]).all()


@pytest.mark.slow
def test_warm_starts_change_only_the_origins_that_use_them(serial):
    cold = run(DATA, {"tvp": tvp}, **SAMPLED | {"warm_start": False})
    same = (cold["forecast_mean"] == serial["forecast_mean"]).all(["model", "horizon", "variable"])
    assert same.data.tolist() == [True, False, True, False]
    spread = cold["forecast_quantile"].sel(quantile=[0.16, 0.84]).diff("quantile").squeeze() / 2
    assert (abs(cold["forecast_mean"] - serial["forecast_mean"]) < spread)[0].all()


KILLED = """
import os, signal, sys
from support.backtests import SAMPLED, run, tvp
from support.fits import fit, may_explode
from support.results import var_data

def die_in_the_second_origins_write(descriptor, calls=[]):
    calls.append(descriptor)
    if len(calls) == 3:  # the manifest came first
        os.ftruncate(descriptor, 100)
        os.kill(os.getpid(), signal.SIGKILL)

os.fsync = die_in_the_second_origins_write
run(var_data(), {"tvp": tvp}, **SAMPLED, folder=sys.argv[1])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_to_the_serial_numbers(serial, tmp_path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path], env=environment).returncode == -9
    [finished] = tmp_path.glob("*/*.npz")
    written = finished.stat().st_mtime_ns
    xr.testing.assert_identical(run(DATA, {"tvp": tvp}, **SAMPLED, folder=tmp_path), serial)
    assert finished.stat().st_mtime_ns == written


def dying_once(marker):
    """`tvp`, except that the first worker to reach the third origin dies there."""
    parent = os.getpid()

    def build(train):
        if len(train) == 58 and os.getpid() != parent and not marker.exists():
            marker.touch()
            os._exit(1)
        return tvp(train)

    return {"tvp": build}


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_numbers(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        result = run(DATA, dying_once(tmp_path / "died"), **SAMPLED, workers=None, executor=client)
    assert (tmp_path / "died").exists()
    xr.testing.assert_identical(result, serial)


@pytest.mark.slow
def test_a_local_process_that_dies_takes_only_its_own_origin(serial, tmp_path):
    with pytest.warns(UserWarning, match="1 of the backtest's fits failed, such as 'tvp' at 2004-04-01"):
        result = run(DATA, dying_once(tmp_path / "died"), **SAMPLED, workers=2)
    assert (result["failure"][0] != "").data.tolist() == [False, False, True, False]
    xr.testing.assert_identical(result["crps"][:, :2], serial["crps"][:, :2])
    assert np.isfinite(result["forecast_mean"][:, 3]).all()


@pytest.mark.slow
def test_a_broken_pool_leaves_the_finished_origins_and_reports_the_others(tmp_path):
    parent = os.getpid()

    def build(train):
        if len(train) == 57 and os.getpid() != parent:
            os._exit(1)
        return models.conjugate_var(train, 1)

    options = {"warm_start": True, "sample_kwargs": {"draws": 20}, "folder": tmp_path}
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(UserWarning, match="3 of the backtest's fits failed, .* BrokenProcessPool"),
    ):
        result = run(DATA, {"m": build}, workers=None, executor=pool, **options)
    assert (result["failure"][0] != "").data.tolist() == [False, True, True, True]
    xr.testing.assert_identical(
        run(DATA, {"m": build}, **options), run(DATA, {"m": build}, **options | {"folder": None})
    )


@pytest.mark.slow
def test_a_standard_executor_gives_the_serial_numbers(serial):
    with ThreadPoolExecutor(2) as executor:
        result = run(DATA, {"tvp": tvp}, **SAMPLED, workers=None, executor=executor, progressbar=True)
    xr.testing.assert_identical(result, serial)


@pytest.mark.slow
@pytest.mark.parametrize(("sample_kwargs", "threads"), [({}, 1), ({"cores": 2}, 2)])
def test_a_fit_has_one_blas_thread_for_each_core_asked_for(sample_kwargs, threads):
    seen = set()

    def build(train):
        seen.update(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        return models.conjugate_var(train, 1)

    with threadpool_limits(3):
        run(DATA, {"conjugate": build}, sample_kwargs={"draws": 20} | sample_kwargs)
    assert threads in seen and seen <= {threads, 3}  # The first window is also built beforehand, as a check.


def test_a_fit_cut_short_by_ctrl_c_stops_the_run_and_is_not_kept(tmp_path, monkeypatch):
    def interrupted(model, *, draws=1000, **arguments):
        return models.sample(model, draws=draws // 2, **arguments)

    monkeypatch.setattr(origin, "sample", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(DATA, {"tvp": tvp}, **SAMPLED, folder=tmp_path)
    assert not list(tmp_path.glob("*/*.npz"))


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("caught_by", ["sample", "the function"])
def test_ctrl_c_stops_a_function_that_samples_and_its_origin_is_not_kept(caught_by, tmp_path, monkeypatch):
    check = BuilderChain.check_finite

    def interrupted(chain):
        signal.raise_signal(signal.SIGINT)
        check(chain)

    def build(train):
        if len(train) == 57 and caught_by == "sample":
            monkeypatch.setattr(BuilderChain, "check_finite", interrupted)
        elif len(train) == 57:
            with suppress(KeyboardInterrupt):  # As pm.sample does.
                signal.raise_signal(signal.SIGINT)
        return fit(models.var(train, 1), draws=30, tune=0, thin=1)

    with pytest.raises(KeyboardInterrupt):
        run(DATA, {"m": build}, folder=tmp_path)
    assert [path.name for path in tmp_path.glob("*/*.npz")] == ["origin-00055.npz"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.slow
@may_explode
@pytest.mark.filterwarnings("ignore:In the backtest")
@pytest.mark.parametrize(
    ("options", "function", "needs_paths"),
    [
        ({"errors": models.HeavyTails()}, sparsify.project, True),
        ({"increments": models.DynamicTripleGamma(1.0, 3.0)}, lambda idata: sparsify.savs(idata), True),
        ({}, partial(sparsify.savs, converge=True), True),
        ({}, sparsify.savs, False),
    ],
)
def test_paths_are_kept_where_a_post_processor_needs_them(options, function, needs_paths):
    dates = []

    def watched(idata):
        dates.append(idata["posterior"].sizes["time"])
        return function(idata)

    functions, short = (
        {"m": partial(models.tvp_var, lags=1, **options)},
        SAMPLED["sample_kwargs"] | {"draws": 10},
    )
    result, reference = (
        run(DATA, functions, first_origin="2004Q3", postprocess={"p": own}, sample_kwargs=short | more)
        for own, more in [(watched, {}), (function, {"keep_paths": True})]
    )
    assert dates[-1] == (58 if needs_paths else 1)
    xr.testing.assert_allclose(result, reference)


def test_unknown_sample_arguments_are_refused():
    with pytest.raises(ValueError, match=r"sample_kwargs cannot hold \['drawz', 'random_seed'\]"):
        run(DATA, {"tvp": tvp}, sample_kwargs={"drawz": 1, "random_seed": 1})
