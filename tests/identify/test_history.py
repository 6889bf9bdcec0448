"""Historical decompositions, scenarios, and their pictures."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models import Condition, Signs
from shrinkzoo.models.compat import get_group
from support.designs import var_design
from support.fits import fit, short_runs
from support.gaps import parameters_of, takes_gaps
from support.results import (
    COVARIANCE,
    FORMS,
    NAMES,
    build,
    hand_recursion,
    kinds_of,
    known_parameters,
    known_var,
    moving_model,
    pooled,
    quarterly,
    var_data,
)
from support.schemes import ORTHOGONAL, POLICY, QUIET, SCHEMES

pytestmark = [
    short_runs,
    takes_gaps,
    pytest.mark.filterwarnings("ignore:The model finds these conditions implausible|With the parameters of"),
]
OIL = pd.DataFrame({"oil": np.random.default_rng(1).normal(size=60)}, var_data().index)
DRAWS = ("chain", "draw")
# The accounting must hold whether or not one of the few draws explodes.
may_run_away = pytest.mark.filterwarnings("ignore:From .* of the draws are explosive")


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@cache
def drifting(form):
    data = var_data()
    data.iloc[[0, 20, -1], 1] = np.nan
    priors = {"prior": models.Ridge(0.2), "drift_prior": models.Ridge(0.02), "errors": models.HeavyTails()}
    return sparsify.project(fit(models.tvp_var(data, 2, form=form, exog=OIL, **priors)), cost=0.5)


@pytest.mark.slow
@may_run_away
@pytest.mark.filterwarnings("ignore:Identification leaves out 2 of the instrument's dates")
@pytest.mark.filterwarnings("ignore:At .% of the draws' dates no shocks")  # Some have no long run.
@pytest.mark.parametrize("form", FORMS[:-1])
@pytest.mark.parametrize("name", ORTHOGONAL)
def test_the_parts_add_up_to_the_data_under_drift(form, name):
    idata, options = drifting(form), {"identification": SCHEMES[name], **QUIET}
    for group in ("posterior", "posterior_sparse"):
        parts = models.historical_decomposition(idata, group=group, **options)
        source = pooled(parts["source_draw"]) if "source_draw" in parts.coords else np.arange(24)
        np.testing.assert_allclose(
            pooled(parts.sum("part")), pooled(models.imputed(idata))[source], atol=1e-9
        )
    whole = name in ("Recursive", "LongRun") and not parts.attrs["unidentified_share"]
    assert ("other shocks" in parts["part"]) != whole


@may_run_away
@pytest.mark.parametrize("form", FORMS[:-1])
@pytest.mark.parametrize("name", ["Recursive", "Signs"])
def test_each_part_passes_through_the_coefficients_of_later_dates(form, name):
    idata, options = drifting(form), {"identification": SCHEMES[name], **QUIET}
    parts, shocks = (
        models.historical_decomposition(idata, drop_explosive=False, **options),
        models.structural_shocks(idata, **options),
    )
    impact = models.impulse_responses(idata, 0, **options)[0, 3, 0].to_numpy()
    source = int(parts["source_draw"][0, 3]) if name == "Signs" else 3
    intercept, lags, covariance = parameters_of(idata, source)
    own, shocks, count = parts[0, 3].to_numpy(), shocks[0, 3].to_numpy(), impact.shape[1]
    new = own[2:] - lags[2:] @ np.concatenate([own[1:-1], own[:-2]], axis=1)
    np.testing.assert_allclose(new[..., -1], 0, atol=1e-10)
    np.testing.assert_allclose(new[..., -2], intercept[2:], atol=1e-10)
    # The last date has the responses' own impacts, and every date has some that meet the scheme.
    impacts = new[..., :count] / shocks[2:, None]
    np.testing.assert_allclose(impacts[-1], impact, atol=1e-8)
    assert (impacts[:, 2, -1] > 0).all() and (impacts[:, 0, -1] < 1e-9).all()
    if form == "correlation":  # Whose scale of the errors is one number.
        usual = (
            covariance
            / get_group(idata, "posterior")["error_scale"][0, source, :, :1].to_numpy()[..., None] ** 2
        )
        np.testing.assert_allclose(
            impacts.mT @ np.linalg.solve(usual[2:], impacts), [np.eye(count)] * 56, atol=1e-7
        )


def test_a_constant_var_has_the_textbook_decomposition():
    idata, options = known_var("conjugate", draws=20), {"identification": SCHEMES["Signs"], **QUIET}
    responses, shocks = (
        models.impulse_responses(idata, 57, **options),
        models.structural_shocks(idata, **options),
    )
    parts = models.historical_decomposition(idata, variables="rate", **options)
    expected = (pooled(responses)[:, ::-1, 2] * pooled(shocks)).sum(axis=1)
    np.testing.assert_allclose(pooled(parts)[:, -1, 0, :2], expected, atol=1e-10)


@pytest.mark.filterwarnings("ignore:Of .* rotations")
def test_dates_that_cannot_meet_the_scheme_are_named_and_never_made_up():
    idata = fit(models.tvp_var(var_data(), 1, form="reduced", drift_prior=models.Ridge(0.02)))
    beta = get_group(idata, "posterior")["beta"]
    beta.loc[{"time": "1995", "coefficient": [f"rate ~ {name}.L1" for name in NAMES]}] = [0, 0, -0.5]
    options = {"identification": Signs({"policy": {"rate": "+"}}, range(2), rotations=200), **QUIET}
    with pytest.warns(UserWarning, match="At 7% of the draws' dates no shocks meet the scheme"):
        shocks = models.structural_shocks(idata, **options)
    np.testing.assert_array_equal(shocks.isnull().all(DRAWS)[:, 0], shocks["time"].dt.year == 1995)
    with pytest.warns(UserWarning, match="all errors count as other shocks"):
        parts = models.historical_decomposition(idata, **options)
    np.testing.assert_allclose(parts.sum("part")[1, 2], var_data()[1:], atol=1e-9)
    with pytest.warns(UserWarning, match="The answers at 1 dates without any are NaN"):
        responses = models.impulse_responses(idata, 1, time=["1995Q1", "2000Q1"], **options)
    assert responses[:, :, 0].isnull().all() and responses[:, :, 1].notnull().all()


def in_levels(roots, dates=200, draws=50):
    """Random walks far from zero, and draws in which the first series has one of these roots."""
    rng = np.random.default_rng(3)
    steps = rng.multivariate_normal([0.5, 0, 0], COVARIANCE, dates)
    data = quarterly(np.array([900, 400, 5]) + steps.cumsum(axis=0))
    sets = []
    for root in roots:
        lags = np.array([[root, 0, 0], [0.01, 0.97, 0], [-0.02, 0, 0.9]])
        intercept = data[1:].mean() - lags @ data[:-1].mean()
        sets.append(known_parameters("reduced", np.column_stack([intercept, lags]), COVARIANCE))
    return data[1:], build(var_design(data, 1, form="reduced"), sets, draws=draws)


def check_size_and_sum(parts, data):
    np.testing.assert_allclose(pooled(parts.sum("part")) - data.to_numpy(), 0, atol=1e-7)
    shocks, ranges = parts.drop_sel(part=["exogenous", "initial"]), np.ptp(data.to_numpy(), axis=0)
    for own in (abs(shocks).max("part"), abs(shocks.sum("part"))):
        assert (own.max([*DRAWS, "time"]) < 2.1 * ranges).all()


@pytest.mark.parametrize("name", ["Recursive", "Signs"])
def test_draws_are_left_out_only_if_their_parts_explode(name):
    data, idata = in_levels([1.001, 1.003, 0.99, 1.06])
    kinds, options = kinds_of(100, 4), {"identification": SCHEMES[name], **QUIET}
    with pytest.warns(UserWarning, match="They may decide means and bands"):
        whole = models.historical_decomposition(idata, drop_explosive=False, **options)
    source = pooled(whole["source_draw"]) if name == "Signs" else np.arange(100)
    tame = kinds[source] < 3
    with pytest.warns(UserWarning, match=f"{100 - tame.sum()}% of the draws are explosive.*left out"):
        parts = models.historical_decomposition(idata, **options)
        rate = models.historical_decomposition(idata, variables="rate", **options)
    check_size_and_sum(parts, data)
    assert abs(whole.mean(DRAWS)).max() > 1e3
    assert parts.attrs["explosive_share"] == pytest.approx(1 - tame.mean())
    assert parts.attrs["effective_draws"] <= tame.sum()
    assert set(pooled(parts["source_draw"])) == set(source[tame])
    np.testing.assert_array_equal(pooled(parts)[tame], pooled(whole)[tame])
    np.testing.assert_array_equal(rate, parts.sel(variable=["rate"]))

    figure = models.plots.historical_decomposition(parts, variables="output")
    baseline = parts.sel(variable="output", part=["exogenous", "initial"]).sum("part").mean(DRAWS)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), data["output"] - baseline, atol=1e-7)
    assert f"Without the {100 - tame.sum()}% of the draws" in figure.get_suptitle()


def test_the_parts_without_shocks_have_the_size_of_the_data():
    """From zero, the level of the first series would move the rate by 18 a period in each."""
    data, idata = in_levels([0.999, 1.001])
    parts = models.historical_decomposition(idata)
    assert "source_draw" not in parts.coords and parts.attrs["explosive_share"] == 0
    for away in (parts.sel(part="initial"), parts.sel(part="exogenous") - data.mean().to_numpy()):
        assert (abs(away).max([*DRAWS, "time"]) < 2 * np.ptp(data.to_numpy(), axis=0)).all()


def test_a_history_starts_later_if_nearly_all_draws_explode():
    data, idata = in_levels([1.04, 1.045], draws=5)
    with pytest.warns(UserWarning, match="The decomposition starts at|They are left out") as caught:
        parts = models.historical_decomposition(idata)
    check_size_and_sum(parts, data)
    start = parts.attrs["start"]
    assert f"The decomposition starts at {start}" in str(caught[0].message)
    assert start in models.plots.historical_decomposition(parts).get_suptitle()
    with pytest.raises(ValueError, match=r"100% of the draws are explosive.*a later start="):
        models.historical_decomposition(idata, start=data.index[0])


def test_a_later_start_counts_the_shocks_from_there():
    idata = known_var("conjugate")
    parts = models.historical_decomposition(idata, start="2003Q1")
    responses, shocks = models.impulse_responses(idata, 7), models.structural_shocks(idata)[:, :, -8:]
    expected = (pooled(responses)[:, ::-1] * pooled(shocks)[:, :, None]).sum(axis=1)
    np.testing.assert_allclose(pooled(parts)[:, -1, :, :3], expected, atol=1e-10)
    np.testing.assert_allclose(parts.sum("part")[1, 2], var_data()[2:], atol=1e-10)
    assert not parts[:, :, :-8, :, :-1].any()


def test_a_draw_that_is_explosive_only_at_earlier_dates_is_left_out():
    idata = fit(models.tvp_var(var_data(), 1, form="reduced", drift_prior=models.Ridge(0.02)))
    beta = get_group(idata, "posterior")["beta"]
    beta.loc[{"chain": 1, "draw": 4, "time": slice("1993", "1998"), "coefficient": "rate ~ rate.L1"}] = 1.5
    with pytest.warns(UserWarning, match="4% of the draws are explosive"):
        parts = models.historical_decomposition(idata)
    check_size_and_sum(parts, var_data()[1:])
    assert set(range(24)) - set(pooled(parts["source_draw"])) == {16}


def test_a_history_needs_uncorrelated_shocks_and_the_paths():
    with pytest.raises(ValueError, match="A history needs uncorrelated shocks"):
        models.historical_decomposition(known_var("reduced"), identification=models.Generalized())
    with pytest.raises(ValueError, match="keep_paths=True"):
        models.structural_shocks(fit(models.var(var_data(), 1), keep_paths=False))
    with pytest.raises(ValueError, match="Rename the shock 'initial'"):
        models.historical_decomposition(
            known_var("reduced"), identification=Signs({"initial": {"rate": "+"}})
        )


@pytest.mark.parametrize("name", ORTHOGONAL)
def test_a_scenario_moves_the_driving_shock_alone_and_by_the_least(name):
    idata, options = known_var("structural", draws=20), {"identification": SCHEMES[name], **QUIET}
    responses = models.impulse_responses(idata, 3, **options)
    shock, total = (
        responses["shock"].data[-1],
        Condition("rate", 9.0, slice("2005Q2", "2005Q3"), aggregate="sum"),
    )
    paths = models.forecast(idata, 4, conditions=total, shocks=shock, **options)
    baseline = models.forecast(idata, 4, **options)
    np.testing.assert_allclose(paths["y"].sel(variable="rate")[..., 1:3].sum("time"), 9.0)
    pairs = zip(pooled(paths["y"] - baseline["y"]), pooled(responses)[..., -1], strict=True)
    for change, response in pairs:
        effects = np.array([np.pad(response[: 4 - k], [(k, 0), (0, 0)]) for k in range(4)])
        on_total = effects[:, 1:3, 2].sum(axis=1)
        sizes = on_total * change[1:3, 2].sum() / (on_total @ on_total)
        np.testing.assert_allclose(change, np.tensordot(sizes, effects, 1), atol=1e-8)


def test_all_shocks_together_give_the_plain_conditional_forecast():
    idata, held = known_var("correlation", draws=20), Condition("rate", [4.0, 4.5])
    plain = models.forecast(idata, 3, conditions=held, **QUIET)
    named = models.forecast(idata, 3, conditions=held, identification=models.LongRun(), shocks=NAMES, **QUIET)
    np.testing.assert_allclose(named["y"], plain["y"], atol=1e-9)
    assert named.attrs["plausibility"] == pytest.approx(plain.attrs["plausibility"])


def test_the_plausibility_of_a_scenario_is_that_of_its_driving_shocks():
    idata = known_var("conjugate")
    mean = next(hand_recursion(1))[0][2]
    paths = models.forecast(idata, 1, conditions=Condition("rate", mean + 1), shocks="rate", **QUIET)
    assert paths.attrs["plausibility"] == pytest.approx(
        2 * stats.norm.sf(1 / np.linalg.cholesky(COVARIANCE)[2, 2])
    )


@pytest.mark.filterwarnings("ignore:At step 1, the 90% band")  # Some draws hardly move the rate.
def test_a_driving_shock_keeps_its_impacts_while_volatility_moves():
    idata, exog = moving_model("reduced", "stochastic", drift=0, draws=20)
    options = {"identification": Signs(POLICY), **QUIET}
    held = Condition("rate", 0.5)
    change = (
        models.forecast(idata, 1, exog=exog, conditions=held, shocks="policy", **options)["y"]
        - models.forecast(idata, 1, exog=exog, **options)["y"]
    )
    impact = pooled(models.impulse_responses(idata, 0, scale="unit", **options))[..., 0]
    np.testing.assert_allclose(pooled(change / change.sel(variable="rate", drop=True)), impact, rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shocks": None}, "Name the shocks that meet the conditions"),
        ({"conditions": None}, "there are no conditions"),
        ({"shocks": "supply"}, "shocks names 'supply'"),
        (
            {"conditions": [Condition("rate", 1.0), Condition("output", [np.nan, 1.0])]},
            "Up to step 2 there are more",
        ),
        ({"conditions": Condition("S&P 500", 1.0)}, r"cannot meet S&P 500 = 1 \(2005-01-01\)"),
        ({"identification": models.Generalized(), "shocks": "rate"}, "A scenario needs uncorrelated shocks"),
    ],
)
def test_a_scenario_that_cannot_be_is_refused(options, message):
    usual = {"conditions": Condition("rate", 1.0), "identification": SCHEMES["Signs"], "shocks": "policy"}
    with pytest.raises(ValueError, match=message):
        models.forecast(known_var("reduced"), 3, **usual | options, **QUIET)


def heights(ax, x):
    """Of the filled areas at x."""
    points = [area.get_paths()[0].vertices for area in ax.collections]
    return np.array([np.ptp(own[np.isclose(own[:, 0], x), 1]) for own in points])


def test_the_plots_show_the_means_and_what_is_left():
    idata, options = drifting("reduced"), {"identification": SCHEMES["Signs"], **QUIET}
    shares = models.variance_decomposition(idata, 4, **options)
    (ax,) = models.plots.variance_decomposition(shares, variables="output").axes
    means = 100 * shares.sel(variable="output", horizon=3).mean(DRAWS).to_numpy()
    np.testing.assert_allclose(heights(ax, 3)[::2], [*means, 100 - means.sum()])
    by_date = models.variance_decomposition(idata, 4, time="all")
    assert "at horizon 4" in models.plots.variance_decomposition(by_date).get_suptitle()
    with pytest.raises(ValueError, match="cannot be stacked"):
        models.plots.variance_decomposition(
            models.variance_decomposition(idata, identification=models.Generalized())
        )

    parts = models.historical_decomposition(idata, **options)
    figure = models.plots.historical_decomposition(parts, variables="rate", shocks="policy")
    means = parts.sel(variable="rate").mean(DRAWS)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), means[:, :3].sum("part"))
    top, bottom = (area.get_paths()[0].vertices[:, 1] for area in figure.axes[0].collections[:2])
    assert (top.max(), bottom.min()) == pytest.approx((means.data[:, 1].max(), means.data[:, 1].min()))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [
        "policy",
        "other shocks",
        "all shocks",
    ]

    spillovers = models.connectedness(idata, time="all")
    total, net = models.plots.connectedness(spillovers, variables="rate").axes
    np.testing.assert_allclose(total.lines[0].get_ydata(), spillovers["total"].median(DRAWS))
    np.testing.assert_allclose(net.lines[0].get_ydata(), spillovers["net"].sel(variable="rate").median(DRAWS))
    with pytest.raises(TypeError, match="time='all'"):
        models.plots.connectedness(models.connectedness(idata))
