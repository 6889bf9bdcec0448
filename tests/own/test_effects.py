"""A user's own linear terms are drawn with the components, and absorb what sparsifying drops."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, groups_of, make_result
from shrinkzoo.models.graphs import PYTHON
from shrinkzoo.models.sampling.diagnostics import diagnostics
from shrinkzoo.models.sampling.own.plan import Plan
from support.fits import fit, short_runs
from support.own_models import MILD, T, X, also_moved, paths, prior_trace, result_of, small_model

pytestmark = short_runs
GROUP, RAW = np.arange(T) % 3, X + np.array([2000.0, -40.0])
Y = np.random.default_rng(1).standard_normal(T) + X[:, 0]
DUMMIES = np.eye(3)[GROUP]


def check_against_closed_form(draws, x, prior_covariance, sd):
    """The draws (chain, draw, K) of the coefficients of x must be right, and nearly independent."""
    root = np.linalg.cholesky(prior_covariance)
    left, singular, right = np.linalg.svd(x @ root / sd)
    singular = np.pad(singular, (0, len(root) - len(singular)))
    spread = root @ right.T / np.sqrt(1 + singular**2)
    score = np.pad(left.T @ Y / sd, (0, len(root)))[: len(root)] * singular / np.sqrt(1 + singular**2)
    white = np.linalg.solve(spread, draws.reshape(-1, len(root)).T).T - score
    assert diagnostics(np.ascontiguousarray(draws.transpose(2, 0, 1)))[1].min() > 0.5 * len(white)
    assert np.abs(white.mean(axis=0)).max() < 4.5 / np.sqrt(len(white))
    assert np.abs(np.cov(white.T) - np.eye(len(root))).max() < 4.5 * np.sqrt(2 / len(white))


def stacked(idata, *names):
    arrays = [idata["posterior"][name].to_numpy() for name in names]
    return np.concatenate([array.reshape(*array.shape[:2], -1) for array in arrays], axis=2)


@pytest.mark.slow
def test_crossed_groups_and_two_components_on_raw_columns_have_their_closed_form():
    other = np.arange(T) // 6
    with small_model() as model:
        groups = pm.Normal("groups", pm.Normal("centre", 0, 3000), 0.7, shape=3)
        first, second = (models.Ridge(2.0).create_variable(name, shape=1) for name in ("first", "second"))
        mean = groups[GROUP] + 0.5 * pm.Normal("z", shape=2)[other] + RAW[:, :1] @ first + RAW[:, 1:] @ second
        pm.Normal("y", mean, 0.6, observed=Y)
    idata = fit(model, draws=500, thin=1)
    assert "NUTS" not in idata["posterior"].attrs["samplers"]
    covariance = np.diag([0, 0.49, 0.49, 0.49, 1, 1, 4, 4.0])
    covariance[:4, :4] += 3000**2
    x = np.column_stack([np.zeros(T), DUMMIES, 0.5 * np.eye(2)[other], RAW])
    check_against_closed_form(stacked(idata, "centre", "groups", "z", "first", "second"), x, covariance, 0.6)


@pytest.mark.slow
def test_exact_zeros_come_and_go_on_raw_columns_as_often_as_they_should():
    with small_model() as model:
        beta = models.SpikeAndSlab(scale=1.0, inclusion=0.5).create_variable("beta", dims="term")
        pm.Normal("y", pm.Flat("a") + RAW @ beta, 1.0, observed=Y)
    included = fit(model, draws=1000, thin=2)["posterior"]["beta"].to_numpy() != 0
    subsets, x, y = np.array(list(np.ndindex(2, 2))), X - X.mean(axis=0), Y - Y.mean()
    covariances = [np.eye(T) + (x * kept) @ x.T for kept in subsets]
    evidence = np.array(
        [np.exp(-y @ np.linalg.solve(c, y) / 2) / np.sqrt(np.linalg.det(c)) for c in covariances]
    )
    np.testing.assert_allclose(included.mean(axis=(0, 1)), evidence @ subsets / evidence.sum(), atol=0.05)


@pytest.mark.slow
def test_an_intercept_mixes_beside_a_trend_and_a_constant_component():
    with small_model(one=["level"]) as model:
        trend = paths("trend", ("date", "one"), prior=models.Ridge(20.0))[:, 0]
        mean = (
            pm.Normal("a", 0, 30) + trend + (X + 5) @ models.Ridge(2.0).create_variable("beta", dims="term")
        )
        pm.Normal("y", mean, 0.2, observed=Y)
    draws = stacked(fit(model, draws=300, thin=8), "a", "beta", "trend")
    assert diagnostics(np.ascontiguousarray(draws.transpose(2, 0, 1)))[1].min() > 250


def linear(extra):
    with small_model() as model:
        pm.Normal("y", extra(X @ MILD.create_variable("beta", dims="term")), observed=Y)
    return Plan(model)


def with_a_potential(mean):
    pm.Potential("pull", -((a := pm.Normal("a")) ** 4))
    return mean + a


def with_a_child(mean):
    pm.Gamma("child", 2, pt.exp(a := pm.Normal("a")), observed=1.0)
    return mean + a


@pytest.mark.parametrize(
    ("extra", "drawn", "also_under_nuts"),
    [
        (lambda mean: mean + pm.Cauchy("a", 1, 2), {"a"}, set()),
        (lambda mean: mean + pt.exp(pm.Normal("a")), set(), set()),
        (lambda mean: mean + pt.maximum(pm.Normal("a"), -1e9), set(), set()),
        (lambda mean: mean * pm.Normal("a"), set(), set()),
        (lambda mean: mean + pm.Normal("a") * pm.Normal("b"), set(), set()),
        (with_a_potential, set(), set()),
        (with_a_child, set(), set()),
        (lambda mean: mean + pm.Normal("a") + pm.HalfNormal("b") * RAW[:, 0], {"a"}, {"a"}),
        (lambda mean: mean + pm.Normal("a") * abs(X[:, 0]) ** pm.HalfNormal("b"), {"a"}, {"a"}),
        (lambda mean: mean + pt.exp(pm.Normal("b")) * pm.Normal("a", shape=3)[GROUP], {"a"}, {"b"}),
        (lambda mean: mean + pm.Normal("a", 0, pm.Uniform("b", 0, 9), shape=3)[GROUP], {"a"}, {"b"}),
    ],
)
def test_which_terms_are_drawn_with_the_components(extra, drawn, also_under_nuts):
    plan = linear(extra)
    assert {effect.name for effect in plan.gibbs_effects} == drawn
    assert {variable.name for variable in also_moved(plan)} == also_under_nuts


INTERCEPTS = {
    "normal": lambda: pm.Normal("a", 0, 2),
    "component": lambda: models.Ridge(2.0).create_variable("a", shape=1),
}


def at_two_origins(intercept, likelihood):
    """The same fitted values, from centred and from raw columns."""
    results = []
    for x in (X - X.mean(axis=0), RAW):
        with small_model() as model:
            likelihood(INTERCEPTS[intercept]() + x @ MILD.create_variable("beta", dims="term"))
        draws = get_group(results[0] if results else prior_trace(model, 40), "posterior")
        if results:
            shift = draws["beta"] @ xr.DataArray(RAW.mean(axis=0), dims="term")
            moved = {"a": draws["a"] - shift} if intercept == "normal" else {"a_z": draws["a_z"] - shift / 2}
            draws = draws.assign(moved)[[variable.name for variable in model.free_RVs]]
        results.append(models.as_result(make_result({"posterior": draws}), model))
    return results


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::shrinkzoo.models.notices.AccuracyWarning")
@pytest.mark.parametrize("intercept", INTERCEPTS)
@pytest.mark.parametrize(
    "likelihood",
    [
        lambda mean: pm.Normal("y", mean, pm.Gamma("sd", 9, 20), observed=Y),
        lambda mean: pm.Poisson("y", pt.exp(mean + 2), observed=GROUP),
    ],
    ids=["normal", "Poisson"],
)
def test_sparse_draws_do_not_depend_on_the_origin_of_the_columns(intercept, likelihood):
    centred, raw = at_two_origins(intercept, likelihood)
    for rule in (sparsify.project, sparsify.savs, lambda idata: sparsify.savs(idata, converge=True)):
        one, other = (get_group(rule(idata), "posterior_sparse") for idata in (centred, raw))
        assert 0.1 < (one["beta"] == 0).mean() < 0.9
        np.testing.assert_allclose(other["beta"], one["beta"], atol=1e-6)
        if (
            intercept == "normal" or rule is sparsify.project
        ):  # SAVS shrinks an intercept that is a component.
            shift = other["beta"].to_numpy() @ RAW.mean(axis=0)
            np.testing.assert_allclose(
                np.squeeze(other["a"].to_numpy()) + shift, np.squeeze(one["a"]), atol=1e-5
            )


def hierarchy(centred):
    with small_model(group=list("uvw")) as model:
        mu, tau = pm.Normal("mu", 0, 50), pm.Gamma("tau", 4, 8)
        if centred:
            a = pm.Normal("a", mu, tau, dims="group")
        else:
            a = pm.Deterministic("a", mu + tau * pm.Normal("z", dims="group"), dims="group")
        pm.Deterministic("odds", pt.exp(a), dims="group")
        pm.Normal("y", a[GROUP] + (X + 3) @ MILD.create_variable("beta", dims="term"), 0.4, observed=Y)
    return model


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::shrinkzoo.models.notices.AccuracyWarning")
@pytest.mark.parametrize("centred", [True, False])
def test_hierarchical_intercepts_absorb_what_generalised_least_squares_gives_them(centred, tmp_path):
    model = hierarchy(centred)
    draws = pm.compute_deterministics(
        get_group(prior_trace(model, 40), "posterior"),
        model=model,
        merge_dataset=True,
        compile_kwargs={"mode": PYTHON},
        progressbar=False,
    )
    models.save(models.as_result(make_result({"posterior": draws}), model), tmp_path / "fit.nc")
    groups = groups_of(models.load(tmp_path / "fit.nc"))
    groups["posterior"] = groups["posterior"].isel(group=[2, 0, 1])
    sparse = get_group(sparsify.project(make_result(groups)), "posterior_sparse").sortby("group")
    assert "odds" not in sparse and 0.1 < (sparse["beta"] == 0).mean() < 0.9
    for at in np.ndindex(2, 20):
        beta, new, tau = draws["beta"].to_numpy()[at], sparse["beta"].to_numpy()[at], float(draws["tau"][at])
        precision = np.linalg.inv(0.16 * np.eye(T) + tau**2 * DUMMIES @ DUMMIES.T)
        x, target = np.column_stack([np.ones(T), (X + 3)[:, new != 0]]), (X + 3) @ beta
        best = np.linalg.solve(x.T @ precision @ x, x.T @ precision @ target)
        np.testing.assert_allclose(new[new != 0], best[1:], atol=1e-7)
        np.testing.assert_allclose((sparse["mu"] - draws["mu"])[at], best[0], atol=1e-7)
        change = best[0] + tau**2 * DUMMIES.T @ precision @ (target - x @ best)
        np.testing.assert_allclose((sparse["a"] - draws["a"])[at], change, atol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::shrinkzoo.models.notices.AccuracyWarning")
def test_a_trend_absorbs_the_same_whether_components_are_sparsified_together_or_in_turn():
    with small_model(one=["level"]) as model:
        mean = paths("trend", ("date", "one"))[:, 0] + RAW @ MILD.create_variable("beta", dims="term")
        pm.Normal("y", mean, 0.4, observed=Y)
    together, in_turn = sparsify.project(result_of(model, 40)), result_of(model, 40)
    for name in ("beta", "trend", "beta"):
        sparsify.project(in_turn, var_name=name)
        dense, sparse = (get_group(in_turn, group) for group in ("posterior", "posterior_sparse"))
        gap = (dense["beta"] - sparse["beta"]).to_numpy() @ RAW.T + (dense["trend"] - sparse["trend"])[..., 0]
        np.testing.assert_allclose(gap.mean("date"), 0, atol=1e-6)
    xr.testing.assert_allclose(sparse, get_group(together, "posterior_sparse"), atol=1e-6)
    again = pm.compute_deterministics(sparse, model=model, compile_kwargs={"mode": PYTHON}, progressbar=False)
    np.testing.assert_allclose(again["trend"], sparse["trend"], atol=1e-8)
    assert (sparse["beta"] == 0).any()
