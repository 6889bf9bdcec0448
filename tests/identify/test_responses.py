import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.var_model import VARProcess

from shrinkzoo import models
from shrinkzoo.models.data import regression_design
from support.designs import var_design
from support.results import (
    COVARIANCE,
    FORMS,
    INTERCEPT,
    LAGS,
    NAMES,
    build,
    known_parameters,
    known_var,
    moving_model,
    pooled,
    var_data,
    varied_var,
)


def least_squares(form, data):
    fit = VAR(data).fit(2)
    parameters = known_parameters(form, fit.params.to_numpy().T, fit.sigma_u.to_numpy())
    return fit, build(var_design(data, 2, form=form), parameters)


@pytest.mark.parametrize("order", [NAMES, [NAMES[2], NAMES[0], NAMES[1]]])
@pytest.mark.parametrize("form", FORMS)
def test_responses_and_decompositions_match_statsmodels(form, order):
    data = var_data()
    fit, reordered = least_squares(form, data[order])
    _, original = least_squares(form, data)
    cell = {"chain": 1, "draw": 3, "variable": order, "shock": order}
    for idata, identification in ((reordered, None), (original, order)):
        responses = models.impulse_responses(idata, 24, order=identification).sel(cell)
        np.testing.assert_allclose(responses, fit.irf(24).orth_irfs, atol=1e-11)
        shares = models.variance_decomposition(idata, 24, order=identification).sel(cell)
        np.testing.assert_allclose(shares, fit.fevd(24).decomp.swapaxes(0, 1), atol=1e-11)


@pytest.mark.parametrize(
    ("form", "dates"), [*((form, None) for form in FORMS), ("structural", 3), ("reduced", 3)]
)
def test_each_draw_and_date_has_its_own_dynamics(form, dates):
    idata, truth = varied_var(form, dates=dates)
    time = list(var_data().index[-(dates or 1) :])
    reduced = models.reduced_form(idata, time=time)
    responses = pooled(models.impulse_responses(idata, 5, time=time))
    units = pooled(models.impulse_responses(idata, 5, time=time, scale="unit"))
    shares = pooled(models.variance_decomposition(idata, 6, time=time))
    for place in np.ndindex(len(truth), len(time)):
        intercept, lags, covariance = truth[place[0]][place[1]]
        for name, value in (("intercept", intercept), ("lag_matrices", lags), ("covariance", covariance)):
            np.testing.assert_allclose(pooled(reduced[name])[place], value)
        expected = VARProcess(lags, None, covariance).orth_ma_rep(5)
        np.testing.assert_allclose(responses[place], expected, atol=1e-12)
        np.testing.assert_allclose(units[place], expected / np.diag(expected[0]), atol=1e-12)
        variance = (expected**2).cumsum(axis=0)
        np.testing.assert_allclose(shares[place], variance / variance.sum(axis=2, keepdims=True), atol=1e-12)


def test_horizons_lags_and_dates_are_labelled():
    idata, _ = varied_var("structural", dates=5)
    responses = models.impulse_responses(idata, 2, time=slice("2003Q4", "2004Q3", 2), scale="unit")
    assert responses["horizon"].data.tolist() == [0, 1, 2]
    assert (responses.name, responses.attrs) == ("response", {"scale": "unit", "effective_draws": 6})
    assert list(responses.indexes["time"]) == list(pd.to_datetime(["2003-10-01", "2004-04-01"]))
    assert models.impulse_responses(idata, 0).sizes["horizon"] == 1
    assert models.impulse_responses(idata).sizes["horizon"] == 21
    assert models.variance_decomposition(idata)["horizon"].data.tolist() == list(range(1, 21))
    assert models.reduced_form(idata)["lag"].data.tolist() == [1, 2]
    assert models.reduced_form(fading()[0], time=slice(None, "1991Q1")).sizes["time"] == 3


@pytest.mark.parametrize("draws", [1, 5])
@pytest.mark.parametrize("form", FORMS)
def test_reduced_form_recovers_the_known_var(form, draws):
    reduced = models.reduced_form(known_var(form, order=(1, 2, 0), draws=draws))
    reduced = reduced.sel(chain=0, draw=0, variable=NAMES, variable_2=NAMES)
    np.testing.assert_allclose(reduced["lag_matrices"], LAGS, atol=1e-12)
    np.testing.assert_allclose(reduced["intercept"], INTERCEPT)
    np.testing.assert_allclose(reduced["covariance"], COVARIANCE)


@pytest.mark.parametrize("form", FORMS)
def test_units_of_1e9_beside_1e_minus_6_change_only_the_units(form):
    units = np.array([1e-6, 1e9, 1.0])
    slopes = np.hstack([INTERCEPT[:, None], *LAGS])
    plain = known_parameters(form, slopes, COVARIANCE)
    design = var_design(var_data() * units, 2, form=form)
    columns = np.concatenate([[1], units, units, units])
    scaled = plain | {"beta": plain["beta"] * units[design.equation_index] / columns[design.column_index]}
    if form == "conjugate":
        scaled["precision"] = plain["precision"] / np.outer(units, units)
    else:
        scaled["log_variance"] = plain["log_variance"] + 2 * np.log(units)
    if form == "factor":
        scaled["loading"] = plain["loading"] * units[:, None]
    order = NAMES[::-1]
    ours = models.impulse_responses(build(design, scaled), 8, order=order) / units[:, None]
    np.testing.assert_allclose(ours, models.impulse_responses(known_var(form), 8, order=order), atol=1e-10)


def test_exogenous_coefficients_without_an_intercept():
    reduced, structural = (
        models.reduced_form(moving_model(form, "constant", intercept=False)[0]) for form in FORMS[1::-1]
    )
    assert (structural["intercept"] == 0).all()
    assert structural["exog"].sizes == {"chain": 2, "draw": 5, "variable": 3, "regressor": 1}
    design = var_design(var_data() * [1, 30, 0.1], 2, form="conjugate", intercept=False)
    oil = 3 + 2 * np.random.default_rng(1).standard_normal(60)[2:]
    expected = np.linalg.lstsq(np.column_stack([oil, design.X]), design.y, rcond=None)[0][0]
    for form in (reduced, structural):
        np.testing.assert_allclose(form["exog"][0, 0, :, 0], expected)


def fading():
    """A TVP-VAR whose lag matrices and covariance are the known ones times a factor that grows to one."""
    design = var_design(var_data(), 2)
    factors = np.linspace(0.1, 1, len(design.time))
    slopes = np.hstack([INTERCEPT[:, None], *LAGS])
    dates = [known_parameters("structural", f * slopes, f * COVARIANCE) for f in factors]
    paths = {name: np.vstack([date[name] for date in dates]) for name in ("beta", "log_variance")}
    return build(design, paths | {"sqrt_theta": paths["beta"][0]}, volatility="random_walk"), factors


def test_any_date_of_a_tvp_var():
    idata, factors = fading()
    everywhere = models.reduced_form(idata, time="all").isel(chain=0, draw=0)
    np.testing.assert_allclose(everywhere["covariance"], factors[:, None, None] * COVARIANCE)
    for label in (
        "1991Q1",
        "1991-01-01",
        pd.Timestamp("1991-01-01"),
        pd.Period("1991Q1"),
        everywhere["time"][2],
    ):
        responses = models.impulse_responses(idata, 1, time=label)[0, 0]
        impact = np.linalg.cholesky(factors[2] * COVARIANCE)
        np.testing.assert_allclose(responses, [impact, factors[2] * LAGS[0] @ impact], atol=1e-12)
    several = models.variance_decomposition(idata, 3, time=slice("2004Q2", None))
    assert several.dims == ("chain", "draw", "time", "horizon", "variable", "shock")
    assert several.sizes["time"] == 3
    np.testing.assert_allclose(several.isel(time=-1), models.variance_decomposition(idata, 3))


def test_unit_shocks_and_subsets():
    idata, subset = known_var("reduced"), {"variables": ["rate", "output"], "shocks": "S&P 500"}
    full = models.impulse_responses(idata, 4).sel(variable=["rate", "output", "S&P 500"], shock=["S&P 500"])
    unit = models.impulse_responses(idata, 4, scale="unit", **subset)
    np.testing.assert_allclose(unit, full[:, :, :, :2] / full[0, 0, 0, 2, 0].item())
    shares = models.variance_decomposition(idata, 4).sel(variable=["rate", "output"], shock=["S&P 500"])
    np.testing.assert_allclose(models.variance_decomposition(idata, 4, **subset), shares)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": "1995Q1"}, "keep_paths=True"),
        ({"time": "2030Q1"}, "matches none of the dates, which run from 1990-07-01 to 2004-10-01"),
        ({"time": "1995"}, "matches 4 of the dates"),
        ({"time": "soon"}, "matches none"),
        ({"time": 3}, "matches none"),
        ({"time": []}, "holds no date"),
        ({"order": NAMES[:2]}, r"lacks \['rate'\]"),
        ({"shocks": "oil"}, "shocks names 'oil'"),
        ({"scale": "percent"}, "scale must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        models.impulse_responses(moving_model("structural", "stochastic")[0], **arguments)


def test_a_regression_has_no_responses():
    idata = build(regression_design(var_data()["rate"]), {"beta": [0.0], "log_variance": [[0.0]]})
    with pytest.raises(ValueError, match="needs a VAR"):
        models.impulse_responses(idata)
