"""New regressors by pm.set_data."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models
from shrinkzoo.models.builders.origin import origin_of
from shrinkzoo.models.compat import get_group, make_result
from support.ancestral import trace_of
from support.fits import fit, quickly, small_data

DATA = small_data(24)
Y, X = DATA["b"], DATA[["a", "c"]]
GAPPED = Y.mask(np.isin(np.arange(24), [2, 23]))
CONSTANT = {"volatility": models.ConstantVariance()}


def other_rows(index):
    """Far from the fitted ones, so that stale or unscaled regressors would show."""
    return pd.DataFrame(np.random.default_rng(1).normal(40, 90, (len(index), 2)), index, X.columns)


def later(count):
    return other_rows(pd.period_range("1996Q1", periods=count, freq="Q"))


def predict(idata, model):
    drawn = pm.sample_posterior_predictive(idata, model, predictions=True, random_seed=1, **quickly())
    return drawn["predictions"]["y"]


def assert_follows(y, idata, new):
    """Each draw's predictions scatter about its own coefficients times the new rows, by its own variance."""
    posterior, y = get_group(idata, "posterior"), y.rename({y.dims[-1]: "time"})
    dates = new.index.to_timestamp() if isinstance(new.index, pd.PeriodIndex) else new.index
    assert y.indexes["time"].tolist() == dates.tolist()
    columns = xr.DataArray(new.assign(intercept=1.0).set_axis(dates), dims=("time", "coefficient"))
    log_variance = posterior["log_variance"]
    if "volatility_variance" in posterior:
        log_variance = np.log(posterior["volatility_variance"])
    shocks = (y - (posterior["beta"] * columns).sum("coefficient")) / np.exp(log_variance / 2)
    assert shocks.size == y.size
    errors = stats.t(5) if "error_scale" in posterior else stats.norm()
    assert stats.kstest(shocks.to_numpy().ravel(), errors.cdf).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "options"),
    [(Y, {}), (GAPPED, {"intercept": False}), (Y, {"errors": models.HeavyTails(5), "standardize": False})],
)
def test_a_constant_regression_predicts_any_rows(y, options):
    model = models.regression(y, X, **CONSTANT | options)
    idata = fit(model, draws=40)
    for new in (later(7), later(24), other_rows(pd.Index([9, 3, 4]))):
        pm.set_data({"X": new.to_numpy()}, model, coords={"time": new.index})
        assert_follows(predict(idata, model), idata, new)
    pm.set_data({"X": later(30)[["c", "a"]]}, model)
    assert_follows(predict(idata, model), idata, later(30))
    pm.set_data({"X": X}, model)
    assert_follows(predict(idata, model), idata, X[y.notna()])
    xr.testing.assert_equal(fit(model, draws=40)["posterior"]["beta"], idata["posterior"]["beta"])


@pytest.mark.slow
@pytest.mark.parametrize(("build", "y"), [(models.regression, Y), (models.tvp_regression, GAPPED)])
def test_paths_are_kept_under_other_regressors_at_the_fitted_dates(build, y):
    model, new = build(y, X), other_rows(X.index)
    idata = fit(model, draws=40)
    for values, coords in [(new, None), (new.to_numpy(), None), (new, {"time": X.index.to_timestamp()})]:
        pm.set_data({"X": values}, model, coords=coords)
        assert_follows(predict(idata, model), idata, new[y.notna()])


@pytest.mark.parametrize(("build", "options"), [(models.regression, {}), (models.tvp_regression, CONSTANT)])
def test_paths_cannot_be_carried_to_other_dates(build, options):
    model = build(Y, X, **options)
    for values, coords in [
        (later(3), None),
        (later(24), None),
        (X.iloc[::-1], None),
        (X.to_numpy()[:5], None),
        (X.to_numpy(), {"time": later(24).index}),
    ]:
        with pytest.raises(ValueError, match=r"24 fitted dates, 1990-01-01 to 1995-10-01.*models\.forecast"):
            pm.set_data({"X": values}, model, coords=coords)
    np.testing.assert_array_equal(model["X"].get_value(), X)


@pytest.mark.parametrize(
    ("values", "coords", "message"),
    [
        (later(3)[["a"]], None, r"X lacks the columns \['c'\]"),
        (np.ones((3, 3)), None, "X lacks the columns"),
        (later(3).assign(a=np.nan), None, "'a' of X is missing"),
        (later(3), {"time": [1, 2]}, "3 rows, but coords has 2"),
    ],
)
def test_bad_regressors_are_refused(values, coords, message):
    with pytest.raises(ValueError, match=message):
        pm.set_data({"X": values}, models.regression(Y, X, **CONSTANT), coords=coords)


@pytest.mark.slow
def test_a_copy_predicts_new_rows_or_says_why_not():
    for y in (Y, GAPPED):
        model, new = models.regression(y, X, **CONSTANT), later(30)
        idata, copy = fit(model, draws=20), model.copy()
        pm.set_data({"X": new}, copy, coords={"time": new.index.to_timestamp()})
        if y is Y:
            assert_follows(predict(idata, copy), idata, new)
        else:
            with pytest.raises(ValueError, match="builder's own model"):
                predict(idata, copy)


@pytest.mark.slow
@pytest.mark.parametrize("new", [other_rows(X.index), later(5)])
def test_the_first_data_are_never_fitted_in_place_of_new_ones(new):
    model = models.regression(GAPPED, X, **CONSTANT)
    step, point, before = models.Gibbs(model=model), model.initial_point(), model.copy()
    step.step(point)
    pm.set_data({"X": new}, model)
    for call in (
        lambda: fit(model),
        lambda: fit(model, method="nuts"),
        lambda: fit(model.copy()),
        lambda: fit(pm.do(before, {"X": 2 * X.to_numpy()})),
        lambda: models.Gibbs(model=model),
        lambda: step.step(point),
    ):
        with pytest.raises(ValueError, match=r"X has been replaced.*build the model again"):
            call()
    assert origin_of(before).has_same_posterior


def test_a_trace_of_other_regressors_is_refused():
    model = models.regression(Y, X, **CONSTANT)
    groups, labels = trace_of(model), {"time": X.index.to_timestamp(), "X_column": X.columns}
    groups["constant_data"]["X"] = xr.DataArray(X.to_numpy(), labels, list(labels))
    models.as_result(make_result(groups), model)
    groups["constant_data"]["X"] = groups["constant_data"]["X"].roll(time=1)
    with pytest.raises(ValueError, match="its X differs"):
        models.as_result(make_result(groups), model)
