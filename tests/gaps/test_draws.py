"""The draws of missing values at fixed parameters, against dense algebra and a Kalman smoother."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shrinkzoo import models
from shrinkzoo.models.blocks import block_of
from shrinkzoo.models.compat import get_group, make_result
from shrinkzoo.models.components.gaps.block import GapBlock
from shrinkzoo.models.data.aggregates import find_aggregates, moving_sums
from shrinkzoo.models.data.gaps import find_gaps
from shrinkzoo.models.data.inputs import as_table
from shrinkzoo.models.graphs import Function
from shrinkzoo.models.sampling.builder_chain import BuilderChain
from shrinkzoo.models.sampling.builder_store import BuilderStore
from shrinkzoo.models.sampling.diagnostics import diagnostics
from support.fits import fit, short_runs
from support.gaps import (
    dense,
    gappy,
    gaps_alone,
    known_sums,
    parameters_of,
    presample_of,
    smoothed,
    takes_gaps,
)
from support.results import var_data
from support.zoo import LONG

pytestmark = takes_gaps
FORMS, COUNT = ("structural", "reduced", "correlation", "factor"), 3000
TRUTH = var_data(32).to_numpy() * [1.0, 30.0, 0.1]
OIL = np.random.default_rng(1).normal(size=(len(TRUTH), 1))


def stopped(form, aggregate, differences=1, lags=2, **options):
    """A chain after some sweeps, and its state as a result."""
    data, known = gappy(TRUTH, aggregate, differences)
    priors = {"prior": models.Ridge(0.5), "drift_prior": models.Ridge(0.05)}
    # An error variance near zero, which the default allows, would cost the references their digits.
    options.setdefault("volatility", models.StochasticVolatility(mean_prior=(-1.0, 1.0)))
    options |= {"factors": 2} if form == "factor" else {}
    model = models.tvp_var(data, lags, form=form, exog=OIL, **known, **priors, **options)
    chain = BuilderChain(model._shrinkzoo, np.random.SeedSequence(3))
    store = BuilderStore(chain.recipe, 1, 1, True, False)
    store.allocate()
    chain.scatter()
    chain.advance_all(store.window(0, 0, 1), 0, 30)
    return model, chain, store.result(1), list(known_sums(data, aggregate, differences))


def redrawn(chain):
    """The series (COUNT, dates, M), with nothing but the gaps moved."""
    design, z = chain.recipe.design, gaps_alone(chain, COUNT)
    return design.series_with(design.gaps.values(z))


def distance(y, mean, covariance, scale):
    """The largest z statistic of the means and covariances. What is known must be exact."""
    y = (y.reshape(len(y), -1) - mean) / scale
    variances, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    free = variances > 1e-8
    np.testing.assert_allclose(y @ vectors[:, ~free], 0, atol=1e-6)
    white = y @ vectors[:, free] / np.sqrt(variances[free])
    errors = np.r_[white.mean(axis=0), (white.T @ white / len(y) - np.eye(free.sum())).ravel() / np.sqrt(2)]
    return np.abs(errors).max(initial=0) * np.sqrt(len(y))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("aggregate", "options"),
    [
        (None, {"differences": 2, "lags": 3, "own_lag_mean": {"y0": 1.0, "y1": -0.5}}),
        ("growth", {"errors": models.HeavyTails(3.0), "standardize": "residuals"}),
        ("mean", {"own_lag_mean": 0.8}),
        ("sum", {"intercept": False}),
        ("last", {"volatility": models.ConstantVariance()}),
    ],
    ids=lambda value: "" if isinstance(value, dict) else value,
)
def test_the_draws_match_dense_conditioning_and_the_kalman_smoother(form, aggregate, options):
    _, chain, idata, sums = stopped(form, aggregate, **options)
    design, series, scale = chain.recipe.design, redrawn(chain), TRUTH.std(axis=0)
    given = (parameters_of(idata), presample_of(design), sums, TRUTH)
    assert distance(series, *dense(*given), np.tile(scale, len(TRUTH))) < 4.5
    for t, moments in enumerate(zip(*smoothed(*given), strict=True)):
        assert distance(series[:, design.lags + t], *moments, scale) < 4.5
    # The lags have kept up with all those moves.
    last = design.completed(series[-1][np.isnan(design.series)])
    np.testing.assert_allclose(chain.data.y[:, : len(last.y)], last.y_std.T, atol=1e-9)
    common = slice(design.n_common if form == "reduced" else None)
    np.testing.assert_allclose(chain.data.x[common, : len(last.y)], last.X_std.T[common], atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_draws_that_ignore_the_later_dates_do_not_match(form):
    _, chain, idata, sums = stopped(form, "growth")
    design, effects = chain.recipe.design, block_of(chain.blocks, GapBlock).state.effects
    effects["weight"][effects["target"] < design.n_common] = 0.0
    moments = dense(parameters_of(idata), presample_of(design), sums, TRUTH)
    assert distance(redrawn(chain), *moments, np.tile(TRUTH.std(axis=0), len(TRUTH))) > 4.5


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_graph_has_the_same_density_of_the_missing_values(form):
    model, chain, idata, sums = stopped(form, "growth", own_lag_mean={"y0": 1.0, "y2": 0.5})
    assert "y" not in model.named_vars  # PyMC would pass off a potential of that name as predictions.
    design, point = chain.recipe.design, chain.dump()
    mean, covariance = dense(parameters_of(idata), presample_of(design), sums, TRUTH)
    scale = np.tile(TRUTH.std(axis=0), len(TRUTH))
    precision = np.linalg.pinv(covariance / np.outer(scale, scale), rcond=1e-9, hermitian=True)
    density, differences = Function(model, [model.logp()], transformed=True), []
    for z in np.random.default_rng(0).normal(size=(3, len(chain.dump()["missing_z"]))):
        error = (design.series_with(design.gaps.values(z)).ravel() - mean) / scale
        differences.append(density(point | {"missing_z": z})[0] + error @ precision @ error / 2)
    assert np.ptp(differences) < 1e-5


def test_a_long_gap_in_an_explosive_draw_keeps_its_digits():
    data = np.random.default_rng(0).normal(size=(140, 1))
    data[20:] = np.nan
    model = models.var(
        data, 1, volatility=models.ConstantVariance(), prior=models.Ridge(1.0), standardize=False
    )
    chain = BuilderChain(model._shrinkzoo, np.random.SeedSequence(0))
    chain.state.z[:] = [0.0, 1.2]
    series = redrawn(chain)[:, 19:, 0]
    shocks = series[:, 1:] - 1.2 * series[:, :-1]
    assert np.abs(series).max() > 1e9
    assert distance(shocks, 0.0, np.eye(120), np.ones(120)) < 4.5


@settings(max_examples=40, deadline=None)
@given(
    st.sampled_from(["growth", "mean", "sum"]),
    st.integers(2, 5),
    st.integers(0, 4),
    st.sets(st.integers(2, 9), max_size=3),
)
def test_the_directions_span_just_what_the_figures_leave_free(kind, period, first, lacking):
    figures = np.full(12 * period + 3, np.nan)
    rows = np.delete(np.arange(first, len(figures), period), list(lacking))
    figures[rows] = np.random.default_rng(0).normal(size=len(rows))
    table = as_table(figures, "data", "y")
    (aggregate,) = find_aggregates(table, {"y0": kind})
    gaps, used = find_gaps(table, 2, (aggregate,), {}), rows[rows >= len(aggregate.weights) - 1]
    moves = gaps.directions.toarray()
    assert np.linalg.matrix_rank(moves) == moves.shape[1] == len(figures) - len(used)
    values = gaps.values(np.random.default_rng(1).normal(size=moves.shape[1]))
    np.testing.assert_allclose(moving_sums(values, aggregate.weights)[used], figures[used], atol=1e-10)
    # Which keeps the cost linear in the dates.
    assert max(np.ptp(np.flatnonzero(move)) for move in moves.T) <= period


def disagreement(one, other):
    """The largest z statistic of the first two moments of draws (chain, draw, any)."""
    found = []
    for power in (1, 2):
        ours, theirs = ((own - one.mean(axis=(0, 1))) ** power for own in (one, other))
        errors = [own.var(axis=(0, 1)) / diagnostics(own.transpose(2, 0, 1))[1] for own in (ours, theirs)]
        found.append(np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / np.sqrt(sum(errors)))
    print(f"Largest |z| {np.max(found):.2f}")
    return np.max(found)


@pytest.mark.slow
@short_runs
def test_the_step_method_and_a_changed_model_draw_the_gaps_too():
    data, known = gappy(
        TRUTH
    )  # With nine figures of an aggregate, short chains would mix too slowly to tell.
    model = models.var(data, 1, form="reduced", prior=models.Ridge(0.5), **known)
    with model:
        pm.Deterministic("last", model["missing"][-1])
    direct = fit(model, draws=400, thin=20)
    step, point, points = models.Gibbs(model=model, thin=20, rng=0), model.initial_point(0), []
    for _ in range(420):
        points.append(point := step.step(point)[0])
    free = Function(model, model.free_RVs, transformed=True)
    values = map(np.array, zip(*map(free, points[20:]), strict=True))
    posterior = get_group(direct, "posterior").isel(chain=[0])
    trace = posterior[[v.name for v in model.free_RVs]].copy(
        data={v.name: own[None] for v, own in zip(model.free_RVs, values, strict=True)}
    )
    stepped = models.as_result(make_result({"posterior": trace}), model.copy())
    one, other = (get_group(idata, "posterior")["missing"].to_numpy() for idata in (direct, stepped))
    assert disagreement(one, other) < 4.5
    np.testing.assert_allclose(get_group(direct, "posterior")["last"], one[..., -1])


@short_runs
@pytest.mark.skipif(not LONG, reason="NUTS takes minutes")
@pytest.mark.filterwarnings("ignore:NUTS diverged", "ignore::numba.NumbaPerformanceWarning")
@pytest.mark.parametrize("form", FORMS)
def test_nuts_on_the_graph_gives_the_same_posterior(form):
    data, known = gappy(var_data(90).to_numpy(), "growth")
    model = models.var(
        data, 2, form=form, prior=models.Ridge(0.2), volatility=models.ConstantVariance(3, 2), **known
    )
    fits = (
        fit(model, draws=2000, thin=20, tune=1000),
        fit(model, method="nuts", draws=2000, thin=1, tune=1000),
    )
    for name in ("missing", "beta0", "volatility_variance"):
        assert disagreement(*(get_group(idata, "posterior")[name].to_numpy() for idata in fits)) < 4.5
