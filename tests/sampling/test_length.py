"""Runs that fail the checks are made again with a larger thin."""

import signal

import numpy as np
import pytest
import xarray as xr

from shrinkzoo import models
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.leave_one_out.problem import problem_of
from shrinkzoo.models.leave_one_out.terms import dense_terms
from shrinkzoo.models.sampling import length
from shrinkzoo.models.sampling.builder_store import BuilderStore
from shrinkzoo.models.sampling.convergence import assess
from shrinkzoo.models.sampling.settings import DEFAULTS
from support.fits import fit, small_data

MODEL = models.tvp_var(small_data(), 1)


@pytest.fixture
def slow_b(monkeypatch):
    """The checks find an ESS of 3 in the equation of b, twice, and nothing else."""
    calls = []

    def pretend(arrays):
        found = assess(arrays)
        calls.append(found)
        slow = (found.equations == "b") & (len(calls) <= 2)
        return found._replace(r_hat=np.ones(len(slow)), ess=np.where(slow, 3.0, 1e4))

    monkeypatch.setattr(length, "assess", pretend)
    return calls


@pytest.mark.slow
@pytest.mark.parametrize("keep_paths", [True, False])
def test_the_slow_equation_alone_goes_on_and_keeps_one_stretch_of_its_chain(slow_b, keep_paths):
    # Each run counts its sweeps from zero, so all are whole cycles of the moves' turns.
    options = {"tune": 32, "draws": 16, "thin": 2, "keep_paths": keep_paths}
    found = fit(MODEL, max_thin=40, cores=3, **options)
    attrs = get_group(found, "posterior").attrs
    assert (attrs["thin_by_equation"], attrs["thin"], attrs["tuning_steps"]) == ([2, 40, 2], 40, 32 + 16 * 22)
    short, long = fit(MODEL, **options), fit(MODEL, **options | {"tune": attrs["tuning_steps"], "thin": 40})
    for name, expected in {"a": short, "b": long, "c": short}.items():
        for group in ("posterior", "log_likelihood_by_equation"):
            one, other = (get_group(idata, group).sel(series=name) for idata in (found, expected))
            if group == "posterior":
                kept = ["beta", "sqrt_theta", "beta0_norm", "log_variance", "volatility_scale"]
                one, other = (
                    own[kept].sel(coefficient=own["coefficient"].str.startswith(name)) for own in (one, other)
                )
            xr.testing.assert_equal(one, other)
    assert (found["log_likelihood"]["y"] != short["log_likelihood"]["y"]).sel(series="b").all()
    if keep_paths:
        again = dense_terms(problem_of(found), get_group(found, "posterior"), levels=True)
        np.testing.assert_allclose(found["log_likelihood"]["y"], again)


@pytest.mark.slow
def test_the_default_goes_on_until_the_checks_pass():
    rng = np.random.default_rng(0)
    y = rng.normal(size=80).cumsum() + 0.5 * rng.normal(size=80)
    model = models.tvp_regression(y[2:], np.column_stack([y[1:-1], y[:-2]]))
    options = {"random_seed": 0, "progressbar": False, "log_likelihood": False, "keep_paths": False}
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(DEFAULTS, "gibbs", {"tune": 200, "thin": 1})
        assert models.sample(model, **options)["posterior"].attrs["thin"] > 1
        with pytest.warns(UserWarning, match="run longer"):
            assert models.sample(model, draws=1000, **options)["posterior"].attrs["thin"] == 1
        assert models.sample(model, check_convergence=False, **options)["posterior"].attrs["thin"] == 1
        patch.setattr(length, "_MOST_WORK", 1e6)
        with pytest.warns(UserWarning, match="stopped at thin=1. Set a larger max_thin"):
            models.sample(model, **options)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_in_a_longer_run_loses_no_draw(slow_b, monkeypatch):
    close = BuilderStore.close

    def interrupt(self, chain, start, window, equations):
        close(self, chain, start, window, equations)
        if equations and chain == 0:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(BuilderStore, "close", interrupt)
    with pytest.warns(UserWarning, match="only the first 1 draws of each chain"):
        found = get_group(fit(MODEL, max_thin=100), "posterior")
    assert found.attrs["interrupted"] and found.attrs["thin"] == 3
    xr.testing.assert_equal(found["beta"][:, 1:], fit(MODEL)["posterior"]["beta"][:, 1:])


def test_a_warning_names_separate_modes():
    values = np.random.default_rng(0).normal(size=(4, 200, 3))
    values[[0, 3]] += [8.0, 0.0, -5.0]
    array = xr.DataArray(values, {"term": list("xyz")}, ("chain", "draw", "term"))
    modes = r"Chains \[1, 2\] and \[0, 3\] lie in separate modes.*of 'x' is near \S+ against [78].*of 'z' is"
    with pytest.warns(UserWarning, match=modes) as said:
        assess({"b": array}).warn("wait")
    assert "'y' is near" not in str(said[0].message)
    with pytest.warns(UserWarning, match="disagree") as said:
        assess({"b": array.cumsum("draw").isel(term=[1])}).warn("wait")
    assert "modes" not in str(said[0].message)


def test_a_warning_names_modes_that_the_chains_cross_between():
    values = np.random.default_rng(0).normal(size=(4, 200, 2))
    values[1, 50:150, 1] = 9 + 2 * values[1, 50:150, 1]
    values[2, 140:, 1] = 9 + 2 * values[2, 140:, 1]
    modes = r"modes, and spend 0%, (49|50)%, (29|30)%, 0% of their .*b of 1 is near \S+ against [89]"
    with pytest.warns(UserWarning, match=modes):
        assess({"b": xr.DataArray(values, dims=("chain", "draw", "term"))}).warn("wait")


def test_independent_draws_that_are_too_few_are_not_thinned_further():
    model = models.regression(small_data()["a"], volatility=models.ConstantVariance())
    with pytest.warns(UserWarning, match="nearly independent, so keep more of them"):
        found = fit(model, draws=100, thin=10, max_thin=100, check_convergence=True)
    assert get_group(found, "posterior").attrs["thin"] == 10


def test_a_limit_that_cannot_apply_is_refused():
    with pytest.raises(ValueError, match="max_thin must be at least thin, which is 3"):
        fit(MODEL, max_thin=2)
    for model, method in [(MODEL, "nuts"), (models.conjugate_var(small_data(), 1), "gibbs")]:
        with pytest.raises(ValueError, match="max_thin works only"):
            fit(model, method=method, max_thin=20)
