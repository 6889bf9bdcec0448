"""A builder's sparse draws are points of its graph, so PyMC's functions take them."""

import copy
import pickle
from functools import cache, partial

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, set_group
from support.fits import fit, quickly, small_data
from support.sparse_cases import sparse_group, whatever_the_loss

pytestmark = [whatever_the_loss, pytest.mark.slow]
DATA = small_data(16)
BREAKING = DATA["b"] + 9 * DATA["a"] * (np.arange(16) > 7)
CONSTANT = models.ConstantVariance()
LEARNED = models.Minnesota(sum_of_coefficients=True)


def with_additions():
    with models.regression(DATA["b"], DATA[["a", "c"]], volatility=CONSTANT) as model:
        pm.Deterministic("total", model["beta"].sum() + pm.Normal("shift"))
    return model


CASES = {
    "additions": with_additions,
    "point masses": lambda: models.tvp_regression(
        DATA["c"].mask(np.arange(16) == 3), DATA[["a", "b"]], prior=models.SpikeAndSlab()
    ),
    "steps": lambda: models.tvp_regression(
        BREAKING, DATA[["a", "c"]], increments=models.DynamicTripleGamma()
    ),
    "structural": lambda: models.tvp_var(
        DATA, 1, covariance_prior=models.NMIG(), own_lag_mean=0.5, zeros="b ~ c.L1", unshrunk="a ~ a.L1"
    ),
    "reduced": lambda: models.tvp_var(
        DATA,
        1,
        form="reduced",
        shared_scale=True,
        prior=models.DirichletLaplace(),
        errors=models.HeavyTails(),
    ),
    "correlation": lambda: models.var(DATA, 1, form="correlation", volatility=models.RandomWalkVolatility()),
    "factor": lambda: models.var(DATA, 1, form="factor", factors=2),
    "gaps": lambda: models.var(
        DATA.mask(np.arange(48).reshape(16, 3) == 22), 1, volatility=models.CommonVolatility()
    ),
    "conjugate": lambda: models.conjugate_var(DATA, 1),
    "learned": lambda: models.conjugate_var(DATA, 1, prior=LEARNED, extreme_dates=["1993Q4"]),
}
MEDIAN, REDRAWN = partial(sparsify.savs, median=True), partial(sparsify.savs, redraw_variance=True)
LASSO = partial(sparsify.graphical_lasso, penalty=0.3)
FURTHER = {
    "additions": [[REDRAWN]],
    "correlation": [[LASSO], [MEDIAN, LASSO]],
    "conjugate": [[LASSO], [REDRAWN, LASSO]],
    "learned": [[sparsify.savs, LASSO]],
}


@cache
def fitted(case):
    model = CASES[case]()
    return model, fit(model, draws=10, log_likelihood=False)


def sparsified(case, *steps):
    model, idata = fitted(case)
    idata = copy.deepcopy(idata)
    for step in steps:
        step(idata)
    return model, idata


def assert_is_a_point(model, sparse):
    computed = pm.compute_deterministics(sparse, model=model, **quickly())
    assert "incomplete" not in sparse and "beta0" in computed
    for name in computed.keys() & sparse.keys():
        np.testing.assert_allclose(computed[name], sparse[name], rtol=1e-7, atol=1e-8, err_msg=name)
    for name in computed.keys() & {"beta0", "sqrt_theta"}:
        np.testing.assert_array_equal(computed[name] == 0, sparse[name] == 0)
    return computed


def replicate(draws, model):
    drawn = pm.sample_posterior_predictive(draws, model, var_names=["y"], random_seed=1, **quickly())
    return drawn["posterior_predictive"]["y"]


@pytest.mark.filterwarnings("ignore::shrinkzoo.models.DataWarning")
@pytest.mark.parametrize("case", CASES)
def test_the_graph_computes_the_sparse_draws_also_from_a_file(case, tmp_path):
    for steps in [[MEDIAN], [sparsify.savs], *FURTHER.get(case, []), [sparsify.project]]:
        model, idata = sparsified(case, *steps)
        assert_is_a_point(model, sparse := sparse_group(idata))
    assert (sparse["beta0"] == 0).any() or (sparse["sqrt_theta"] == 0).any()
    models.save(idata, tmp_path / "fit.nc")
    xr.testing.assert_identical(sparse_group(models.load(tmp_path / "fit.nc")), sparse)


@pytest.mark.parametrize("case", ["additions", "point masses"])
def test_replications_scatter_about_the_sparse_fit(case):
    model, idata = sparsified(case, partial(sparsify.project, cost=1e6))
    y = replicate(idata["posterior_sparse"], model)
    y = y.rename({y.dims[-1]: "time"})
    X = xr.DataArray(DATA.assign(intercept=1.0).to_timestamp(), dims=("time", "coefficient"))

    def p_value(draws):
        shocks = (y - (draws["beta"] * X).sum("coefficient")) / np.exp(draws["log_variance"] / 2)
        return stats.kstest(shocks.to_numpy().ravel(), "norm").pvalue

    assert p_value(sparse_group(idata)) > 1e-3 > p_value(get_group(idata, "posterior"))


def test_interventions_and_added_variables_see_the_sparse_coefficients():
    model, idata = sparsified("additions", partial(sparsify.project, cost=20))
    sparse = sparse_group(idata)
    total = assert_is_a_point(model, sparse)["total"]
    np.testing.assert_allclose(total, sparse["beta"].sum("coefficient") + idata["posterior"]["shift"])
    y = replicate(idata["posterior_sparse"], pm.do(model, {"volatility_variance": 1e-20}))
    np.testing.assert_allclose(
        y, sparse["beta"].to_numpy() @ DATA.assign(b=1.0)[["b", "a", "c"]].T.to_numpy()
    )


@pytest.mark.parametrize("prior", [models.DirichletLaplace(1e-4), models.SpikeAndSlab()])
def test_a_coefficient_that_is_refitted_from_exactly_zero(prior):
    model = models.regression(DATA["c"], DATA[["a", "b"]], prior=prior)
    idata = sparsify.project(fit(model, draws=20, log_likelihood=False), cost=1e6)
    sparse = sparse_group(idata)
    assert ((sparse["beta0"] != 0) & (idata["posterior"]["beta0"] == 0)).any()
    assert_is_a_point(model, sparse)


def test_a_step_at_a_date_whose_scale_is_negligible(tmp_path):
    model, idata = sparsified("steps", sparsify.project)
    sparse = sparse_group(idata)
    assert sparse["breaks"].any()
    log_psi = sparse["increments_log_psi"].where(~sparse["breaks"], -200.0)
    set_group(idata, "posterior_sparse", sparse.assign(increments_log_psi=log_psi))
    models.save(idata, tmp_path / "fit.nc")
    assert_is_a_point(model, sparse_group(models.load(tmp_path / "fit.nc")))


def test_draws_that_are_no_points_of_the_graph_are_refused(tmp_path):
    model, idata = sparsified("additions", sparsify.project)
    models.save(idata, tmp_path / "fit.nc")
    by_hand = partial(sparsify.savs, var_name="beta", X=DATA.to_numpy())
    for result in (
        az.from_netcdf(tmp_path / "fit.nc"),
        sparsify.savs(fit(model, keep_paths=False)),
        sparsified("additions", by_hand)[1],
    ):
        with pytest.raises(ValueError, match="lack some of the model's random variables"):
            replicate(result["posterior_sparse"], model)


def test_the_graphs_variables_take_no_memory():
    idata = fit(models.tvp_var(small_data(100), 2), draws=50, thin=1, log_likelihood=False)
    before = len(pickle.dumps(idata))
    assert sparse_group(sparsify.savs(idata))["innovations"].to_numpy().std() > 0.5
    assert len(pickle.dumps(idata)) - before < 1.3 * idata["posterior"]["beta"].nbytes
