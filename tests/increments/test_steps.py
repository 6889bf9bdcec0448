"""Paths cut into steps, and the breaks that they date."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.datasets import nile

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, groups_of, make_result
from shrinkzoo.models.results.fit import Fit
from shrinkzoo.sparsify.segmentation import segment
from support.fits import fit, short_runs, small_data

pytestmark = short_runs
LAW = models.DynamicTripleGamma()


@given(st.integers(0, 10**6), st.floats(0.05, 20))
def test_the_cut_is_the_best_of_all(seed, cost):
    rng, date = np.random.default_rng(seed), np.array([7, 0, 1, 1, 2, 3, 4, 5, 6, 3])
    paths, information = rng.normal(size=(2, 8, 2)).cumsum(axis=1), rng.gamma(1.0, size=(2, 10, 2))
    cut, breaks = paths.copy(), np.zeros(paths.shape, bool)
    segment(information, date, np.array([1e9, cost]), cut, breaks)
    path, weight = paths[1, :, 1], np.bincount(date, information[1, :, 1])

    def loss(marks):
        part = np.cumsum(marks)
        means = np.bincount(part, weight * path) / np.bincount(part, weight)
        return weight @ (path - means[part]) ** 2 + cost * sum(marks)

    best = min(loss((0, *marks)) for marks in product((0, 1), repeat=7))
    assert weight @ (path - cut[1, :, 1]) ** 2 + cost * breaks[1, :, 1].sum() == pytest.approx(best, rel=1e-4)
    np.testing.assert_array_equal(np.diff(cut, axis=1) != 0, breaks[:, 1:])
    assert not breaks[:, :, 0].any() and not breaks[:, 0].any()


def test_a_step_among_missing_dates_lies_where_the_draw_has_it():
    path, breaks = np.repeat([0.0, 5.0], 5).reshape(1, 10, 1), np.zeros((1, 10, 1), bool)
    information = np.array([1.0, 1, 1, 0, 0, 0, 0, 1, 1, 1]).reshape(1, 10, 1)
    segment(information, np.arange(10), np.array([8.0]), path, breaks)
    assert np.flatnonzero(breaks).tolist() == [5]


@pytest.mark.parametrize("rule", [sparsify.project, sparsify.savs])
def test_the_nile_falls_between_1898_and_1899(rule):
    data = nile.load_pandas().data
    flow = data["volume"].set_axis(data["year"].astype(int))
    idata = rule(fit(models.tvp_regression(flow, increments=LAW), draws=300, tune=300, log_likelihood=False))
    chance = models.break_probabilities(idata).sel(coefficient="intercept").to_series()
    assert chance.idxmax() == 1899 and chance.max() > 0.6 and chance.sum() < 1.5
    assert models.break_probabilities(idata, window=2).sel(time=1899) > 0.9
    levels = get_group(idata, "posterior_sparse")["beta"].median(["chain", "draw"]).sel(time=[1880, 1950])
    np.testing.assert_allclose(levels[:, 0], [flow.loc[:1898].mean(), flow.loc[1899:].mean()], rtol=0.04)


@pytest.fixture(scope="module")
def fitted():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(3, 2, (80, 3)), pd.period_range("2000Q1", periods=80, freq="Q"), list("uvw"))
    y = X["u"] + (X["v"] - 3) * np.repeat([0.5, -1.0], [50, 30]) + 0.5 * rng.normal(size=80)
    return fit(models.tvp_regression(y, X, increments=LAW), draws=100, tune=400)


def copy_of(idata, change=lambda group: group):
    return make_result({name: change(group.copy()) for name, group in groups_of(idata).items()})


@pytest.mark.parametrize("rule", [sparsify.project, sparsify.savs])
def test_sparse_paths_move_at_their_breaks_alone(fitted, rule):
    idata = rule(copy_of(fitted))
    sparse = get_group(idata, "posterior_sparse")
    path, breaks = (
        Fit(idata).design.to_standard_units(sparse["beta"].to_numpy()),
        sparse["breaks"].to_numpy(),
    )
    np.testing.assert_array_equal(np.abs(np.diff(path, axis=2)) > 1e-10, breaks[:, :, 1:])
    np.testing.assert_allclose(path[:, :, 0], sparse["beta0"], atol=1e-10)
    np.testing.assert_array_equal(sparse["sqrt_theta"] != 0, breaks.any(axis=2))
    # v is near its mean at three dates after its break, which leaves the date in doubt.
    largest = abs(fitted["posterior"]["beta"].sel(coefficient="v").diff("time")).argmax("time") + 1
    chance = models.break_probabilities(idata, window=2)
    assert chance[51].sel(coefficient="v") == pytest.approx((abs(largest - 51) <= 2).mean().item(), abs=0.05)
    assert chance[51].sel(coefficient="v") > 0.5 > chance.drop_sel(coefficient="v").max()
    np.testing.assert_allclose(chance[48], breaks[:, :, 46:51].any(axis=2).mean(axis=(0, 1)))
    assert models.summary(idata).loc["w", "p_zero"] > 0.7


def test_the_costs(fitted):
    def steps(rule, **options):
        return int(get_group(rule(copy_of(fitted), **options), "posterior_sparse")["breaks"].sum())

    for rule, nothing in [(sparsify.project, {"cost": 0}), (sparsify.savs, {"penalty": 0})]:
        assert (
            steps(rule, step_cost=0.5) > steps(rule) == steps(rule, step_cost=8) > steps(rule, step_cost=1e5)
        )
        sparse = get_group(rule(copy_of(fitted), **nothing), "posterior_sparse")
        for name in ("beta", "beta0", "sqrt_theta"):
            np.testing.assert_allclose(sparse[name], get_group(fitted, "posterior")[name], atol=1e-9)
    zeros = sparsify.trade_off(fitted, costs=[4.0])["zeros"].item()
    kept = sparsify.inclusion_probabilities(sparsify.project(copy_of(fitted)))
    assert zeros == pytest.approx(1 - kept.to_numpy().mean())
    median = models.break_probabilities(sparsify.savs(copy_of(fitted), median=True))
    assert median.sum() == median.sel(coefficient="v").sum() == 1


def test_the_order_of_the_labels_does_not_matter(fitted):
    rng = np.random.default_rng(0)
    order = {"time": rng.permutation(80), "coefficient": [2, 0, 3, 1]}
    expected = models.break_probabilities(sparse := sparsify.project(copy_of(fitted)), window=2)
    before, after = (copy_of(one, lambda g: g.isel(order, missing_dims="ignore")) for one in (fitted, sparse))
    for idata in (sparsify.project(before), after):
        xr.testing.assert_allclose(models.break_probabilities(idata, window=2), expected)


def test_the_plot_shows_each_coefficients_chances(fitted):
    idata = sparsify.project(copy_of(fitted))
    figure = models.plots.paths(idata, coefficients=["u", "v"])
    for ax, name in zip(figure.axes[2:], "uv", strict=True):
        heights = [line[1, 1] for line in ax.collections[0].get_segments()]
        np.testing.assert_allclose(heights, models.break_probabilities(idata).sel(coefficient=name))
    assert len(models.plots.paths(fitted, coefficients="u").axes) == 1
    plt.close("all")


def test_what_cannot_be_done_is_refused_by_name(fitted):
    with pytest.raises(ValueError, match=r"Call sparsify\.project"):
        models.break_probabilities(fitted)
    with pytest.raises(ValueError, match="window must be at least 0"):
        models.break_probabilities(fitted, window=-1)
    for option in ({"center": True}, {"weighted": False}):
        with pytest.raises(ValueError, match="cannot go with increments="):
            sparsify.savs(copy_of(fitted), **option)
    with pytest.raises(ValueError, match=r"savs needs beta at every date.*memory is short\.$"):
        sparsify.savs(fit(models.tvp_var(small_data(), 1, increments=LAW), keep_paths=False))
    walk = fit(models.tvp_regression(small_data()["a"]))
    with pytest.raises(ValueError, match="step_cost has no effect"):
        sparsify.project(walk, step_cost=3.0)
    with pytest.raises(ValueError, match="Build it with increments="):
        models.break_probabilities(sparsify.project(walk))
