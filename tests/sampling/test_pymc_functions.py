"""PyMC's own functions on our results."""

import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models
from shrinkzoo.models.compat import get_group, make_result
from shrinkzoo.models.results.fit import Fit
from support import ROOT
from support.ancestral import trace_of
from support.fits import fit, quickly, small_data

DATA = small_data(14)
CASES = {
    "structural": lambda: models.tvp_var(DATA, 1, initial_variance=2.0, covariance_prior=models.NMIG()),
    "reduced": lambda: models.tvp_var(
        DATA, 1, form="reduced", shared_scale=True, volatility=models.RandomWalkVolatility()
    ),
    "correlation": lambda: models.var(DATA, 1, form="correlation", volatility=models.ConstantVariance()),
    "factor": lambda: models.var(DATA, 1, form="factor", factors=2),
    "point masses": lambda: models.tvp_regression(
        DATA["c"].mask(np.arange(14) == 3), DATA[["a"]], prior=models.SpikeAndSlab()
    ),
    "conjugate": lambda: models.conjugate_var(DATA, 1),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model = CASES[request.param]()
    return model, fit(model, draws=20)


def replicate(idata, model, seed=1):
    with model:
        drawn = pm.sample_posterior_predictive(idata, random_seed=seed, **quickly())
    return drawn["posterior_predictive"]["y"].to_numpy()


def residuals(idata):
    """Each draw's means, given the date's earlier series, and the covariances about them: (S, T, M[, M])."""
    design, draws = Fit(idata).design, get_group(idata, "posterior").stack(s=("chain", "draw"))
    dates, size = design.y.shape
    beta = draws["beta"].transpose("s", ...).to_numpy().reshape(draws.sizes["s"], -1, len(design.labels))
    dense = np.zeros((len(beta), dates, size, len(design.columns)))
    dense[..., design.equation_index, design.column_index] = beta
    common = design.n_common
    mean = np.einsum("stik,tk->sti", dense[..., :common], design.X[:, :common])
    earlier = design.y - mean if design.form == "reduced" else np.broadcast_to(design.y, mean.shape)
    mean = mean + np.einsum("stik,stk->sti", dense[..., common:], earlier[..., : dense.shape[-1] - common])
    if design.form == "conjugate":
        covariance = np.linalg.inv(draws["precision"].transpose("s", ...).to_numpy())[:, None]
        return mean, np.broadcast_to(covariance, (*mean.shape, size))
    sd = np.exp(draws["log_variance"].transpose("s", ...).to_numpy().reshape(mean.shape) / 2)
    correlation = (
        draws["correlation"].transpose("s", ...).data[:, None] if "correlation" in draws else np.eye(size)
    )
    covariance = sd[..., None] * correlation * sd[..., None, :]
    if design.form == "factor":
        effects = draws["loading"] * np.exp(draws["factor_log_variance"] / 2)
        effects = effects.transpose("s", "time", "series", "factor").to_numpy()
        covariance += effects @ effects.mT
    return mean, covariance


@pytest.mark.slow
def test_deterministics_are_the_stored_draws(case):
    model, idata = case
    posterior = get_group(idata, "posterior")
    computed = pm.compute_deterministics(posterior, model=model, **quickly())
    assert computed.keys() - posterior.keys() == {"incomplete"}
    for name in computed.keys() & posterior.keys():
        np.testing.assert_allclose(computed[name], posterior[name], rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.slow
def test_log_likelihood_is_that_of_the_stored_draws(case):
    model, idata = case
    found = pm.compute_log_likelihood(idata, model=model, extend_inferencedata=False, **quickly())["y"]
    y, (mean, covariance) = Fit(idata).design.y, residuals(idata)
    seen = np.flatnonzero(~np.isnan(y[:, 0]))
    for s in (0, 27):
        expected = [stats.multivariate_normal.logpdf(y[t], mean[s, t], covariance[s, t]) for t in seen]
        np.testing.assert_allclose(found.data.reshape(40, len(seen), -1)[s].sum(-1), expected, rtol=1e-6)


@pytest.mark.slow
def test_replications_scatter_about_each_draws_own_fit(case):
    model, idata = case
    seen = ~np.isnan(Fit(idata).design.y[:, 0])
    mean, covariance = (array[:, seen] for array in residuals(idata))
    errors = np.array([replicate(idata, model, seed).reshape(mean.shape) for seed in range(1, 9)]) - mean
    shocks = np.linalg.solve(np.linalg.cholesky(covariance), errors[..., None])
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 1e-3


@pytest.mark.slow
def test_log_prior_is_finite_for_every_variable(case):
    model, idata = case
    found = pm.stats.compute_log_prior(idata, model=model, extend_inferencedata=False, **quickly())
    assert set(found) == {variable.name for variable in model.free_RVs}
    assert all(np.isfinite(found[name]).all() for name in found)


@pytest.mark.slow
def test_a_saved_result_comes_back_with_them_and_the_file_lacks_them(case, tmp_path):
    model, idata = case
    models.save(idata, tmp_path / "fit.nc")
    xr.testing.assert_identical(
        get_group(models.load(tmp_path / "fit.nc"), "posterior"), get_group(idata, "posterior")
    )
    plain = az.from_netcdf(tmp_path / "fit.nc")
    assert not {"innovations", "coefficient_matrix"} & set(get_group(plain, "posterior"))
    with pytest.raises(ValueError, match=r"models\.load"):
        replicate(plain, model)


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True])
def test_a_model_still_serves_after_replications_of_all_its_likelihoods(own):
    """PyMC 5 then lists them twice."""
    with pm.Model() if own else models.regression(DATA["b"], DATA["a"]) as model:
        if own:
            beta = models.Horseshoe().create_variable("beta", shape=2)
            pm.Normal("y", DATA[["a", "c"]].to_numpy() @ beta, 3.0, observed=DATA["b"].to_numpy())
    idata = fit(model)
    for call in (fit, lambda model: fit(model.copy()), lambda model: models.as_result(idata, model)):
        replicate(idata, model)
        xr.testing.assert_allclose(call(model)["posterior"]["beta"], idata["posterior"]["beta"])


@pytest.mark.parametrize("builder", [models.regression, models.tvp_regression])
def test_a_result_without_paths_is_refused(builder):
    model = builder(DATA["b"], DATA["a"])
    idata = fit(model, keep_paths=False)
    with pytest.raises(ValueError, match="keep_paths=True"):
        replicate(idata, model)
    with pytest.raises(KeyError, match="innovations"):
        pm.compute_log_likelihood(idata, model=model, extend_inferencedata=False, **quickly())


def test_a_result_that_does_not_name_its_blocks_is_refused():
    idata = models.load(ROOT / "tests" / "files" / "format-1.nc")
    assert (idata["posterior"]["incomplete"] == 1).all()
    assert (idata["posterior_sparse"]["incomplete"] == 1).all()


@pytest.mark.slow
def test_the_recovered_variables_are_those_of_the_graph(tmp_path):
    model = CASES["structural"]()
    trace = make_result(trace_of(model))
    idata, names = models.as_result(trace, model), [variable.name for variable in model.free_RVs]
    recovered = [name for name in names if name.endswith(("innovations", "_z", "_value"))]
    idata["posterior"] = get_group(idata, "posterior").drop_vars(recovered)
    models.save(idata, tmp_path / "fit.nc")
    loaded = models.load(tmp_path / "fit.nc")
    assert len(recovered) == 6
    for name in names:
        np.testing.assert_allclose(
            loaded["posterior"][name], trace["posterior"][name], atol=1e-6, err_msg=name
        )


def test_what_had_no_effect_comes_from_the_prior_alike_in_every_selection():
    posterior = get_group(fit(CASES["point masses"](), draws=300), "posterior")
    whole, unused = posterior["innovations"].to_numpy(), (posterior["sqrt_theta"] == 0).to_numpy()
    lost = whole.transpose(0, 1, 3, 2)[unused]
    assert len(lost) > 200
    assert stats.kstest(lost.ravel(), "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(lost.T) - np.eye(14)).max() < 4.5 / np.sqrt(len(lost))
    assert stats.kstest(posterior["sqrt_theta_z"].data[unused], "norm").pvalue > 1e-3
    for key in [(1, 7, 0), (0, slice(3, None, 50), slice(5, 9), 1), (slice(None), -1, slice(None, None, -3))]:
        np.testing.assert_array_equal(posterior["innovations"][key], whole[key])
        np.testing.assert_array_equal(
            posterior["volatility_innovations"][key[:3]], posterior["volatility_innovations"].data[key[:3]]
        )


def test_a_drift_lost_in_the_rounding_of_an_own_lags_mean_comes_from_the_prior(tmp_path):
    idata = fit(
        models.tvp_var(DATA[["a"]], 1, own_lag_mean=1.0, intercept=False, standardize=False), draws=50
    )
    posterior = get_group(idata, "posterior")
    for name, value in {"beta0": 0.0, "sqrt_theta": 1e-18, "beta": 1.0}.items():
        posterior[name].values[...] = value
    models.save(idata, tmp_path / "fit.nc")
    innovations = models.load(tmp_path / "fit.nc")["posterior"]["innovations"].to_numpy()
    assert stats.kstest(innovations.ravel(), "norm").pvalue > 1e-3


def test_the_paths_are_held_once():
    idata = fit(models.tvp_var(small_data(100), 2), draws=150, thin=1)
    innovations, paths = idata["posterior"]["innovations"].to_numpy(), idata["posterior"]["beta"].nbytes
    assert innovations.std() == pytest.approx(1, abs=0.05)
    packed = pickle.dumps(idata)
    assert paths < len(packed) < 1.5 * paths
    np.testing.assert_array_equal(pickle.loads(packed)["posterior"]["innovations"], innovations)
