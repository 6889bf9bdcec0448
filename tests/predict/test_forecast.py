import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from shrinkzoo import models
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.data import regression_design
from shrinkzoo.models.predict.explosive import has_large_root
from support.designs import var_design
from support.results import (
    FORMS,
    LAGS,
    NAMES,
    build,
    hand_recursion,
    known_var,
    moving_model,
    pooled,
    quarterly,
    simulate_plainly,
    var_data,
)


@pytest.mark.slow
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
@pytest.mark.parametrize("form", FORMS)
def test_means_and_covariances_match_the_hand_recursion(form, order):
    count = 20_000
    paths = models.forecast(known_var(form, order=order, draws=count // 2), 24, random_seed=1)
    y = pooled(paths["y"].sel(variable=NAMES))
    for step, (mean, covariance) in enumerate(hand_recursion(24)):
        white = np.linalg.solve(np.linalg.cholesky(covariance), (y[:, step] - mean).T)
        assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(count)
        assert np.abs(np.cov(white) - np.eye(3)).max() < 4.5 * np.sqrt(2 / count)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "volatility", "intercept"),
    [
        ("structural", "stochastic", True),
        ("structural", "constant", False),
        ("reduced", "random_walk", True),
        ("correlation", "random_walk", True),
        ("regression", "stochastic", True),
    ],
)
def test_moving_parameters_match_a_plain_simulation(form, volatility, intercept):
    idata, exog = moving_model(form, volatility, intercept=intercept, draws=10_000)
    ours = pooled(models.forecast(idata, 6, exog=exog, random_seed=1)["y"]).reshape(20_000, -1)
    plain = simulate_plainly(idata, exog[:6], 20_000, np.random.default_rng(2)).reshape(20_000, -1)
    assert stats.ks_2samp(ours, plain).pvalue.min() > 1e-4
    signs = np.random.default_rng(3).choice([-1, 1], (ours.shape[1], 5)) / plain.std(axis=0)[:, None]
    assert stats.ks_2samp(ours @ signs, plain @ signs).pvalue.min() > 1e-4


def test_each_equations_volatility_follows_its_own_law():
    idata, exog = moving_model("correlation", "stochastic", drift=0)
    posterior = get_group(idata, "posterior")
    posterior["volatility_scale"].values[...] = posterior["beta"].values[...] = 0
    moving = pooled(models.forecast(idata, 4, exog=exog, random_seed=1)["y"])
    mean, persistence = (pooled(posterior[f"volatility_{name}"]).copy() for name in ("mean", "persistence"))
    posterior["volatility_persistence"].values[...] = 1
    held = pooled(models.forecast(idata, 4, exog=exog, random_seed=1)["y"])
    gap = pooled(posterior["log_variance"])[:, -1] - mean
    for step in range(4):
        expected = (persistence ** (step + 1) - 1) * gap
        np.testing.assert_allclose(2 * np.log(moving / held)[:, step], expected)


def test_layout_and_future_dates():
    paths = models.forecast(known_var("reduced"), 3)
    assert paths["y"].sizes == {"chain": 2, "draw": 5, "time": 3, "variable": 3}
    assert list(paths.indexes["time"]) == list(pd.date_range("2005-01-01", periods=3, freq="QS"))
    idata, exog = moving_model("regression", "constant")
    assert models.forecast(idata, 3, exog=exog)["y"].dims == ("chain", "draw", "time")


def test_each_draw_is_forecast_from_its_own_parameters():
    idata = build(regression_design(var_data()["rate"]), {"beta": [0.0], "log_variance": [[-60.0]]})
    beta = get_group(idata, "posterior")["beta"]
    beta.values[...] = np.arange(10.0).reshape(2, 5, 1)
    idata["posterior_sparse"] = get_group(idata, "posterior").assign(beta=-beta)
    for group, sign in (("posterior", 1), ("posterior_sparse", -1)):
        y = models.forecast(idata, 1, group=group)["y"]
        np.testing.assert_allclose(y, sign * beta, atol=1e-9)


def test_a_longer_forecast_extends_a_shorter():
    idata, exog = moving_model("structural", "stochastic", draws=8000)
    short, long = (models.forecast(idata, steps, exog=exog, random_seed=1)["y"] for steps in (2, 5))
    xr.testing.assert_equal(short, long.isel(time=[0, 1]))


def test_two_scenarios_start_from_the_same_state():
    idata, exog = moving_model("structural", "stochastic")
    before = get_group(idata, "posterior").copy(deep=True)
    dearer = exog.copy()
    dearer.iloc[2:] += 5
    base, other, again = (models.forecast(idata, 4, exog=x, random_seed=1)["y"] for x in (exog, dearer, exog))
    xr.testing.assert_equal(base[:, :, :2], other[:, :, :2])
    assert (base[:, :, 2:] != other[:, :, 2:]).all()
    xr.testing.assert_equal(base, again)
    xr.testing.assert_identical(before, get_group(idata, "posterior"))


def test_exog_is_matched_by_name_and_date():
    idata, exog = moving_model("reduced", "constant")
    expected = models.forecast(idata, 4, exog=exog, random_seed=1)
    earlier = pd.concat([quarterly(np.full((60, 1), np.nan), ["oil"]), exog]).assign(other=1.0)
    for same in (
        earlier[["other", "oil"]],
        exog.to_period(),
        exog.to_numpy(),
        exog["oil"],
        {"oil": exog["oil"].tolist()},
    ):
        xr.testing.assert_equal(models.forecast(idata, 4, exog=same, random_seed=1), expected)


@pytest.mark.parametrize("form", ["regression", "reduced"])
def test_an_undated_exog_that_holds_the_fitted_rows_goes_on_after_them(form):
    idata, exog = moving_model(form, "constant")
    expected = models.forecast(idata, 4, exog=exog, random_seed=1)
    whole = 3 + 2 * np.random.default_rng(1).standard_normal((68, 1))
    earlier = np.vstack([np.ones((7, 1)), whole])
    for same in (whole, whole[:64].astype("float32"), earlier, pd.DataFrame({"oil": whole[:, 0]})):
        xr.testing.assert_allclose(models.forecast(idata, 4, exog=same, random_seed=1), expected, rtol=1e-4)
    with pytest.raises(ValueError, match="exog has 0 rows after the sample"):
        models.forecast(idata, 4, exog=whole[:60])
    with pytest.raises(ValueError, match="holds the fitted rows in more than one place"):
        models.forecast(idata, 4, exog=np.vstack([whole[:60], whole]))
    other = whole + (np.arange(68) == 30)[:, None]
    one, same = (models.forecast(idata, 4, exog=x, random_seed=1) for x in (other, other[:4]))
    xr.testing.assert_equal(one, same)


def test_rows_numbered_anew_and_seasonal_dummies_go_on_after_the_sample():
    y, exact = var_data()["rate"].to_numpy()[:30], {"beta": [0.0, 1.0], "log_variance": [[-60.0]]}
    trend, season = np.arange(50.0), 1.0 * (np.arange(50) % 4 == 3)
    for x, first in ((trend, 0), (trend, 10), (season, 0)):
        idata = build(regression_design(y, x[first : first + 30]), exact)
        for exog in (x, pd.Series(x)):
            paths = models.forecast(idata, 20 - first, exog=exog)["y"]
            np.testing.assert_allclose(paths[0, 0], x[first + 30 :], atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: None, "pass their values for the 4 periods from 2005-01-01"),
        (lambda x: x[:3], "3 rows after the sample"),
        (lambda x: x[1:], "starting with 2005-01-01"),
        (lambda x: x.shift(-40, freq="QS"), "starting with 2005-01-01"),
        (lambda x: x.rename(columns={"oil": "gas"}), r"lacks the columns \['oil'\]"),
        (lambda x: x.drop(x.index[2]).reindex(x.index), "'oil' of exog is missing at 2005-07-01"),
    ],
)
def test_bad_exog_is_refused(change, message):
    idata, exog = moving_model("reduced", "constant")
    with pytest.raises(ValueError, match=message):
        models.forecast(idata, 4, exog=change(exog))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 0}, "steps must be at least 1"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"exog": [[1.0]]}, "no exogenous regressors"),
        ({"group": "posterior_sparse"}, "sparsify.savs"),
        ({"group": "observed_data"}, "has no beta"),
        ({"transformations": {"rate": 2}}, "needs levels"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        models.forecast(known_var("reduced"), **{"steps": 1} | arguments)


@pytest.mark.parametrize("form", FORMS)
def test_explosive_draws_are_reported_and_dropped_only_on_request(form):
    idata = known_var(form)
    wild = get_group(known_var(form, lags=2 * LAGS), "posterior")["beta"]
    get_group(idata, "posterior")["beta"].values[1, :3] = wild[1, :3]
    with pytest.warns(UserWarning, match="explosive"):
        everything = models.forecast(idata, 3, random_seed=1)
    stable = models.forecast(idata, 3, drop_explosive=True, random_seed=1)
    assert everything.attrs["explosive_share"] == pytest.approx(0.3) == stable.attrs["explosive_share"]
    assert stable["y"].sizes == {"chain": 1, "draw": 7, "time": 3, "variable": 3}
    np.testing.assert_array_equal(stable["y"][0], np.delete(pooled(everything["y"]), [5, 6, 7], axis=0))
    with pytest.raises(ValueError, match="Every draw is explosive"):
        models.forecast(known_var(form, lags=2 * LAGS), 3, drop_explosive=True)


def test_a_unit_root_is_not_explosive():
    walk = known_var("structural", lags=np.array([np.eye(3), np.zeros((3, 3))]))
    assert models.forecast(walk, 1).attrs["explosive_share"] == 0


@given(st.integers(1, 4), st.integers(1, 3), st.integers(0, 2**32))
def test_squaring_agrees_with_eigenvalues(size, lags, seed):
    slopes = np.random.default_rng(seed).normal(0, 0.8 / np.sqrt(size * lags), (200, size, size * lags))
    below = np.eye(size * (lags - 1), size * lags)
    radius = np.array([np.abs(np.linalg.eigvals(np.vstack([top, below]))).max() for top in slopes])
    np.testing.assert_array_equal(has_large_root(slopes), radius > 1 + 1e-6)


TRANSFORMS = {
    1: lambda x: x,
    2: lambda x: x.diff(),
    3: lambda x: x.diff().diff(),
    4: np.log,
    5: lambda x: np.log(x).diff(),
    6: lambda x: np.log(x).diff().diff(),
    7: lambda x: x.pct_change().diff(),
    "growth": lambda x: x.pct_change(),
}


def fitted_to(series):
    design = var_design(series.dropna(), 1, form="conjugate")
    return build(design, {"beta": np.zeros(len(design.labels)), "precision": np.eye(3)})


@pytest.mark.parametrize("code", TRANSFORMS)
def test_transforming_the_forecast_levels_gives_the_forecast_back(code):
    raw = 100 * np.exp(var_data().cumsum() / 1000)
    paths = models.forecast(fitted_to(400 * TRANSFORMS[code](raw[:-3])), 5, levels=raw[["rate", "output"]])
    draw = paths.isel(chain=1, draw=2)
    extended = pd.concat([raw[:-3], draw["level"].to_pandas()])[["rate", "output"]]
    expected = draw["y"].sel(variable=["rate", "output"])
    np.testing.assert_allclose(400 * TRANSFORMS[code](extended)[-5:], expected, atol=1e-8)
    assert paths["level"].sel(variable="S&P 500").isnull().all()


def test_rounded_series_need_their_transformation_and_it_is_checked():
    raw = 100 * np.exp(var_data().cumsum() / 1000)
    idata, rate = fitted_to((400 * np.log(raw).diff()).round(2)), raw[["rate"]]
    with pytest.raises(ValueError, match="No transformation turns column 'rate'"):
        models.forecast(idata, 1, levels=rate)
    with pytest.raises(ValueError, match="Check the code and the factor"):
        models.forecast(idata, 1, levels=rate, transformations={"rate": (5, 100)})
    with pytest.raises(ValueError, match="must hold the last fitted date, 2004-10-01"):
        models.forecast(idata, 1, levels=rate[:-1])
    paths = models.forecast(idata, 1, levels=rate, transformations={"rate": (5, 400)}).sel(variable="rate")
    np.testing.assert_allclose(paths["level"], raw["rate"].iloc[-1] * np.exp(paths["y"] / 400))


def test_levels_are_recognised_under_other_names():
    idata, levels = (
        fitted_to(models.datasets.us_macro()),
        models.datasets.us_macro(series="all", transform=False),
    )
    paths = models.forecast(idata, 2, levels=levels).sel(variable="inflation")
    np.testing.assert_allclose(
        paths["level"], levels["cpi"].iloc[-1] * np.exp(paths["y"].cumsum("time") / 400)
    )
    with pytest.raises(ValueError, match="No column of levels"):
        models.forecast(idata, 2, levels=levels[["m1"]])
