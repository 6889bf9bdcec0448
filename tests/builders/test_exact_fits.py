"""Data that a model can fit exactly, at all dates or at some."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from shrinkzoo import models
from shrinkzoo.models.builders.rounding import detected_rounding
from shrinkzoo.models.data.identities import check_identities, rough_error_sds
from support import shared_file
from support.designs import var_design
from support.fits import fit, small_data

BUILDERS = {form: partial(models.var, form=form) for form in ("structural", "reduced", "correlation")}
BUILDERS["conjugate"] = models.conjugate_var
DATA = small_data(120)
WALK = 5 + np.random.default_rng(1).normal(0, 0.15, 300).cumsum()


def added_sd(y):
    with warnings.catch_warnings(action="ignore"):
        variance = detected_rounding(var_design(y, 2), {})
    return np.sqrt(variance.min())


@pytest.mark.parametrize("form", BUILDERS)
@pytest.mark.parametrize(
    ("series", "terms"),
    [
        (1e-4 * DATA["a"] - 2e-4 * DATA["c"] + 7, "'a', 'c'"),
        (DATA["b"].cumsum(), "'d.L1', 'b'"),
        (DATA["a"].shift(2).fillna(0), "'a.L2'"),
    ],
    ids=["spread", "stock and flow", "lag"],
)
def test_an_identity_is_refused_with_its_terms(form, series, terms):
    with pytest.raises(ValueError, match=rf"^'d' is an exact linear combination of {terms}\. "):
        BUILDERS[form](DATA.assign(d=series), 2)


def test_an_identity_is_refused_in_a_regression_and_among_more_regressors_than_dates():
    with pytest.raises(ValueError, match="'y' is an exact linear combination of 'a', 'b'"):
        models.tvp_regression((DATA["a"] - DATA["b"]).mask(DATA["c"] > 20), DATA)
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 12)))
    assert check_identities(var_design(wide, 4)) == {}
    with pytest.raises(ValueError, match="'y12' is an exact linear combination of 'y2', 'y7'"):
        models.var(np.column_stack([wide, wide[2] + wide[7]]), 4)


@pytest.mark.slow
@pytest.mark.parametrize("form", BUILDERS)
@pytest.mark.parametrize(
    ("error", "extent"),
    [
        (1e-3 * np.sin(np.arange(120) ** 2), "up to 0.0002 times"),
        (np.where(np.arange(120) % 10 == 5, np.arange(120) / 100, 0), "at 106 of 118 dates"),
        (np.where(np.arange(120) < 75, np.sin(np.arange(120) ** 2), 0), "at 45 of 118 dates"),
    ],
    ids=["rounded", "at most dates", "over a stretch"],
)
def test_a_near_identity_is_named(form, error, extent):
    with pytest.warns(UserWarning, match=f"'d' is nearly an identity: .* of 'a', 'b' {extent}") as caught:
        BUILDERS[form](DATA.assign(d=DATA["a"] - DATA["b"] + error), 2)
    assert len(caught) == 1


def test_an_identity_that_fails_at_a_few_dates_has_the_error_of_its_rounding():
    data = DATA.assign(d=DATA["a"] - DATA["b"] + 0.01 * (np.arange(120) % 20 == 7))
    with pytest.warns(UserWarning, match="nearly an identity"):
        idata = fit(models.var(data, 1), draws=100, tune=300)
    known = idata["constant_data"]["rounding_variance"]
    np.testing.assert_allclose(known.max("time") ** 0.5, [0, 0, 0, 0.01 / 12**0.5], rtol=0.3)
    y = models.forecast(idata, 1, random_seed=1)["y"].to_numpy()
    assert 1e-3 < stats.iqr(y[..., 3] - y[..., 0] + y[..., 1]) < 0.02


@pytest.mark.filterwarnings("error")
def test_ordinary_data_get_no_warning():
    for data in (DATA, models.datasets.us_macro(), DATA.cumsum(), small_data(8)):
        models.var(data, 2)
    assert added_sd(WALK) == 0


@pytest.mark.slow
@given(st.sampled_from([0.01, 0.1, 0.25]), st.floats(-4, 6), st.floats(-100, 100), st.booleans())
def test_a_grid_has_the_variance_of_rounding_in_any_units(step, exponent, origin, differenced):
    y, unit = (WALK / step).round() * step, 10.0**exponent
    y = np.diff(y) if differenced else y
    assert added_sd(unit * (y + origin)) == pytest.approx(unit * step / 12**0.5, rel=1e-6)


def test_sticky_and_interpolated_series_are_rounded_to_a_typical_move():
    sticky, kinks = np.repeat(WALK[:100], 3), np.interp(np.arange(297) / 4, np.arange(75), WALK[:75])
    assert added_sd(sticky) == pytest.approx(np.median(np.abs(np.diff(WALK[:100]))) / 12**0.5, rel=0.05)
    assert added_sd(kinks) == pytest.approx(np.median(np.abs(np.diff(WALK[:75], 2))) / 4 / 12**0.5, rel=0.05)


def test_values_that_differ_by_noise_alone_are_tied():
    y = (4 * WALK).round() / 4 + 1e-6 * np.random.default_rng(0).normal(size=300)
    assert added_sd(y) == pytest.approx(0.25 / 12**0.5, rel=1e-3)
    assert added_sd(np.random.default_rng(0).standard_t(2, 20_000)) == 0


def test_a_coarser_stretch_has_its_own_step_and_missing_dates_their_neighbours():
    y = np.r_[(50 * WALK[:200]).round() / 50, (4 * WALK[200:]).round() / 4]
    y = np.r_[np.repeat(y[:200:2], 2) / 10, y[200:]]
    y[[50, 250]] = np.nan
    with pytest.warns(UserWarning, match="in forecasts its standard deviation is 0.072"):
        sd = np.sqrt(models.regression(y)._shrinkzoo.rounding[:, 0])
    assert (sd[:185] < 0.02).all() and (sd[:185] > 0).all()
    np.testing.assert_allclose(sd[215:], 0.25 / 12**0.5)


def test_one_jump_adds_no_more_than_the_error():
    y = np.repeat([0.0, 1.0], 50)
    design = var_design(y, 2)
    assert added_sd(y) == pytest.approx((rough_error_sds(design) * design.y_scale)[0])
    assert added_sd(y) == pytest.approx(0.1, rel=0.05)


def test_a_stated_rounding_covers_long_runs_alone():
    y = np.r_[WALK[:20], [4.0] * 5, WALK[20:40], [6.0] * 4]
    with pytest.warns(UserWarning, match="5 or more dates in a row"):
        known = fit(models.regression(y, rounding=0.2))["constant_data"]["rounding_variance"]
    np.testing.assert_allclose(known, (y == 4) * 0.04 * y.var(ddof=1))
    for options in ({"rounding": 0}, {"volatility": models.ConstantVariance()}):
        assert not models.regression(y, **options)._shrinkzoo.rounding.any()


@pytest.mark.slow
@pytest.mark.parametrize("builder", [models.var, models.tvp_var])
def test_a_stepped_rate_has_sensible_bands_that_hold_its_rounding(builder):
    rate = np.maximum((4 * WALK).round() / 4, 3.5)
    rate = pd.Series(np.r_[rate, [rate[-1]] * 30], name="rate")
    with pytest.warns(UserWarning, match="'rate' stays at one value .* deviation is 0.072"):
        idata = fit(builder(rate, 2), draws=500, tune=500)
    y = models.forecast(idata, 12, random_seed=1)["y"]
    first, last = np.diff(y.quantile([0.05, 0.95], ["chain", "draw"]), axis=0)[0, [0, -1], 0]
    assert 0.9 < first / (3.29 * 0.25 / 12**0.5) < 1.6
    assert last < 2 * rate.diff(12).abs().max()
    score = models.log_predictive_density(idata, rate[-1:].to_numpy(), random_seed=1)["joint"].item()
    highest = stats.norm.logpdf(0, scale=0.25 / 12**0.5)
    assert highest - 0.4 < score < highest
    impact = models.impulse_responses(idata, 0).item(0) ** 2
    assert impact == pytest.approx(np.exp(idata["posterior"]["log_variance"][0, 0, -1, 0]) + 0.25**2 / 12)


@pytest.mark.slow
def test_the_oil_price_with_its_flat_years():
    oil = 100 * models.datasets.read_fred(
        shared_file("data/fred-md.csv"), series=["OILPRICEx"], transform={"OILPRICEx": 5}
    )
    with pytest.warns(UserWarning, match="'OILPRICEx' stays at one value"):
        idata = fit(models.var(oil.loc[:"2019"], 2), draws=500, tune=500)
    low, high = np.quantile(models.forecast(idata, 12, random_seed=1)["y"][:, :, -1], [0.01, 0.99])
    assert -85 < low < -15 and 15 < high < 85  # The largest change of a month was 85.
