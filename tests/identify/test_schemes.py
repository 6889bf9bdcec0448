"""Every scheme against its definition, and on data whose shocks are known."""

from contextlib import nullcontext
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from shrinkzoo import models
from shrinkzoo.models.predict.identification import Identification
from support.fits import fit
from support.gaps import takes_gaps
from support.results import (
    COVARIANCE,
    FORMS,
    INTERCEPT,
    LAGS,
    NAMES,
    kinds_of,
    known_var,
    pooled,
    var_data,
    varied_var,
)
from support.schemes import QUIET, SCHEMES, moving_averages

DRAWS = ("chain", "draw")
DATES = {"structural": 2, "reduced": 2, "correlation": None, "factor": None, "conjugate": None}


def test_every_scheme_has_a_row():
    assert {kind.__name__ for kind in Identification.__subclasses__()} == set(SCHEMES)


def each_draw(form, scheme, **options):
    """The responses (horizon, M, shocks) at an early date, with the true lags and covariance."""
    dates = DATES[form]
    idata, truth = varied_var(form, dates=dates)
    found = models.impulse_responses(idata, 300, time="2004Q3", identification=scheme, **QUIET, **options)
    for responses, kind in zip(pooled(found), kinds_of(6, 6), strict=True):
        yield responses, *truth[kind][0][1:]


@pytest.mark.parametrize("form", FORMS)
def test_long_run_shocks_are_recursive_in_their_sums(form):
    for summed, _, errors in each_draw(form, SCHEMES["LongRun"], cumulative=True):
        np.testing.assert_allclose(summed[0] @ summed[0].T, errors, atol=1e-10)
        lasting = summed[-1][[2, 0, 1]]
        np.testing.assert_allclose(np.triu(lasting, 1), 0, atol=1e-9)
        assert (lasting.diagonal() > 0).all()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cumulative", [False, True])
def test_no_shock_has_a_larger_share_than_the_max_share_one(form, cumulative):
    others = np.random.default_rng(0).normal(size=(3, 20_000))
    for responses, lags, errors in each_draw(
        form, models.MaxShare("rate", 6, cumulative=cumulative), cumulative=cumulative
    ):
        effects = (
            moving_averages(lags, 5)[:, 2]
            @ np.linalg.cholesky(errors)
            @ (others / np.linalg.norm(others, axis=0))
        )
        best = ((effects.cumsum(axis=0) if cumulative else effects) ** 2).sum(axis=0).max()
        assert best <= (responses[:6, 2] ** 2).sum() < 1.002 * best
        assert responses[:6, 2].sum() > 0


@pytest.mark.parametrize("form", FORMS)
def test_generalised_responses_and_connectedness_follow_their_formulas(form):
    idata, _ = varied_var(form, dates=DATES[form])
    found = models.connectedness(idata, steps=7, time=["2004Q3", "2004Q4"])
    assert found["share"].dims == (*DRAWS, "time", "variable", "source")
    for s, (responses, lags, errors) in enumerate(each_draw(form, models.Generalized())):
        expected = moving_averages(lags, 6) @ errors / np.sqrt(errors.diagonal())
        np.testing.assert_allclose(responses[:7], expected, atol=1e-10)
        shares = 100 * (expected**2).sum(axis=0) / (expected**2).sum(axis=(0, 2))[:, None]
        off = shares - np.diag(shares.diagonal())
        taken, given = off.sum(axis=1), off.sum(axis=0)
        figures = {
            "share": shares,
            "from_others": taken,
            "to_others": given,
            "net": given - taken,
            "total": off.sum() / 3,
        }
        for name, values in figures.items():
            np.testing.assert_allclose(pooled(found[name])[s, 0], values, atol=1e-9)


@pytest.mark.parametrize("name", SCHEMES)
def test_shares_and_unit_shocks_follow_from_the_same_responses(name):
    idata, options = known_var("reduced", draws=100), {"identification": SCHEMES[name], **QUIET}
    responses = models.impulse_responses(idata, 4, cumulative="output", **options)
    averages = moving_averages(LAGS, 4)
    averages[:, 0] = averages[:, 0].cumsum(axis=0)
    np.testing.assert_allclose(pooled(responses), averages @ pooled(responses)[:, :1], atol=1e-10)
    variances = (averages @ COVARIANCE @ averages.mT).diagonal(axis1=1, axis2=2).cumsum(axis=0)
    shares = models.variance_decomposition(idata, 5, cumulative=["output"], **options)
    expected = (responses**2).cumsum("horizon") / variances[..., None]
    # An instrument's shock has an estimated size, and this one explains nearly all of the rate.
    np.testing.assert_allclose(shares, expected.clip(max=1) if name == "Instrument" else expected, atol=1e-10)
    assert shares.attrs["effective_draws"] > 100
    shock, own = {"Signs": ("policy", "rate"), "LongRun": ("b", "output")}.get(
        name, [responses["shock"].data[-1]] * 2
    )
    unit = models.impulse_responses(idata, 4, cumulative="output", scale="unit", shocks=shock, **options)
    responses = responses.sel(shock=[shock])
    np.testing.assert_allclose(unit, responses / responses.sel(horizon=0, variable=own, drop=True))


def test_draws_without_a_long_run_are_left_out_with_a_warning():
    idata = known_var("conjugate", draws=50)
    beta = idata["posterior"]["beta"].to_numpy()
    beta[1, :10, 1] = 3.0
    with pytest.warns(UserWarning, match="10% of the draws are left out, as each has a unit root"):
        found = models.impulse_responses(idata, 2, identification=models.LongRun())
    assert found.attrs["effective_draws"] == 90 and set(pooled(found["source_draw"])) == {
        *range(50),
        *range(60, 100),
    }
    with pytest.warns(UserWarning, match="10% of the draws are left out"):
        scheme = models.Signs({"a": {"rate": "+"}}, long_run={"a": "output"})
        found = models.impulse_responses(idata, 2, identification=scheme, **QUIET)
    assert not set(pooled(found["source_draw"])) & set(range(50, 60))
    walks = known_var("conjugate", lags=[np.eye(3), np.zeros((3, 3))])
    with pytest.raises(ValueError, match="Every draw has a unit root"):
        models.impulse_responses(walks, identification=models.LongRun())
    with pytest.raises(ValueError, match="In 100% of the draws the VAR has a unit root"):
        scheme = models.Signs({"a": {"rate": "+"}}, long_run={"a": "output"}, rotations=10)
        models.impulse_responses(walks, identification=scheme, **QUIET)


def true_errors(data):
    y = data.to_numpy()
    return pd.DataFrame(y[2:] - INTERCEPT - y[1:-1] @ LAGS[0].T - y[:-2] @ LAGS[1].T, data.index[2:], NAMES)


def test_the_first_stage_is_that_of_statsmodels_and_a_weak_one_is_named():
    errors, noise = true_errors(var_data()), np.random.default_rng(0).normal(size=58)
    for size in (0.2, 30):
        z = (5 + errors["rate"] + size * noise)[8:].mask(np.arange(50) == 7)
        scheme = models.Instrument(z.to_period("Q"), "rate")
        with pytest.warns(UserWarning, match="The instrument is weak") if size > 1 else nullcontext():
            attrs = models.impulse_responses(known_var("structural"), identification=scheme).attrs
        stage = sm.OLS(errors["rate"][8:], sm.add_constant(z), missing="drop")
        expected = [stage.fit().fvalue, stage.fit(cov_type="HC0").fvalue, stage.fit().rsquared]
        np.testing.assert_allclose(
            [attrs[f"first_stage_{name}"] for name in ("f", "robust_f", "r2")], expected
        )


def test_the_bands_carry_the_noise_of_the_instrument():
    """The parameters are known, so all the spread is the instrument's: that of instrumental variables."""
    data = var_data(600)
    errors = true_errors(data)
    z = (errors["rate"] + errors["output"] / 2 + np.random.default_rng(0).normal(size=598))[200:]
    idata, options = known_var("conjugate", data=data, draws=1000), {"scale": "unit", **QUIET}
    found = models.impulse_responses(idata, 0, identification=models.Instrument(z, "rate"), **options)
    undated = models.Instrument(z.reindex(data.index).to_numpy(), "rate")
    np.testing.assert_array_equal(
        found, models.impulse_responses(idata, 0, identification=undated, **options)
    )
    z, errors = z - z.mean(), errors[200:] - errors[200:].mean()
    slope = z @ errors["output"] / (z @ errors["rate"])
    error = np.linalg.norm(z * (errors["output"] - slope * errors["rate"])) / (z @ errors["rate"])
    assert found.sel(variable="output").median() == pytest.approx(slope, abs=0.1 * error)
    assert found.sel(variable="output").std() == pytest.approx(error, rel=0.1)


@takes_gaps
def test_an_instrument_leaves_out_the_dates_whose_errors_were_drawn_without_it():
    data = var_data(700)
    errors = true_errors(data)
    # The truth is against the errors' correlation, toward which drawn values would pull it.
    scheme = models.Instrument(errors["S&P 500"] - 1.5 * errors["output"], "S&P 500")
    impact = COVARIANCE @ [-1.5, 1, 0]
    late = fit(models.var(data.assign(output=data["output"][400:]), 2, volatility=models.ConstantVariance()))
    with pytest.warns(
        UserWarning, match="leaves out 398 of the instrument's dates, as a series such as 'output'"
    ):
        found = models.impulse_responses(late, 0, identification=scheme, scale="unit", **QUIET)
    assert found.sel(variable="output").median() == pytest.approx(impact[0] / impact[1], abs=0.25)
    annual = data.assign(output=data["output"].rolling(4).mean()[3::4])
    with pytest.raises(ValueError, match="Fit all series at one frequency"):
        models.impulse_responses(
            fit(models.var(annual, 1, aggregate={"output": "mean"})), identification=scheme
        )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: models.Instrument(var_data()["rate"].resample("MS").ffill(), "rate"), "are 1 month apart"),
        (lambda: models.Instrument(var_data()["rate"][::4], "rate"), "are 1 year apart"),
        (lambda: models.Instrument(var_data()["rate"].to_period("Q-JAN"), "rate"), "frequency and dates"),
        (lambda: models.Instrument(var_data()["rate"].reset_index(drop=True), "rate"), "has 0 values"),
        (lambda: models.Instrument(var_data()["rate"][:9], "rate"), "7 values at the fitted dates"),
        (lambda: models.Instrument(np.arange(50.0), "rate"), "needs the data's 60 rows"),
        (lambda: models.Instrument(np.ones(60), "rate"), "is constant"),
        (lambda: models.Instrument(var_data(), "rate"), "must be one series"),
        (lambda: models.Instrument(var_data()["rate"], "gs1"), "Instrument names 'gs1'"),
        (lambda: models.MaxShare("gdp"), "MaxShare names 'gdp'"),
        (lambda: models.MaxShare("rate", 0), "horizon must be at least 1"),
        (lambda: models.LongRun(["rate"]), "order must list every variable"),
        (lambda: models.LongRun(names=["a", "b"]), "one for each of the 3 shocks"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_scheme_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        models.impulse_responses(known_var("reduced"), identification=make())


def test_arguments_that_do_not_go_with_a_scheme_are_refused():
    with pytest.raises(ValueError, match="order is for recursive"):
        models.impulse_responses(known_var("reduced"), order=NAMES, identification=models.LongRun())
    with pytest.raises(ValueError, match="needs a sign on impact for the shock 'late'"):
        models.impulse_responses(
            known_var("reduced"), scale="unit", identification=models.Signs({"late": {"rate": "+"}}, 2)
        )


# Shock 0 alone has a lasting effect on the sum of the first variable, and explains nearly all of its
# variance. Shock 1 has no impact on the last.
TRUE_LAGS = np.array([[0.6, 0.1, 0.0], [0.2, 0.3, -0.2], [0.1, 0.3, 0.4]])
_LASTING = np.linalg.inv(np.eye(3) - TRUE_LAGS)[0]
IMPACT = np.array([[2.0, 0.0, 0.0], [0.8, 1.0, -0.7], [-0.5, 0.0, 1.0]])
IMPACT[0, 1:] = -(_LASTING[1:] @ IMPACT[1:, 1:]) / _LASTING[0]


@cache
def simulated():
    shocks = np.random.default_rng(0).normal(size=(1500, 3))
    shocks[[300, 600, 900]] = [[0.1, 0.1, 4.0], [4.0, 0.0, -0.2], [-3.0, 3.0, 0.3]]
    y = np.zeros(shocks.shape)
    for t in range(1, len(y)):
        y[t] = 1 + TRUE_LAGS @ y[t - 1] + IMPACT @ shocks[t]
    model = models.var(
        pd.DataFrame(y, columns=list("abc")), 1, prior=models.Ridge(1.0), volatility=models.ConstantVariance()
    )
    return fit(model, draws=100, log_likelihood=False), shocks


def known_schemes(shocks):
    signs = {
        "one": {"a": "+", "b": "+", "c": "-"},
        "two": {"b": "+", "c": "0"},
        "three": {"b": "-", "c": "+"},
    }
    story = models.Narrative("three", 300, sign="+", variable="c", exceeds="sum")
    return {
        "zeros": (models.Signs(signs, long_run={"two": "a", "three": "a"}), [0, 1, 2], 0.99),
        "signs and a narrative": (models.Signs({"three": signs["three"]}, narratives=story), [2], 0.9),
        "long run": (models.LongRun(), [0], 0.99),
        "instrument": (
            models.Instrument(shocks[:, 1] + np.random.default_rng(1).normal(size=1500), "b"),
            [1],
            0.99,
        ),
        "max share": (models.MaxShare("a", 40, cumulative=True), [0], 0.99),
    }


@pytest.mark.slow
@pytest.mark.parametrize("case", known_schemes(np.zeros((1500, 3))))
def test_known_shocks_are_recovered(case):
    idata, shocks = simulated()
    scheme, columns, least = known_schemes(shocks)[case]
    found = models.structural_shocks(idata, identification=scheme, **QUIET).mean(DRAWS)
    impacts = pooled(models.impulse_responses(idata, 0, identification=scheme, **QUIET))[:, 0]
    for k, j in enumerate(columns):
        assert np.corrcoef(found[:, k], shocks[1:, j])[0, 1] > least
        assert (
            np.abs(impacts[..., k].mean(axis=0) - IMPACT[:, j]) <= 4 * impacts[..., k].std(axis=0) + 1e-9
        ).all()
