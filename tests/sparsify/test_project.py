"""Elimination against least squares on the columns themselves, one candidate at a time."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, group_names
from support.conjugate_cases import exact, var_data
from support.fits import fit
from support.sparse_cases import (
    FORMS,
    assert_paths_rebuilt,
    build,
    own_result,
    savs_formula,
    sparse_alpha,
    sparse_group,
    whatever_the_loss,
)

pytestmark = whatever_the_loss


def by_least_squares(alpha, Z, weights, cost, constants=None):
    """Terms from `constants` on are drifts."""
    constants, Z = constants or len(alpha), Z * np.sqrt(weights)[..., None]
    cost = np.where(np.arange(len(alpha)) < constants, cost, 2 * np.max(cost))

    def refit(terms):
        values = np.zeros(len(alpha))
        values[terms] = np.linalg.lstsq(Z[:, terms], Z @ alpha, rcond=None)[0]
        return values, np.sum((Z @ (alpha - values)) ** 2)

    alive = list(range(len(alpha)))
    while True:
        free = [j for j in alive if cost[j] and j + constants not in alive]
        shares = {j: (refit([k for k in alive if k != j])[1] - refit(alive)[1]) / cost[j] for j in free}
        if min(shares.values(), default=1) >= 1:
            return refit(alive)[0]
        alive.remove(min(shares, key=shares.get))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tvp", [True, False])
def test_every_form_matches_least_squares(form, tvp):
    case = build(form, tvp=tvp)
    gamma = sparse_alpha(sparsify.project(case.idata, cost=3))
    for at, blocks in case.blocks.items():
        for index, Z, weights in blocks:
            alpha, size = case.alpha[at][index], len(index) // (1 + tvp)
            if tvp:
                weights = weights / (1 + weights * (Z[:, :size] ** 2 @ alpha[size:] ** 2) / 2)
            expected = by_least_squares(alpha, Z, weights, 3 * (np.ptp(Z, axis=0) > 0), size)
            np.testing.assert_allclose(gamma[at][index], expected, atol=1e-8)
            np.testing.assert_array_equal(gamma[at][index] == 0, expected == 0)
    assert 0.2 < np.count_nonzero(gamma) / np.count_nonzero(case.alpha) < 0.8
    assert_paths_rebuilt(case)


def test_the_conjugate_form_matches_least_squares_and_keeps_a_sparse_precision():
    data = var_data()
    idata = sparsify.graphical_lasso(exact(model := models.conjugate_var(data, 3)))
    precision = sparse_group(idata)["precision"]
    dense, sparse = (get_group(sparsify.project(idata), g) for g in ("posterior", "posterior_sparse"))
    for i in range(3):
        alpha, gamma = (group["beta0"].to_numpy()[1, 2].reshape(3, -1)[i] for group in (dense, sparse))
        weight = dense["precision"].to_numpy()[1, 2, i, i] * data.var().iloc[i]
        expected = by_least_squares(alpha, model._shrinkzoo.design.X_std, weight, 4 * (np.arange(10) > 0))
        np.testing.assert_allclose(gamma, expected, atol=1e-9)
    xr.testing.assert_equal(sparse["precision"], precision)


def projected(beta, X, sigma, **options):
    idata = own_result(beta=(["k"], beta[None]))
    return sparse_group(sparsify.project(idata, var_name="beta", X=X, sigma=sigma, **options))["beta"].data[0]


@settings(deadline=None, derandomize=True, max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 9))
def test_units_and_origin_do_not_matter(seed, size):
    rng = np.random.default_rng(seed)
    X = np.c_[
        np.ones(40), rng.standard_normal((40, 1)).cumsum(axis=0) + 0.2 * rng.standard_normal((40, size))
    ]
    beta, sigma = rng.standard_normal((3, size + 1)), rng.uniform(0.5, 2, 40)
    change = np.diag(10.0 ** rng.uniform(-6, 6, size + 1))
    change[0, 1:] = 300 * rng.standard_normal(size) * change.diagonal()[1:]
    moved = 1e3 * np.linalg.solve(change, (beta + 500 * np.eye(size + 1)[0]).T).T
    one, other = projected(beta, X, sigma), projected(moved, X @ change, 1e3 * sigma)
    np.testing.assert_array_equal(one == 0, other == 0)
    np.testing.assert_allclose(other @ (X @ change).T / 1e3 - 500, one @ X.T, atol=1e-4)
    np.testing.assert_allclose(one[2], by_least_squares(beta[2], X, sigma**-2, 4 * (np.arange(size + 1) > 0)))


def test_twin_and_empty_columns_are_absorbed():
    x, z = np.random.default_rng(0).standard_normal((2, 50))
    (gamma,) = projected(np.array([[1.0, 2.0, 5.0, -3.0]]), np.c_[x, 2 * x, 0 * x, z], 1.0)
    assert (gamma[:3] == 0).sum() == 2
    np.testing.assert_allclose([gamma[0] + 2 * gamma[1], *gamma[2:]], [5, 0, -3])


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X, beta = rng.standard_normal((60, 200)), 0.005 * rng.standard_normal((4, 200))
    beta[:, [7, 150, 199]] += [1.0, -2.0, 1.5]
    gamma = projected(beta, X, 1.0)
    assert [np.flatnonzero(row).tolist() for row in gamma] == [[7, 150, 199]] * 4
    np.testing.assert_allclose((gamma - beta) @ X.T @ X[:, [7, 150, 199]], 0, atol=1e-9)


def test_a_negligible_drift_is_not_blown_up_where_terms_outnumber_dates():
    case = build("regression", draws=20)
    case.idata["model_data"]["y"][np.arange(30) % 6 > 0] = np.nan
    drifts = sparse_alpha(sparsify.project(case.idata, cost=0.05))[..., 4:]
    assert drifts.any() and not drifts[abs(case.alpha[..., 4:]) < 1e-3].any()


def test_paths_that_take_up_the_noise_leave_fewer_false_drifts_than_under_savs():
    truth = models.simulate.sparse_tvp_regression(30, 250, sparsity=0.7, random_seed=0)
    model = models.tvp_regression(truth["y"], truth["X"], intercept=False)
    idata = fit(model, draws=40, tune=600, thin=8, chains=1, log_likelihood=False)
    ours, theirs = (
        sparsify.inclusion_probabilities(rule(idata))["drift"].to_numpy()
        for rule in (sparsify.project, sparsify.savs)
    )
    size = abs(truth["sqrt_theta"].to_numpy())
    assert ours[size == 0].mean() < theirs[size == 0].mean() and ours[size > 0.05].min() > 0.9


def test_a_minnesota_var_in_levels_keeps_its_forecasts():
    raw = models.datasets.us_macro(transform=False)
    data = pd.DataFrame(
        {"gdp": 100 * np.log(raw.realgdp), "cpi": 100 * np.log(raw.cpi), "rate": raw.tbilrate}
    )
    idata = sparsify.project(
        exact(models.conjugate_var(data, 4, prior=models.Minnesota(own_lag_mean=1)), draws=200)
    )
    dense, sparse = (
        models.forecast(idata, 4, group=group, random_seed=0)["y"].isel(time=-1)
        for group in ("posterior", "posterior_sparse")
    )
    over = ("chain", "draw")
    assert (abs(sparse.mean(over) - dense.mean(over)) < 0.5 * dense.std(over)).all()
    attrs = sparse_group(idata).attrs
    assert (sparse_group(idata)["beta0"] == 0).mean() > 0.4 and 0 < attrs["project_loss"] < 0.05
    assert attrs["project_cost"] == 4 and not any(name.startswith("savs") for name in attrs)


def test_no_cost_changes_nothing_and_threads_do_not_matter():
    case = build("reduced", draws=120)
    np.testing.assert_array_equal(sparse_alpha(sparsify.project(case.idata, cost=0)), case.alpha)
    xr.testing.assert_identical(*(sparse_group(sparsify.project(case.idata, cores=n)) for n in (1, 3)))


def test_bad_input_is_refused_with_a_remedy():
    with pytest.raises(ValueError, match=r"project needs beta at every date.*keep_paths=True.*sample_kwargs"):
        sparsify.project(build(keep_paths=False).idata)
    sparsify.project(build(keep_paths=False, tvp=False, volatility="constant").idata)
    for cost in (-1, np.nan, "4"):
        with pytest.raises(ValueError, match="cost must be"):
            sparsify.project(build().idata, cost=cost)
    with pytest.raises(ValueError, match="give sigma"):
        projected(np.ones((2, 2)), np.eye(3, 2), None)
    with pytest.warns(UserWarning, match="project gave up much of the fit.*Lower cost"):
        sparsify.project(exact(models.conjugate_var(var_data().cumsum(), 1)), cost=1e9)


@pytest.mark.parametrize("form", FORMS)
def test_centred_savs_thresholds_the_average_and_the_drift_about_it(form):
    case = build(form)
    gamma = sparse_alpha(sparsify.savs(case.idata, penalty=0.1, center=True))
    for at, blocks in case.blocks.items():
        for index, Z, weights in blocks:
            (x, moving), (level, drift) = np.hsplit(Z, 2), np.split(case.alpha[at][index], 2)
            mean = (weights @ (x * moving)) / (weights @ x**2)
            alpha, columns = np.r_[level + drift * mean, drift], np.hstack([x, moving - x * mean])
            average, drift = np.split(savs_formula(alpha, columns, weights, 0.1), 2)
            np.testing.assert_allclose(gamma[at][index], np.r_[average - drift * mean, drift], atol=1e-9)
    assert_paths_rebuilt(case)


def test_the_trade_is_that_of_each_call_and_leaves_the_result_alone():
    idata = build().idata
    table = sparsify.trade_off(idata, costs=[0, 9], penalties=[0.1], center=True)
    assert "posterior_sparse" not in group_names(idata)
    assert table.loc["project", 0].tolist() == pytest.approx([0, 0])
    calls = {("project", 9): {"cost": 9}, ("savs", 0.1): {"penalty": 0.1, "center": True}}
    for (rule, setting), options in calls.items():
        zeros = np.mean(sparse_alpha(getattr(sparsify, rule)(idata, **options)) == 0)
        loss = sparse_group(idata).attrs[f"{rule}_loss"]
        assert table.loc[rule, setting].tolist() == pytest.approx([zeros, loss])
    figure = models.plots.trade_off(table)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), table.loc["project"] * [100, 1])
    plt.close(figure)
    assert set(sparsify.trade_off(idata).index.unique("rule")) == {"project", "savs"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": 4}, "list of"),
        ({"penalties": [-1]}, "Each of"),
        ({"costs": [1], "center": True}, "to savs"),
    ],
)
def test_the_trade_refuses_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        sparsify.trade_off(build().idata, **options)
