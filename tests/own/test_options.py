"""``X=``, ``groups=`` and ``positive=``, and the labels and precisions that users' models come with."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, make_result
from support.fits import fit, quickly, short_runs
from support.own_models import MILD, T, X, paths, prior_trace, small_model

pytestmark = short_runs
Y = np.random.default_rng(1).standard_normal(T) + X[:, 0]
UNITS = np.array([1e3, 1e-2])


def in_units(units, drifting):
    x = pd.DataFrame(X * units, columns=["a", "b"])
    with small_model() as model:
        beta = paths("beta", X=x) if drifting else MILD.create_variable("beta", dims="term", X=x)
        pm.Normal("y", (x.to_numpy() * beta).sum(axis=1), 0.4, observed=Y)
    return model


@pytest.mark.slow
@pytest.mark.parametrize("drifting", [False, True])
def test_with_x_no_answer_depends_on_the_units_of_the_columns(drifting):
    one, other = (fit(in_units(units, drifting), draws=20, tune=5) for units in (1.0, UNITS))
    np.testing.assert_allclose(other["posterior"]["beta"] * UNITS, one["posterior"]["beta"], 1e-5, 1e-8)
    xr.testing.assert_allclose(*map(models.shrinkage_factors, (one, other)), atol=1e-6)
    for rule in (sparsify.project, sparsify.savs):
        ours, theirs = (rule(idata)["posterior_sparse"]["beta"] for idata in (other, one))
        assert 0.1 < (theirs == 0).mean() < 0.9
        np.testing.assert_allclose(ours * UNITS, theirs, 1e-4, 1e-7)


def test_the_prior_acts_on_the_standardised_columns_of_the_right_dim():
    x = pd.DataFrame({"a": X[:, 0] * 50, "b": 4.0})
    with small_model(equation=["u", "v"]):
        beta = models.Ridge(2.0).create_variable("beta", dims=("equation", "term"), X=x)
    sds = pm.draw(beta, 4000, random_seed=0, mode="FAST_COMPILE").std(axis=0)
    np.testing.assert_allclose(sds, [[2 / x["a"].std(ddof=0), 0.5]] * 2, rtol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": X[:, :1]}, "has 1 columns, but the coefficients have the shape"),
        ({"X": pd.DataFrame(X, columns=["b", "a"])}, "give both the same order"),
        ({"X": np.where(X > 1, np.nan, X)}, "missing"),
        ({"groups": ["u"]}, "have 1 labels"),
        ({"groups": ["u", "u"]}, "at least two different labels"),
        ({"groups": ["u", None]}, "none that is missing"),
        ({"groups": {"a": "u", "c": "v"}}, r"lack the coefficients \['b'\]"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with small_model(), pytest.raises(ValueError, match=message):
        MILD.create_variable("beta", dims="term", **options)


@pytest.mark.slow
def test_a_group_of_noise_is_shrunk_and_dropped_whole():
    rng, labels = np.random.default_rng(0), np.repeat(["signal", "noise", "more noise"], 6)
    x = rng.standard_normal((120, 18))
    y = x[:, :6] @ np.full(6, 0.4) + rng.standard_normal(120)
    groups = pd.Series(labels, [f"x{j}" for j in range(18)])
    with pm.Model(coords={"term": groups.index}) as model:
        beta = models.Horseshoe().create_variable("beta", dims="term", groups=groups[::-1])
        pm.Normal("y", x @ beta, observed=y)
    idata = sparsify.project(fit(model, draws=200, tune=200))
    scales = idata["posterior"]["beta_group_scale"].median(["chain", "draw"]).to_series()
    assert scales["signal"] > 3 * scales[["noise", "more noise"]].max()
    kept = (idata["posterior_sparse"]["beta"].to_numpy() != 0).reshape(-1, 3, 6).any(axis=2).mean(axis=0)
    assert kept[0] == 1 and kept[1:].max() < 0.1


def test_a_group_must_earn_one_more_term_than_it_keeps():
    x = np.linalg.qr(np.random.default_rng(0).standard_normal((T, 3)))[0]
    with pm.Model() as model:
        pm.Normal("y", x @ models.Ridge(1.0).create_variable("beta", shape=3, groups=[0, 0, 1]), observed=Y)
    draws = get_group(prior_trace(model, 2), "posterior")
    draws["beta_group_scale"][:], draws["beta_z"][:] = 1.0, np.sqrt([[[7.0, 7.0, 7.0]], [[5.0, 5.0, 9.0]]])
    idata = sparsify.project(models.as_result(make_result({"posterior": draws}), model), cost=4)
    assert (idata["posterior_sparse"]["beta"][:, 0] != 0).to_numpy().tolist() == [[1, 1, 0], [0, 0, 1]]


@pytest.mark.slow
def test_a_positive_coefficient_has_a_truncated_normal_posterior():
    x = X[:, 1:]
    with pm.Model() as model:
        pm.Normal("y", x @ models.Ridge(1.0).create_variable("beta", shape=1, positive=True), observed=Y)
    sd = float((1 + x.T @ x)[0, 0] ** -0.5)
    mean, draws = float((x.T @ Y)[0]) * sd**2, fit(model, draws=1000)["posterior"]["beta"].to_numpy().ravel()
    assert stats.kstest(draws, stats.truncnorm(-mean / sd, np.inf, mean, sd).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_positive_variables_stay_positive_in_every_tool():
    with small_model() as model:
        beta = MILD.create_variable("beta", dims="term", positive=True)
        mean = pm.Normal("a") + (X + X[:, ::-1] / 2) @ beta + (X[::-1] * paths(positive=True)).sum(axis=1)
        pm.Normal("y", mean, 0.3, observed=Y)
    idata = sparsify.project(models.as_result(prior_trace(model, 60), model))
    sparse = get_group(idata, "posterior_sparse")
    again = pm.compute_deterministics(sparse, model=model, **quickly())
    for name in ("beta", "path"):
        assert sparse[name].min() == 0 < sparse[name].max()
        np.testing.assert_allclose(again[name], sparse[name], atol=1e-9)
    table = models.summary(idata)
    assert list(table.index) == ["beta[a]", "beta[b]", "path[a]", "path[b]"] and (table["lower"] >= 0).all()
    future = models.forecast(idata, 3, random_seed=0)
    assert (future["path"] == abs(future["path_signed"])).all() and (future["path_signed"] < 0).any()
    assert models.shrinkage_factors(idata)["beta0"].notnull().all()


@pytest.mark.slow
@pytest.mark.parametrize("labels", [["const", 0], pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])])
def test_labels_of_any_kind_outlive_the_fit(labels, tmp_path):
    with small_model(term=labels) as model:
        pm.Normal("y", X @ MILD.create_variable("beta", dims="term", X=X), pm.HalfNormal("sd"), observed=Y)
    models.save(sparsify.project(fit(model)), tmp_path / "fit.nc")
    assert list(models.summary(models.load(tmp_path / "fit.nc")).index) == list(labels)


@pytest.mark.slow
def test_single_precision_is_taken_as_linear():
    with pytensor.config.change_flags(floatX="float32"), small_model() as model:
        pm.Normal("y", pm.Normal("a") + X @ MILD.create_variable("beta", dims="term"), observed=Y)
        assert fit(model)["posterior"].attrs["samplers"] == "Gibbs: a, beta."


def test_shrinkage_factors_are_those_of_the_prior_variances():
    with small_model() as model:
        pm.Normal("y", X @ models.Horseshoe().create_variable("beta", dims="term"), observed=Y)
    idata = models.as_result(prior_trace(model), model)
    local, whole = (idata["posterior"][f"beta_{name}_scale"] for name in ("local", "global"))
    for definition, sd in {"total": local * whole, "local": local}.items():
        np.testing.assert_allclose(
            models.shrinkage_factors(idata, definition=definition)["beta0"], 1 / (1 + sd**2)
        )
