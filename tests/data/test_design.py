import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.api import VAR

from shrinkzoo.models.compat import make_result
from shrinkzoo.models.data import Design, regression_design
from shrinkzoo.models.results.fit import Fit
from support.designs import data_groups, var_design


def frame(rows=40, names="abc", seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rows, len(names))) * 10.0 ** rng.integers(-2, 3, len(names))
    return pd.DataFrame(values + 3, pd.period_range("1990Q1", periods=rows, freq="Q"), list(names))


def least_squares(design, X, y):
    """Equation by equation; in the reduced form, the lag-0 terms regress residuals on residuals."""
    common, parts = design.n_common, []
    slopes = np.linalg.lstsq(X[:, :common], y)[0]
    residuals = y - X[:, :common] @ slopes
    for i, size in enumerate(design.equation_sizes):
        if design.form == "reduced":
            parts += [slopes[:, i], np.linalg.lstsq(residuals[:, :i], residuals[:, i])[0]]
        else:
            parts.append(np.linalg.lstsq(X[:, :size], y[:, i])[0])
    return np.concatenate(parts)


def test_columns_and_labels():
    design = var_design(frame(names="ab"), 2, exog=frame(names=["S&P 500"], seed=1))
    assert design.columns == ("intercept", "S&P 500", "a.L1", "b.L1", "a.L2", "b.L2", "a.L0")
    assert (design.n_common, design.exog_names) == (6, ("S&P 500",))
    assert design.labels[-2:] == ("b ~ b.L2", "b ~ a.L0")
    assert design.lag.tolist() == [-1, -1, 1, 1, 2, 2] * 2 + [0]
    assert design.coefficient_coords()["regressor"][1][-3:].tolist() == ["a", "b", "a"]
    assert design.time[0] == pd.Timestamp("1990-07-01")
    np.testing.assert_array_equal(design.presample, frame(names="ab")[:2])


def test_lags_agree_with_statsmodels():
    data, exog = frame(), frame(names="z", seed=1)
    design = var_design(data, 3, exog=exog, form="correlation")
    ours = design.to_user_units(least_squares(design, design.X_std, design.y_std))
    np.testing.assert_allclose(ours, VAR(data, exog=exog).fit(3).params.to_numpy().T.ravel(), rtol=1e-6)


@given(
    st.sampled_from(["structural", "reduced", "conjugate"]), st.booleans(), st.booleans(), st.integers(0, 99)
)
def test_standardising_changes_only_the_units(form, intercept, standardize, seed):
    design = var_design(frame(seed=seed), 2, form=form, intercept=intercept, standardize=standardize)
    standard = least_squares(design, design.X_std, design.y_std)
    user = least_squares(design, design.X, design.y)
    np.testing.assert_allclose(design.to_user_units(standard[None, None])[0, 0], user, rtol=1e-6)
    np.testing.assert_allclose(design.to_standard_units(user), standard, rtol=1e-6, atol=1e-8)


def test_standardised_columns_have_mean_zero_and_variance_one():
    data = frame()
    design = regression_design(data["a"].mask(data.index.quarter == 2), data[["b", "c"]])
    both = np.hstack([design.y_std, design.X_std[:, 1:]])
    np.testing.assert_allclose(np.nanmean(both, axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(np.nanstd(both, axis=0, ddof=1), 1)


@pytest.mark.parametrize(
    "design",
    [
        regression_design(frame()["a"], None),
        regression_design(np.arange(9.0) ** 2, np.arange(9), intercept=False),
        var_design(frame(), 2, exog=frame(names="z", seed=1), form="reduced", standardize=False),
    ],
)
def test_a_result_holds_its_design(design):
    groups = data_groups(design)
    assert ("series" in groups["observed_data"].dims) == (design.kind == "var")
    rebuilt = Fit(make_result(groups)).design
    for name in Design.__dataclass_fields__:
        np.testing.assert_array_equal(getattr(rebuilt, name), getattr(design, name), strict=True)
