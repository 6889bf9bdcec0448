"""Refits against a closed form, and against importance sampling where that is reliable."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Barrier, BrokenBarrierError

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import groups_of, make_result
from shrinkzoo.models.results.terms import terms_groups
from shrinkzoo.models.sampling import refit as module
from shrinkzoo.models.sampling.builder_chain import last_draws
from shrinkzoo.models.sampling.builder_store import BuilderStore
from support.fits import fit, pointwise, short_runs, small_data

QUIET = {"progressbar": False, "random_seed": 0}
VARIANCE = models.ConstantVariance(shape=3.0, rate=2.0)


def exact_terms(y, X):
    """Under `Ridge(0.5)` and `VARIANCE`, by quadrature over the log variance."""

    def evidence(rows):
        spread, vectors = np.linalg.eigh(0.25 * X[rows] @ X[rows].T)
        variance = np.exp(np.linspace(-6, 8, 4000))
        density = stats.norm.logpdf(vectors.T @ y[rows], scale=np.sqrt(spread + variance[:, None])).sum(
            axis=1
        )
        return logsumexp(density + stats.invgamma.logpdf(variance, 3.0, scale=2.0) + np.log(variance))

    return evidence(slice(None)) - np.array([evidence(np.arange(len(y)) != t) for t in range(len(y))])


@pytest.fixture(scope="module")
def outlier():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((25, 2))
    y = X @ [0.7, -0.3] + rng.standard_normal(25) + 25 * (np.arange(25) == 9)
    masked = np.where(np.arange(25) == 2, np.nan, y)
    model = models.regression(
        masked, X, prior=models.Ridge(0.5), volatility=VARIANCE, intercept=False, standardize=False
    )
    return model, fit(model, draws=2000, tune=200), exact_terms(np.delete(y, 2), np.delete(X, 2, axis=0))


def test_a_gross_outlier_gets_its_exact_score(outlier):
    _, idata, expected = outlier
    with pytest.warns(UserWarning, match="for 1 of 24 observations.*refit=False"):
        assert pointwise(models.loo(idata, refit=False))[8] - expected[8] > 10
    score = models.loo(idata, **QUIET)
    assert np.flatnonzero(score.refitted).tolist() == [8] and not score.warning and score.pareto_k[8] == 0
    assert (abs(pointwise(score) - expected) < 4 * score.mcse_i).all() and score.mcse_i[8] < 0.5
    assert abs(pointwise(score).sum() - expected.sum()) < 4 * score.mcse
    np.testing.assert_array_equal(pointwise(score), pointwise(models.loo(idata, cores=1, **QUIET)))


def test_that_check_catches_a_wrong_bridge(outlier, monkeypatch):
    model, idata, expected = outlier
    monkeypatch.setattr(module, "_bridge", lambda lower, upper: lower.log_ratio(upper.rung).mean())
    assert abs(pointwise(models.loo(idata, model=model, **QUIET))[8] - expected[8]) > 2


def test_no_two_threads_read_the_starting_draws_at_once(outlier, monkeypatch):
    model, idata, _ = outlier
    store = BuilderStore(model._shrinkzoo, 1, 1, True, False)
    starts, both, met = last_draws(idata, store.recipe), Barrier(2, timeout=1), []

    def load_after_waiting(chain, draw):
        with suppress(BrokenBarrierError):
            met.append(both.wait())
        restart(chain, draw)

    restart = module.BuilderChain.restart
    monkeypatch.setattr(module.BuilderChain, "restart", load_after_waiting)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda t: module.refit(store, starts, t, 0, 900, np.random.SeedSequence(t)), (0, 1)))
    assert both.broken and not met


@pytest.mark.slow
@short_runs
@pytest.mark.parametrize(
    ("builder", "form"),
    [
        (models.tvp_var, "structural"),
        (models.tvp_var, "reduced"),
        (models.var, "reduced"),
        (models.var, "correlation"),
        (models.var, "factor"),
    ],
)
def test_a_refit_agrees_with_reliable_importance_sampling(builder, form):
    model = builder(small_data(size=2), 1, form=form, prior=models.Ridge(0.1))
    idata = fit(model, draws=1000, tune=300)
    score, store = models.loo(idata, refit=False), BuilderStore(model._shrinkzoo, 1, 1, True, False)
    starts, seed = last_draws(idata, store.recipe), np.random.SeedSequence(0)
    surprising = np.where(score.pareto_k < 0.5, pointwise(score), np.inf).argmin()
    for t in (0, surprising, 28):
        parts = [module.refit(store, starts, t, i, 2400, seed) for i in range(store.problem.n_parts)]
        value, variance = np.sum(parts, axis=0)
        assert abs(value - pointwise(score)[t]) < 4 * np.sqrt(variance + score.mcse_i[t] ** 2) < 0.6


@short_runs
def test_a_result_with_one_term_for_all_equations_has_each_refitted():
    data = small_data(size=2)
    data.iloc[-1, 1] += 60
    model = models.var(data, 1, volatility=VARIANCE)
    idata = fit(model, draws=500, tune=100, keep_paths=False)
    older = make_result(
        groups_of(idata) | terms_groups(groups_of(idata)["log_likelihood"].sum("series", keep_attrs=False))
    )
    one, other = (models.loo(result, model=model, **QUIET) for result in (idata, older))
    assert one.refitted[-1] == other.refitted[-1] == 1
    assert abs(pointwise(one)[-1] - pointwise(other)[-1]) < 4 * np.hypot(one.mcse_i[-1], other.mcse_i[-1])


@pytest.mark.slow
@short_runs
def test_the_monte_carlo_error_is_the_spread_between_seeds():
    model = models.var(small_data(60), 1, volatility=VARIANCE)
    scores = [models.loo(fit(model, draws=200, thin=1, random_seed=seed), refit=False) for seed in range(16)]
    values = np.array([pointwise(score) for score in scores])
    assert 0.55 < values.sum(axis=1).std(ddof=1) / np.mean([score.mcse for score in scores]) < 1.8
    assert 0.8 < np.median(values.std(axis=0, ddof=1) / np.mean([s.mcse_i for s in scores], axis=0)) < 1.25


def test_a_conjugate_var_gets_its_closed_form():
    data = small_data()
    model = models.conjugate_var(data, 1, prior=models.Minnesota(tightness=0.3))
    score = models.loo(idata := fit(model, draws=50))
    np.testing.assert_array_equal(pointwise(score), model._shrinkzoo.posterior.exact_loo)
    assert score.mcse == 0 and not score.warning
    np.testing.assert_array_equal(pointwise(models.loo(idata, model=model)), pointwise(score))
    with pytest.raises(ValueError, match="not of this model"):
        models.loo(idata, model=models.conjugate_var(data, 1, prior=models.Minnesota(tightness=0.4)))


@short_runs
def test_what_cannot_be_refitted_is_refused():
    data = small_data()
    idata = sparsify.savs(fit(model := models.var(data, 1)))
    others = [models.var(data * 2, 1), models.var(data, 1, prior=models.Lasso()), models.tvp_var(data, 1)]
    for other in [*others, models.var(data, 2), models.var(data, 1, volatility=VARIANCE)]:
        with pytest.raises(ValueError, match="not of this model"):
            models.loo(idata, model=other)
    with pytest.raises(ValueError, match="would not be sparsified"):
        models.loo(idata, model=model, group="posterior_sparse")
    with pytest.raises(TypeError, match=r"must be the pm\.Model"):
        models.loo(idata, model=idata)
    with model:
        pm.Potential("pull", -(model["beta0"].sum() ** 2))
    with pytest.raises(ValueError, match="has not been changed"):
        models.loo(idata, model=model)


@short_runs
def test_compare_ranks_the_scores_and_refits_the_results(outlier):
    model, idata, expected = outlier
    plain = models.loo(idata, refit=False)
    table = models.compare(
        {"given": idata, "rebuilt": idata, "score": plain}, models={"given": model}, **QUIET
    )
    assert table.index[0] == "score" and table["mcse"].gt(0).all()
    for name in ("given", "rebuilt"):
        assert abs(table.loc[name, "elpd_diff"]) == pytest.approx(
            pointwise(plain).sum() - expected.sum(), rel=0.2
        )


@pytest.mark.slow
@short_runs
@pytest.mark.parametrize("dated", [True, False])
def test_compare_refuses_other_observations(dated):
    data = small_data() if dated else small_data().reset_index(drop=True)

    def conjugate(frame, lags):
        return fit(models.conjugate_var(frame if dated else frame.reset_index(drop=True), lags), draws=50)

    base = conjugate(data, 3)
    assert isinstance(models.compare({"a": conjugate(data.iloc[2:, ::-1], 1), "b": base}), pd.DataFrame)
    faults = [
        (conjugate(data, 1), r"different dates.*data\[P - p :\]"),
        (conjugate(data.iloc[:-2], 1), r"different (dates|values).*data\[P - p :\]"),
        (conjugate(data.iloc[:, :2], 3), "different variables"),
        (conjugate(100 * data, 3), "different values"),
    ]
    for other, message in faults:
        for given in (other, models.loo(other)):
            with pytest.raises(ValueError, match=message):
                models.compare({"a": given, "b": base})
    with pytest.raises(ValueError, match="at least two"):
        models.compare({"b": base})
    with pytest.raises(ValueError, match="names are among"):
        models.compare({"a": base, "b": base}, models={"c": None})
