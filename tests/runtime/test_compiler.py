"""What is said about compiling, and what works without the compiler."""

import gc
import os
import subprocess
import sys
import threading
from contextlib import nullcontext, suppress

import numba
import numpy as np
import pytest
import xarray as xr

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, make_result
from shrinkzoo.models.gibbs import jit
from shrinkzoo.models.gibbs.loop import run_sweeps
from shrinkzoo.models.priors import compiled
from support import ROOT
from support.fits import fit, short_runs, small_data


def test_only_the_samplers_compilation_is_announced_and_only_once(caplog, monkeypatch):
    def ours():
        function = eval("lambda: 0", {"__name__": run_sweeps.__module__})  # With no file to cache beside.
        return jit.entry(function)

    monkeypatch.setattr(jit, "_ANNOUNCED", threading.Lock())
    with jit.announce_compilation():
        numba.njit(lambda: 0)()
        compiled(lambda: 0)()
    assert not caplog.messages
    for _ in range(2):
        with jit.announce_compilation():
            ours()()
    (message,) = caplog.messages
    assert "Compiling the sampler" in message
    assert "in every process: set NUMBA_CACHE_DIR" in message


@pytest.mark.parametrize("code", ["lambda: 0", "lambda: missing"])
def test_the_garbage_collector_runs_again_after_compiling_even_if_that_fails(code):
    function = jit.entry(eval(code, {"__name__": run_sweeps.__module__}))
    with jit.announce_compilation(), suppress(numba.TypingError):
        function()
    assert gc.isenabled()


def test_our_own_kernels_are_cached():
    assert run_sweeps.stats.cache_path
    assert models.Horseshoe().kernel(1, 1).link.stats.cache_path


IN_A_HELPER = """
from shrinkzoo.models.gibbs import moves

with moves.compiled_meanwhile(["jointly"], cores=1) as compiling:
    assert not compiling
with moves.compiled_meanwhile(["jointly"], cores=2) as compiling:
    assert compiling
with moves.compiled_meanwhile(["jointly"], cores=2) as compiling:
    assert not compiling
assert moves.located_moves(["jointly"]).jointly
assert moves.update_jointly.stats.cache_hits and not moves.update_jointly.stats.cache_misses
"""


@pytest.mark.slow
def test_another_process_fills_the_cache_once(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", IN_A_HELPER], env=environment, cwd=tmp_path, check=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:data has .* missing value")
@pytest.mark.parametrize("form", ["structural", "reduced", "correlation", "factor"])
@pytest.mark.parametrize("holes", [0, 1])
def test_what_is_done_beside_the_other_process_changes_no_draw(form, holes, monkeypatch):
    data = small_data()
    data.iloc[9 : 9 + holes, 1] = np.nan
    model = models.tvp_var(data, 1, form=form, errors=models.HeavyTails())
    expected = fit(model, draws=2)
    module = sys.modules[models.sample.__module__]
    monkeypatch.setattr(module, "compiled_meanwhile", lambda *_: nullcontext(True))
    found = fit(model, draws=2)
    for group in ("posterior", "log_likelihood"):
        xr.testing.assert_equal(get_group(found, group), get_group(expected, group))


WITHOUT_COMPILER = """
import sys
import numpy as np, pytest
from runtime.test_compiler import models, outputs, small_data

np.savez(sys.argv[1], *outputs())
with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT has turned the compiler off"):
    models.sample(models.tvp_var(small_data(), 1), progressbar=False)
"""


def conjugate():
    idata = fit(models.conjugate_var(small_data(), 1))
    sparsify.graphical_lasso(sparsify.savs(idata, converge=True))
    paths = models.forecast(idata, 2, group="posterior_sparse", random_seed=0)["y"]
    return idata["posterior_sparse"]["precision"], paths


def recorded(form):
    """Made-up draws of another sampler, put through the kernels that record and score."""
    model, rng = models.tvp_var(small_data(14), 1, form=form), np.random.default_rng(0)
    shapes = {
        rv.name: [len(model.coords[d]) for d in model.named_vars_to_dims[rv.name]] for rv in model.free_RVs
    }
    draws = {
        name: (("chain", "draw", *model.named_vars_to_dims[name]), rng.uniform(0.1, 0.6, (1, 2, *shape)))
        for name, shape in shapes.items()
    }
    trace = make_result({"posterior": xr.Dataset(draws, {"chain": [0], "draw": [0, 1]})})
    idata = models.as_result(trace, model)
    return idata["posterior"]["beta"], idata["posterior"]["sqrt_theta_norm"], idata["log_likelihood"]["y"]


def outputs():
    return [*conjugate(), *recorded("structural"), *recorded("reduced"), *recorded("correlation")]


@pytest.mark.slow
@short_runs
def test_without_the_compiler_the_numbers_are_the_same_and_gibbs_says_why_it_cannot_run(tmp_path):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", WITHOUT_COMPILER, tmp_path / "plain.npz"]
    subprocess.run(command, env=environment, cwd=ROOT / "tests", check=True)
    with np.load(tmp_path / "plain.npz") as plain:
        for found, expected in zip(plain.values(), outputs(), strict=True):
            assert np.isfinite(expected).all()
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)
