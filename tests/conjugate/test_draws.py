"""The draws, the result's layout and the PyMC graph."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, make_result
from support.conjugate_cases import dense_posterior, dense_prior, exact, hard_data, var_data

DATA = var_data(16)
PRIOR = models.Minnesota(tightness=0.3, own_lag_mean=1, intercept_variance=4)
STANDARD = (DATA - DATA.mean()) / DATA.std()
UNITS = np.outer(DATA.std(), DATA.std())


def assert_normal_inverse_wishart(draws, dense):
    """Whiten the draws by the dense formulas: the coefficients must be N(0, I), the precision Wishart(I)."""
    precision = np.concatenate(draws["precision"].to_numpy()) * UNITS
    count, root = len(precision), np.linalg.cholesky(dense.S)
    white = np.linalg.cholesky(root.T @ precision @ root)
    coefficients = draws["beta0"].to_numpy().reshape(count, 3, -1).mT
    noise = np.linalg.solve(np.linalg.cholesky(dense.V), coefficients - dense.A) @ np.linalg.cholesky(
        precision
    )
    squares = stats.chi2(dense.degrees - np.arange(3)).cdf(white.diagonal(axis1=1, axis2=2) ** 2)
    z = np.c_[noise.reshape(count, -1), white[:, *np.tril_indices(3, -1)], stats.norm.ppf(squares)]
    assert np.abs(z.mean(axis=0)).max() < 4.5 / np.sqrt(count)
    assert np.abs(np.corrcoef(z.T) - np.eye(z.shape[1])).max() < 4.5 / np.sqrt(count)
    assert np.abs(z.var(axis=0) - 1).max() < 4.5 * np.sqrt(2 / count)


def test_draws_follow_the_posterior():
    idata = exact(models.conjugate_var(DATA, 2, prior=PRIOR), draws=20_000)
    posterior = get_group(idata, "posterior")
    assert_normal_inverse_wishart(posterior, dense_posterior(dense_prior(STANDARD, 2, 0.3, 1, None, 4)))
    assert len(np.unique(posterior["beta0"][:, :, 0])) == 40_000

    X, X_std = (dense_prior(data, 2, 1).X for data in (DATA, STANDARD))
    beta, beta0 = (posterior[name].to_numpy()[1, 5].reshape(3, -1).T for name in ("beta", "beta0"))
    np.testing.assert_allclose(X @ beta, X_std @ beta0 * DATA.std().to_numpy() + DATA.mean().to_numpy())


@pytest.mark.slow
def test_the_graph_is_the_same_model():
    model = models.conjugate_var(DATA, 2, prior=PRIOR)
    idata = pm.sample_prior_predictive(
        2000,
        model=model,
        var_names=["beta0", "precision", *(rv.name for rv in model.free_RVs)],
        random_seed=1,
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    prior = get_group(idata, "prior")
    assert_normal_inverse_wishart(prior, dense_prior(STANDARD, 2, 0.3, 1, None, 4))

    result = models.as_result(make_result({"posterior": prior}), model)
    beta, precision = (result["posterior"][name].to_numpy()[0, 0] for name in ("beta", "precision"))
    errors = DATA[2:] - dense_prior(DATA, 2, 1).X @ beta.reshape(3, -1).T
    expected = stats.multivariate_normal(cov=np.linalg.inv(precision)).logpdf(errors).sum()
    point = {rv: prior[rv.name].to_numpy()[0, 0] for rv in model.free_RVs}
    assert pm.logp(model["y"], DATA[2:].to_numpy()).sum().eval(point, mode="FAST_COMPILE") == pytest.approx(
        expected
    )


def test_one_seed_gives_the_same_draws_on_any_cores(monkeypatch):
    monkeypatch.setattr("shrinkzoo.models.conjugate.draws._ELEMENTS", 50)
    model = models.conjugate_var(DATA, 2)
    one, two, other = (
        get_group(exact(model, seed=seed, cores=cores), "posterior")
        for seed, cores in ((1, 1), (1, 2), (2, 1))
    )
    xr.testing.assert_identical(one, two)
    assert (one["beta"] != other["beta"]).all()


def test_arviz_loo_approaches_the_closed_form():
    idata = exact(models.conjugate_var(var_data(100), 2), draws=1000)
    np.testing.assert_allclose(
        next(v for k, v in vars_of(az.loo(idata, pointwise=True)).items() if k in ("loo_i", "elpd_i")).sum(
            "series"
        ),
        idata["constant_data"]["exact_loo"],
        atol=0.05,
    )


def vars_of(loo):
    """ArviZ 0.x returns a Series, 1.x a dataclass."""
    return loo.to_dict() if hasattr(loo, "iloc") else vars(loo)


@pytest.mark.slow
def test_one_variable():
    idata = sparsify.graphical_lasso(sparsify.savs(exact(models.conjugate_var(DATA[["v0"]], 1))))
    np.testing.assert_allclose(idata["posterior_sparse"]["precision"], idata["posterior"]["precision"])


@pytest.mark.parametrize("kind", ["correlated", "levels"])
@pytest.mark.parametrize("options", [{}, {"standardize": False}, {"prior": models.Minnesota(tightness=1e4)}])
@pytest.mark.filterwarnings("ignore:.* gave up much of the fit")
def test_hard_data_fit_and_sparsify(kind, options):
    idata = exact(models.conjugate_var(hard_data(kind), 4, **options), draws=2)
    sparsify.savs(idata, converge=True)
    for converge in (False, True):
        sparsify.graphical_lasso(idata, converge=converge)
        assert np.linalg.eigvalsh(idata["posterior_sparse"]["precision"]).min() > 0
    for group in ("posterior", "posterior_sparse", "log_likelihood", "constant_data"):
        assert all(np.isfinite(values).all() for values in get_group(idata, group).values())


def test_closed_forms_refuse_a_changed_model():
    with models.conjugate_var(DATA, 1) as model:
        pm.Potential("extra", model["beta0"].sum())
    with pytest.raises(ValueError, match="'extra'"):
        models.log_marginal_likelihood(model)
    with pytest.raises(ValueError, match=r"Only models\.conjugate_var"):
        models.log_marginal_likelihood(pm.Model())
