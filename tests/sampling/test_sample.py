import signal

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, group_names
from shrinkzoo.models.results.fit import Fit
from shrinkzoo.models.sampling.builder_chain import BuilderChain
from shrinkzoo.models.sampling.builder_store import BuilderStore
from support.fits import fit, small_data

FORMS = ["structural", "reduced", "correlation", "factor"]


def assert_same(a, b):
    for group in ("posterior", "log_likelihood"):
        xr.testing.assert_equal(get_group(a, group), get_group(b, group))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_seed_alone_fixes_the_draws(form):
    model = models.tvp_var(small_data(), 2, form=form)
    one = fit(model)
    assert_same(fit(model, cores=5), one)
    last, whole = fit(model, keep_paths=False), get_group(one, "posterior")
    xr.testing.assert_equal(get_group(last, "log_likelihood"), get_group(one, "log_likelihood"))
    xr.testing.assert_equal(
        get_group(last, "posterior").drop_vars("incomplete"),
        whole.drop_vars([name for name in whole if name.endswith("innovations")]).isel(time=[-1]),
    )
    beta0 = one["posterior"]["beta0"].to_numpy()
    assert (beta0[0] != beta0[1]).all()
    assert (fit(model, random_seed=1)["posterior"]["beta0"].to_numpy() != beta0).all()


def test_layout():
    data = small_data()
    idata = fit(models.tvp_var(data, 2))
    terms = {"log_likelihood", "log_likelihood_by_equation"}
    assert set(group_names(idata)) == {
        "posterior",
        *terms,
        "sample_stats",
        "observed_data",
        "constant_data",
        "model_data",
    }
    posterior = get_group(idata, "posterior")
    assert posterior["beta"].dims == ("chain", "draw", "time", "coefficient")
    assert posterior["log_variance"].dims == ("chain", "draw", "time", "series")
    assert posterior["beta0_global_scale"].dims == ("chain", "draw", "series")
    assert idata["model_data"]["lag"].sel(coefficient="c ~ a.L0") == 0
    assert posterior["innovations"].dims == posterior["beta"].dims
    assert list(get_group(idata, "log_likelihood")) == ["y"]
    constant = get_group(fit(models.regression(data["a"], data[["b"]])), "posterior")
    assert constant["beta"].dims == ("chain", "draw", "coefficient")
    assert "series" not in constant.dims


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_norms_are_those_of_the_weighted_design(form):
    idata = fit(models.tvp_var(small_data(), 1, form=form, prior=models.Ridge(0.2)))
    design, draw = Fit(idata).design, get_group(idata, "posterior").isel(chain=1, draw=-1)
    beta, common, equation = design.to_standard_units(draw["beta"]), design.n_common, design.equation_index
    dense = np.zeros((len(beta), 3, common + 3))
    dense[:, equation, design.column_index] = beta
    root = np.exp(-draw["log_variance"].to_numpy() / 2) * design.y_scale
    x, weight = design.X_std[:, design.column_index], root[:, equation] ** 2
    if form == "reduced":
        residual = design.y_std - np.einsum("tik,tk->ti", dense[..., :common], design.X_std[:, :common])
        x = np.hstack([design.X_std[:, :common], residual])[:, design.column_index]
        coupled = np.sum(((np.eye(3) - dense[..., common:]) * root[:, :, None]) ** 2, axis=1)
        weight = np.where(design.lag == 0, weight, coupled[:, equation])
    if form == "correlation":
        weight = weight * np.linalg.inv(draw["correlation"].to_numpy()).diagonal()[equation]
    if form == "factor":
        covariance = models.reduced_form(idata, time=design.time)["covariance"].isel(chain=1, draw=-1)
        weight = (np.linalg.inv(covariance.to_numpy()).diagonal(axis1=1, axis2=2) * design.y_scale**2)[
            :, equation
        ]
    walks = (beta - draw["beta0"].to_numpy()) / draw["sqrt_theta"].to_numpy()
    np.testing.assert_allclose(draw["beta0_norm"], np.sqrt(np.sum(weight * x**2, axis=0)))
    np.testing.assert_allclose(draw["sqrt_theta_norm"], np.sqrt(np.sum(weight * (x * walks) ** 2, axis=0)))


@pytest.mark.slow
@settings(max_examples=6)
@given(st.sampled_from(FORMS), st.sampled_from("abc"), st.floats(-6, 9), st.floats(-100, 100))
def test_units_change_nothing_else(form, column, exponent, shift):
    data, factor = small_data(), 10.0**exponent
    moved = data.assign(**{column: factor * (data[column] + shift)})
    results = [
        sparsify.savs(fit(models.tvp_var(d, 1, form=form), tune=4, thin=1, draws=4)) for d in (data, moved)
    ]
    log_factor = np.log(factor) * (data.columns == column)

    def answers(idata, log_factor):
        for group in ("posterior", "posterior_sparse"):
            draws = get_group(idata, group)
            yield from (draws["beta0"], draws["sqrt_theta"], draws["log_variance"] - 2 * log_factor)
            yield Fit(idata).design.to_standard_units(draws["beta"])
        yield idata["log_likelihood"]["y"] + log_factor

    for before, after in zip(
        answers(results[0], 0 * log_factor), answers(results[1], log_factor), strict=True
    ):
        np.testing.assert_allclose(after, before, atol=1e-6)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_returns_the_draws_so_far(monkeypatch):
    model, close = models.tvp_var(small_data(), 1), BuilderStore.close

    def interrupt(self, chain, *arguments):
        close(self, chain, *arguments)
        if chain == 0:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="Interrupted"):
        patch.setattr(BuilderStore, "close", interrupt)
        idata = fit(model, draws=5000, tune=0, cores=2)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    count = idata["posterior"].sizes["draw"]
    assert 0 < count < 5000
    assert_same(idata, fit(model, draws=count, tune=0))


def test_progress_bar(capsys):
    fit(models.var(small_data(), 1), progressbar=True)
    assert "76/76" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("prior", [models.TripleGamma(), models.NMIG(), models.SpikeAndSlab()], ids=repr)
def test_start_continues_from_an_earlier_result(prior, monkeypatch):
    data = small_data(40)
    earlier, advance = fit(models.tvp_var(data[:-3], 1, prior=prior)), BuilderChain.advance
    monkeypatch.setattr(
        BuilderChain, "advance", lambda self, unit, out, *_: advance(self, unit, out, 0, 0)
    )  # No sweeps.
    reordered = earlier.sel(series=["c", "a", "b"]).isel(coefficient=slice(None, None, -1))
    with pytest.warns(UserWarning, match="stuck"):
        later = fit(models.tvp_var(data, 1, prior=prior), start=reordered)
    later = get_group(later, "posterior").isel(draw=0, drop=True)
    last = get_group(earlier, "posterior").isel(draw=-1, drop=True)
    redrawn = ("_norm", "_log_prior_variance", "_prior_sd", "_z")
    names = [name for name in last if name not in ("beta", "innovations") and not name.endswith(redrawn)]
    xr.testing.assert_allclose(later[names].isel(time=slice(-3)), last[names])
    with pytest.raises(ValueError, match="another model"):
        fit(models.tvp_var(data, 2, prior=prior), start=earlier)


def test_start_from_a_value_whose_prior_precision_overflows():
    model = models.var(small_data(), 1, prior=models.NormalGamma(a=0.01))
    earlier = fit(model)
    posterior = earlier["posterior"]
    posterior["beta0_log_global_variance"].data[:] = 0.0
    posterior["beta0_log_local_variance"].data[:], posterior["beta0"].data[:] = -1450.0, np.exp(-725.0)
    assert np.isfinite(fit(model, start=earlier)["posterior"]["beta"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be at least 1"),
        ({"thin": 1.5}, "thin must be a whole number"),
        ({"tune": -1}, "tune must be at least 0"),
        ({"method": "hmc"}, "method must be"),
        ({"keep_paths": "no"}, "keep_paths must be True or False"),
        ({"random_seed": -1}, "random_seed"),
        ({"draws": 10**9}, "GB are free.*keep_paths=False"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        fit(models.tvp_var(small_data(), 1), **options)


def test_other_models_are_refused():
    with pytest.raises(TypeError, match="needs a model"):
        fit(None)
    with pm.Model(), pytest.raises(ValueError, match="none of shrinkzoo's components"):
        fit(None)
    with pytest.raises(ValueError, match="NUTS cannot sample SpikeAndSlab"):
        fit(models.var(small_data(), 1, prior=models.SpikeAndSlab()), method="nuts")


def hard_data(case):
    rng = np.random.default_rng(0)
    if case == "correlated":
        return np.sqrt(0.99) * rng.normal(size=(160, 1)) + 0.1 * rng.normal(size=(160, 20))
    levels = 400 + np.cumsum(rng.normal(0.5, 0.5, (160, 1)) + rng.normal(0, 0.2, (160, 3)), axis=0)
    return np.column_stack([levels, 5 + np.cumsum(rng.normal(0, 0.3, 160))])


@pytest.mark.slow
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("builder", [models.var, models.tvp_var])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("case", ["correlated", "trending"])
def test_nearly_collinear_data_fit(case, form, builder, standardize):
    data = hard_data(case)
    model = builder(data, 4, form=form, standardize=standardize)
    idata = fit(model, chains=1, draws=5, tune=30 if case == "correlated" else 500, keep_paths=False)
    posterior = get_group(idata, "posterior")
    assert all(np.isfinite(posterior[name]).all() for name in posterior)
    assert np.isfinite(idata["log_likelihood"]["y"]).all()
    assert (np.exp(posterior["log_variance"] / 2).median(("chain", "draw", "time")) < 3).all()
