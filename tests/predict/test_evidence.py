"""Conditions are evidence on the posterior draws and on the ragged end, as data would be."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

from shrinkzoo import models
from shrinkzoo.models import Condition
from shrinkzoo.models.builders.rounding import detected_rounding
from shrinkzoo.models.compat import get_group, set_group
from shrinkzoo.models.components.gaps.labels import gap_coords
from shrinkzoo.models.data import regression_design
from shrinkzoo.models.data.assembly import Known
from shrinkzoo.models.predict import draws as draws_module
from shrinkzoo.models.predict.conditions import read_conditions
from shrinkzoo.models.predict.draws import Draws
from shrinkzoo.models.predict.numbers import Numbers
from shrinkzoo.models.predict.repeats import with_rounding
from shrinkzoo.models.predict.restricted import Restricted
from support.designs import var_design
from support.gaps import WEIGHTS, Parameters, dense, gappy, known_sums, presample_of, takes_gaps
from support.results import (
    FORMS,
    build,
    known_parameters,
    moving_model,
    pooled,
    quarterly,
    random_var,
    var_data,
)

QUIET = {"progressbar": False, "random_seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore:The model finds these conditions implausible")


def conditioned(mean, covariance, C, f, sd=0.0):
    gain = covariance @ C.T @ np.linalg.inv(C @ covariance @ C.T)
    return mean + gain @ (f - C @ mean), covariance - gain @ C @ covariance + gain * np.square(sd) @ gain.T


def assert_moments(values, mean, covariance, effective):
    """Within 4.5 standard errors of so many independent draws."""
    sd = np.sqrt(np.abs(np.diag(covariance)))
    free = sd > 1e-5
    np.testing.assert_allclose((values - mean)[:, ~free], 0, atol=1e-6)
    assert np.abs((values.mean(axis=0) - mean)[free] / sd[free]).max() < 4.5 / np.sqrt(effective)
    assert np.abs(values.std(axis=0)[free] / sd[free] - 1).max() < 4.5 / np.sqrt(2 * effective)


def with_draws(idata, **arrays):
    """Each array is (pooled draws, ...), and takes the place of a variable."""
    posterior = get_group(idata, "posterior")
    changed = {
        name: posterior[name].copy(data=own.reshape(posterior[name].shape)) for name, own in arrays.items()
    }
    set_group(idata, "posterior", posterior.assign(changed))
    return idata


def normal_regression(drift):
    """A regression whose coefficients have a normal posterior, its regressors, and the future's law."""
    rng, count = np.random.default_rng(0), 4000
    exog = quarterly(1 + 2 * rng.standard_normal((66, 1)), ["oil"])
    design = regression_design(var_data()["rate"], exog[:60], standardize=False)
    mean, covariance, steps = np.array([1.0, -0.5]), np.array([[0.5, 0.05], [0.05, 0.04]]), np.array([1, 0.2])
    values = {"beta": mean, "log_variance": np.log([[0.8]])}
    if drift:
        values |= {"beta": mean[None], "sqrt_theta": drift * steps}
    idata = with_draws(
        build(design, values, draws=count // 2), beta=rng.multivariate_normal(mean, covariance, count)
    )
    X, elapsed = np.column_stack([np.ones(6), exog[60:]]), np.minimum.outer(*[np.arange(1, 7)] * 2)
    joint = X @ covariance @ X.T + elapsed * (X * (drift * steps) ** 2 @ X.T) + 0.8 * np.eye(6)
    return idata, exog, X @ mean, joint


@pytest.mark.parametrize("sd", [0.0, [0.3, 1.5, 0.0]])
@pytest.mark.parametrize("drift", [0.0, 0.4])
def test_conditions_inform_todays_coefficients(drift, sd, monkeypatch):
    monkeypatch.setattr(draws_module, "_BATCH", 3000)
    idata, exog, mean, covariance = normal_regression(drift)
    f = mean[:3] + np.array([1.5, 2.0, 1.0])
    paths = models.forecast(idata, 6, exog=exog, conditions=Condition("rate", f, sd=sd), **QUIET)
    assert paths.attrs["effective_draws"] > 400 and not paths.attrs["smoothed"]
    expected = conditioned(mean, covariance, np.eye(3, 6), f, sd)
    assert_moments(pooled(paths["y"]), *expected, paths.attrs["effective_draws"])


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0.0, 0.1])
def test_smoothing_reaches_coefficients_that_no_draw_has(drift, caplog):
    idata, exog, mean, covariance = normal_regression(drift)
    f = mean[:4] + 5.5
    paths = models.forecast(idata, 6, exog=exog, conditions=Condition("rate", f), **QUIET)
    assert "partly normal approximation" in caplog.text
    assert paths.attrs["smoothed"] and paths.attrs["effective_draws"] > 40
    expected = conditioned(mean, covariance, np.eye(4, 6), f)
    assert_moments(pooled(paths["y"]), *expected, paths.attrs["effective_draws"])


def test_conditions_inform_the_variance():
    """With a known mean and an inverse gamma variance, the next value is Student's t."""
    design, rng = regression_design(var_data()["rate"], None, standardize=False), np.random.default_rng(0)
    idata = build(design, {"beta": np.array([2.0]), "log_variance": np.zeros((1, 1))}, draws=4000)
    idata = with_draws(idata, log_variance=np.log(6 / rng.gamma(5, size=8000)))
    errors = np.array([3.0, -2.5, 2.0])
    paths = models.forecast(idata, 4, conditions=Condition("rate", 2 + errors), **QUIET)
    shape, rate = 5 + 3 / 2, 6 + errors @ errors / 2
    law = stats.t(2 * shape, 2, np.sqrt(rate / shape))
    distance = stats.kstest(pooled(paths["y"])[:, 3], law.cdf).statistic
    assert distance < 2 / np.sqrt(paths.attrs["effective_draws"]) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_smoothing_keeps_the_forecasts_of_each_form(form, monkeypatch):
    """Forced on a condition that needs none, it must agree with the draws themselves."""
    rng, count = np.random.default_rng(1), 2000
    intercept, lags, errors = random_var(rng)
    sets = []
    for _ in range(count):
        sds = np.exp(rng.normal(0, 0.15, 3))
        slopes = np.column_stack([intercept + rng.normal(0, 0.5, 3), *lags])
        sets.append(known_parameters(form, slopes, errors * np.outer(sds, sds)))
    idata = build(var_design(var_data(), 2, form=form), sets[0], draws=count // 2)
    idata = with_draws(idata, **{name: np.array([own[name] for own in sets]) for name in sets[0]})
    first = models.forecast(idata, 1, **QUIET)["y"].sel(variable="output")
    high = Condition("output", [float(first.quantile(0.95))])
    exact = pooled(models.forecast(idata, 3, conditions=high, **QUIET)["y"]).reshape(count, -1)
    monkeypatch.setattr("shrinkzoo.models.predict.selection._NORMAL_SHARES", [0.75])
    paths = models.forecast(idata, 3, conditions=high, progressbar=False, random_seed=2)
    assert paths.attrs["smoothed"]
    both = 1 / (1 / count + 1 / paths.attrs["effective_draws"])
    assert_moments(pooled(paths["y"]).reshape(count, -1), exact.mean(axis=0), np.cov(exact.T), both)


def test_the_numbers_behind_heavy_tails_hold_for_any_degrees_of_freedom():
    first = Numbers(rng := np.random.default_rng(0))
    few = first.chisquare(np.full((2000, 1), 3.0))
    many = Numbers(rng, first.given).chisquare(np.full((2000, 1), 30.0))
    np.testing.assert_allclose(special.chdtr(3, few), special.chdtr(30, many))
    assert stats.kstest(many.ravel(), stats.chi2(30).cdf).pvalue > 1e-3


class Ragged:
    """A VAR whose parameters are known and differ by date, with draws from the law of its missing values.

    The data end in April. The first quarter of y1 is unpublished, y0 lacks two months and y2 one.
    """

    STEPS, COUNT = 5, 2000

    def __init__(self, form, kept):
        truth, rng = var_data(40).to_numpy(), np.random.default_rng(3)
        data, known = gappy(truth, "growth")
        data.iloc[-1, 2] = known["levels"].iloc[-1] = np.nan
        self.levels, design = known["levels"], var_design(data, 2, form=form, known=Known(**known))
        by_date = [random_var(rng) for _ in range(38)]
        each = [known_parameters(form, np.column_stack([c, *lags]), errors) for c, lags, errors in by_date]
        values = {name: np.vstack([own[name] for own in each[-kept:]]) for name in ("beta", "log_variance")}
        values |= {"sqrt_theta": 0 * each[0]["beta"]}
        if form in ("correlation", "factor"):  # Those matrices are the same at all dates.
            by_date = [(c, lags, by_date[-1][2]) for c, lags, _ in by_date]
            values = each[-1] | values | {"log_variance": each[-1]["log_variance"].repeat(kept, axis=0)}
            if form == "factor":
                values["factor_log_variance"] = values["factor_log_variance"].repeat(kept, axis=0)
        else:
            values["volatility_scale"] = np.zeros(3)
        by_date += by_date[-1:] * self.STEPS
        parameters = Parameters(
            *map(np.array, zip(*[(c, np.hstack(A), e) for c, A, e in by_date], strict=True))
        )
        self.mean, self.covariance = dense(
            parameters,
            presample_of(design),
            list(known_sums(data, "growth")),
            np.pad(truth, [(0, self.STEPS), (0, 0)]),
        )
        self.absent = np.pad(np.isnan(design.series), [(0, self.STEPS), (0, 0)]).ravel()
        self.unknown = self.absent | (np.arange(len(self.absent)) >= truth.size)
        variances, vectors = np.linalg.eigh(self.covariance[self.absent][:, self.absent])
        root = vectors * np.sqrt(variances * (variances > 1e-9))
        missing = self.mean[self.absent] + rng.standard_normal((self.COUNT, len(root))) @ root.T
        volatility = "random_walk" if "volatility_scale" in values else "constant"
        self.idata = build(design, values, volatility=volatility, draws=self.COUNT // 2)
        posterior = get_group(self.idata, "posterior").assign_coords(gap_coords(design))
        posterior["missing"] = (("chain", "draw", "gap"), missing.reshape(2, self.COUNT // 2, -1))
        set_group(self.idata, "posterior", posterior)

    def conditions(self, sds):
        """A quarter, a mean and a level that straddle the sample's end, so many sds from their forecasts."""
        C = np.zeros((3, 40 + self.STEPS, 3))
        C[0, 37:42, 1], C[1, 36:41, 0], C[2, 39:41, 2] = WEIGHTS["growth"], 0.2, 0.01
        C = C.reshape(3, -1)
        f = C @ self.mean + np.array(sds) * np.sqrt(np.diag(C @ self.covariance @ C.T))
        conditions = [
            Condition("y1", f[0], "2003Q2"),
            Condition("y0", f[1], slice("2003-01", "2003-05"), aggregate="mean"),
            Condition("y2", self.levels.iloc[-2, 0] * np.exp(f[2]), "2003-05", level=True),
        ]
        return conditions, C, f

    def forecast(self, **options):
        paths = models.forecast(self.idata, self.STEPS, levels=self.levels, **options, **QUIET)
        return paths, np.hstack([pooled(paths["missing"]), pooled(paths["y"]).reshape(self.COUNT, -1)])


@pytest.mark.slow
@takes_gaps
@pytest.mark.parametrize(("form", "kept"), [*((form, 38) for form in FORMS[:-1]), ("reduced", 1)])
def test_conditions_inform_the_ragged_end(form, kept):
    """With the last date's parameters alone, as under keep_paths=False, the choice of draws does the rest."""
    case = Ragged(form, kept)
    conditions, C, f = case.conditions(sds := [-3.0, 2.0, 1.0] if kept > 1 else [1.0, 0.7, 1.0])
    paths, values = case.forecast(conditions=conditions)
    mean, covariance = conditioned(case.mean, case.covariance, C, f)
    own, effective = case.unknown, paths.attrs["effective_draws"]
    assert effective > 400
    assert_moments(values, mean[own], covariance[own][:, own], effective)

    whole = np.tile(case.mean, (case.COUNT, 1))
    whole[:, own] = values
    np.testing.assert_allclose(whole @ C.T - f, 0, atol=1e-8)
    figures = pooled(paths["aggregate"].sel(variable="y1").dropna("time"))
    np.testing.assert_allclose(figures[:, 0], f[0])
    logs = np.log(case.levels.iloc[-2, 0]) + whole.reshape(case.COUNT, -1, 3)[:, 39:, 2].cumsum(axis=1) / 100
    np.testing.assert_allclose(pooled(paths["level"])[..., 2], np.exp(logs[:, 1:]))

    nowcast = paths["nowcast"].isel(unpublished=paths["unpublished_variable"] == "y1")[..., -1]
    np.testing.assert_allclose(pooled(nowcast), whole[:, 1::3][:, 34:39] @ WEIGHTS["growth"])

    distance = (f - C @ case.mean) @ np.linalg.solve(C @ case.covariance @ C.T, f - C @ case.mean)
    assert stats.chi2.isf(paths.attrs["plausibility"], 3) == pytest.approx(distance, rel=0.1)
    np.testing.assert_allclose(paths["condition_rank"], stats.norm.cdf(sds), atol=2.25 / np.sqrt(case.COUNT))


@takes_gaps
def test_a_scenario_leaves_the_draws_and_the_ragged_end_as_they_are():
    case = Ragged("structural", 38)
    conditions, C, f = case.conditions([0.0, 0.0, 0.0])
    paths, values = case.forecast(conditions=conditions[0], shocks="y1")
    np.testing.assert_array_equal(paths["missing"], get_group(case.idata, "posterior")["missing"])
    np.testing.assert_allclose(values @ C[0, case.unknown], f[0])
    assert paths.attrs["plausibility"] > 0.9 and "source_draw" not in paths.coords


@pytest.mark.slow
@takes_gaps
def test_sparse_draws_and_a_stored_result_are_conditioned_alike(tmp_path):
    case = Ragged("reduced", 8)
    conditions = case.conditions([1.0, 0.0, -1.0])[0]
    case.idata["posterior_sparse"] = get_group(case.idata, "posterior").copy(deep=True)
    expected = case.forecast(conditions=conditions)[0]
    get_group(case.idata, "posterior")["beta"].values[:] = 0
    models.save(case.idata, tmp_path / "fit.nc")
    case.idata = models.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(case.forecast(conditions=conditions, group="posterior_sparse")[0], expected)


def test_dropped_draws_take_no_part():
    """The explosive draws alone would predict the condition."""
    design = var_design(var_data()[["rate"]], 1)
    sets = [{"beta": np.array([0.0, slope]), "log_variance": np.zeros((1, 1))} for slope in (0.9, 0.8, 1.1)]
    idata, last = build(design, sets, draws=1000), var_data()["rate"].iloc[-1]
    slopes = pooled(get_group(idata, "posterior")["beta"])[:, 1]
    paths = models.forecast(idata, 1, conditions=Condition("rate", 1.1 * last), drop_explosive=True, **QUIET)
    chosen, weights = (
        slopes[pooled(paths["source_draw"])],
        stats.norm.pdf((1.1 - slopes) * last) * (slopes < 1),
    )
    assert len(chosen) == np.sum(slopes < 1) and chosen.max() < 1
    assert np.mean(chosen == 0.9) == pytest.approx(np.average(slopes == 0.9, weights=weights), abs=0.03)


@takes_gaps
@pytest.mark.filterwarnings("ignore:'rate' .* treated as rounded")
@pytest.mark.parametrize(
    ("path", "repeats"), [([0.5] * 8, True), (np.linspace(0.3, 1.0, 8), True), ([0.5, 0.2, 0.33], False)]
)
def test_repeated_values_are_rounded_as_in_a_fit(path, repeats):
    draws = Draws(moving_model("structural", "stochastic")[0], "posterior")
    data = pd.DataFrame(draws.design.series, columns=draws.design.variables)
    longer = var_design(pd.concat([data, pd.DataFrame({"rate": path})], ignore_index=True), 2, known=Known())
    expected = detected_rounding(longer, {})[-1]
    assert expected.any() == repeats
    restricted = Restricted(draws, lambda own: read_conditions(own, Condition("rate", path), 8, {}))
    np.testing.assert_allclose(with_rounding(draws, restricted).rounding[-1], expected)
