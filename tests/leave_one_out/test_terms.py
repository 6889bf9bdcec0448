"""The leave-one-out terms against dense linear algebra and brute-force integration, in the user's units."""

import arviz as az
import numpy as np
import pytest
from scipy import integrate, stats

from shrinkzoo import models
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.components.errors.law import FactorMixture
from shrinkzoo.models.components.volatility.law import Dynamics, NormalMixture
from shrinkzoo.models.leave_one_out import coupled, terms
from shrinkzoo.models.leave_one_out.equations import DeletedErrors
from shrinkzoo.models.leave_one_out.neighbours import LogVariances
from shrinkzoo.models.leave_one_out.problem import problem_of
from shrinkzoo.models.results.fit import Fit
from shrinkzoo.models.results.terms import BY_EQUATION
from support.fits import fit, small_data

VOLATILITIES = [models.ConstantVariance(), models.StochasticVolatility(), models.RandomWalkVolatility()]


def leave_out(mean, covariance, values):
    """Each element's mean and variance given all the others."""
    precision = np.linalg.inv(covariance)
    return values - precision @ (values - mean) / precision.diagonal(), 1 / precision.diagonal()


def walk(dates, initial_variance=0.0):
    return initial_variance + np.minimum.outer(np.arange(1, dates + 1), np.arange(1, dates + 1))


def log_variance_given_rest(draw):
    h = draw["log_variance"].to_numpy()
    if "volatility_scale" not in draw:
        return h, np.zeros_like(h)
    variance, steps = float(draw["volatility_scale"]) ** 2, np.arange(len(h))
    if "volatility_start" in draw:
        return leave_out(float(draw["volatility_start"]), variance * walk(len(h)), h)
    phi = float(draw["volatility_persistence"])
    covariance = variance / (1 - phi**2) * phi ** abs(steps[:, None] - steps)
    return leave_out(float(draw["volatility_mean"]), covariance, h)


def integrated(error, known, mean, variance):
    if variance == 0:
        return stats.norm.logpdf(error, scale=np.sqrt(known + np.exp(mean)))
    z = np.linspace(-12, 40, 20_001)
    density = stats.norm.pdf(z) * stats.norm.pdf(
        error, scale=np.sqrt(known + np.exp(mean + np.sqrt(variance) * z))
    )
    return np.log(integrate.simpson(density, x=z))


def dense_terms(idata, initial_variance, levels=False):
    design, draw = Fit(idata).design, get_group(idata, "posterior").isel(chain=1, draw=5)
    seen, equations = ~np.isnan(design.y[:, 0]), []
    rounding = get_group(idata, "constant_data")["rounding_variance"].to_numpy().reshape(design.y.shape)
    for i, size in enumerate(design.equation_sizes):
        own = draw.isel(coefficient=design.equation_index == i).isel(series=i, missing_dims="ignore")
        x, drift = (
            design.X_std[:, :size] * design.y_scale[i],
            own.get("sqrt_theta", 0 * own["beta0"]).to_numpy(),
        )
        noise = np.exp(own["log_variance"].to_numpy())
        covariance = (x * drift**2) @ x.T * walk(len(x), initial_variance) + np.diag(noise + rounding[:, i])
        covariance += (x * np.exp(own["beta0_log_prior_variance"].to_numpy())) @ x.T * levels
        prior_mean = design.y_center[i] + x @ own["beta0"].to_numpy() * (not levels)
        mean, variance = leave_out(prior_mean[seen], covariance[np.ix_(seen, seen)], design.y[seen, i])
        parts = (
            design.y[seen, i] - mean,
            variance - noise[seen],
            *(a[seen] for a in log_variance_given_rest(own)),
        )
        equations.append([integrated(e, max(v, 0), m, s) for e, v, m, s in zip(*parts, strict=True)])
    return np.transpose(equations)


def computed(idata):
    return terms.dense_terms(problem_of(idata), get_group(idata, "posterior"))


def stored(idata):
    return get_group(idata, BY_EQUATION)["y"].isel(chain=1, draw=5).to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("volatility", VOLATILITIES, ids=lambda v: type(v).__name__)
def test_structural_var(volatility):
    idata = fit(
        models.tvp_var(small_data(), 3, volatility=volatility, initial_variance=1.0, prior=models.Ridge(0.2))
    )
    np.testing.assert_allclose(computed(idata)[1, 5], dense_terms(idata, 1.0), atol=1e-6)
    np.testing.assert_allclose(stored(idata), dense_terms(idata, 1.0, levels=True), atol=1e-6)
    assert abs(stored(idata) - dense_terms(idata, 0.0, levels=True)).max() > 1e-3  # The check can fail.


@pytest.mark.parametrize("builder", [models.regression, models.tvp_regression])
def test_regression_with_missing_and_tied_responses(builder):
    data = small_data()
    data.iloc[[0, 9], 0], data.iloc[20:26, 0] = np.nan, 5.0
    with pytest.warns(UserWarning, match="treated as rounded"):
        idata = fit(builder(data["a"], data[["b", "c"]]))
    np.testing.assert_allclose(computed(idata)[1, 5], dense_terms(idata, 0.0), atol=1e-6)
    np.testing.assert_allclose(stored(idata), dense_terms(idata, 0.0, True)[:, 0], atol=1e-6)


@pytest.mark.parametrize("error", [0.0, 1.0, 30.0])
@pytest.mark.parametrize("scale", [0.05, 0.5, 3.0])
def test_quadrature_follows_an_outlier(error, scale):
    volatility = LogVariances.of(np.zeros((1, 2)), Dynamics(0.0, 0.9, scale), NormalMixture(*np.ones((2, 1))))
    errors = DeletedErrors(np.full((1, 2), error), np.full((1, 2), 0.04), np.full(2, 0.06))
    out = errors.log_densities(volatility, FactorMixture(*np.ones((2, 1, 1))))
    assert out[0, 1] == pytest.approx(integrated(error, 0.1, 0.0, scale**2), abs=1e-5)


def simulated_terms(idata, copies=40_000):
    """Draw each date's latent values given the other dates', and average the plain likelihood."""
    design, draw = Fit(idata).design, get_group(idata, "posterior").isel(chain=1, draw=5)
    (dates, size), rng, common = design.y.shape, np.random.default_rng(1), design.n_common
    volatility = np.array([log_variance_given_rest(draw.isel(series=i)) for i in range(size)])
    mean, sd = np.tile(draw["beta0"], (dates, 1)), np.zeros((dates, 1))
    if "sqrt_theta" in draw:
        paths = design.to_standard_units(draw["beta"]).T
        pairs = [leave_out(level, walk(dates, 1.0), path) for level, path in zip(mean[0], paths, strict=True)]
        mean, sd = (
            np.array([m for m, _ in pairs]).T,
            np.sqrt(pairs[0][1])[:, None] * draw["sqrt_theta"].to_numpy(),
        )
    values = []
    for t in (0, 11, dates - 1):
        beta = np.zeros((copies, size, len(design.columns)))
        standard = mean[t] + sd[t] * rng.normal(size=(copies, mean.shape[1]))
        beta[:, design.equation_index, design.column_index] = design.to_user_units(standard)
        error = design.y[t] - beta[..., :common] @ design.X[t, :common]
        if design.form == "reduced":
            error = error - np.einsum("sij,sj->si", beta[..., common:], error[:, :-1])
        h = rng.normal(volatility[:, 0, t], np.sqrt(volatility[:, 1, t]), (copies, size))
        if design.form == "factor":
            own = draw.isel(factor=0)
            phi, scale = (own[f"factor_volatility_{name}"].item() for name in ("persistence", "scale"))
            prior = scale**2 / (1 - phi**2) * phi ** abs(np.subtract.outer(range(dates), range(dates)))
            centre, variance = leave_out(0.0, prior, own["factor_log_variance"].to_numpy())
            factor = np.exp(rng.normal(centre[t], np.sqrt(variance[t]), copies) / 2) * rng.normal(size=copies)
            error = error - np.outer(factor, own["loading"])
        normal = stats.multivariate_normal(cov=np.asarray(draw.get("correlation", np.eye(size))))
        values.append(normal.pdf(error * np.exp(-h / 2)) * np.exp(-h.sum(axis=1) / 2))
    return np.log(np.mean(values, axis=1)), np.std(values, axis=1) / np.mean(values, axis=1) / np.sqrt(copies)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["reduced", "correlation", "factor"])
@pytest.mark.parametrize("drifting", [False, True])
def test_coupled_forms(form, drifting, monkeypatch):
    options = {"form": form, "prior": models.Ridge(0.15), **({"initial_variance": 1.0} if drifting else {})}
    idata = fit((models.tvp_var if drifting else models.var)(small_data(), 1, **options))
    np.testing.assert_allclose(
        computed(idata)[..., 0], get_group(idata, "log_likelihood")["y"].sum("series"), rtol=1e-12
    )
    monkeypatch.setattr(coupled, "_BATCHES", 5000)
    idata["posterior"] = get_group(idata, "posterior").isel(draw=slice(6))
    expected, error = simulated_terms(idata)
    found = computed(idata)[1, 5, [0, 11, -1], 0]
    assert (abs(found - expected) < 4 * np.sqrt(2) * error).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # Of the few that the test allows.
def test_pareto_k_on_the_dense_design():
    truth = models.simulate.sparse_tvp_regression(15, 250, sparsity=0.3, random_seed=0)
    model = models.tvp_regression(truth["y"], truth["X"])
    idata = fit(model, draws=1000, tune=1000, thin=5, keep_paths=False)
    assert np.mean(az.loo(idata, pointwise=True).pareto_k > 0.7) <= 0.02
