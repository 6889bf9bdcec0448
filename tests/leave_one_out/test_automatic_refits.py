"""`loo` refits from the result alone, and otherwise says why not."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.builders.digest import BLUEPRINT
from shrinkzoo.models.compat import groups_of, make_result
from shrinkzoo.models.evaluate import conjugate_refits, refits
from shrinkzoo.models.leave_one_out.importance import estimate
from shrinkzoo.models.priors.minnesota import HYPERPRIORS
from shrinkzoo.models.results.description import DESCRIPTION
from support.fits import fit, pointwise, small_data
from support.gaps import takes_gaps

DATA = small_data(size=2)
DATA.iloc[-1, 1] += 80
STEADY = {"volatility": models.ConstantVariance(3.0, 2.0), "prior": models.Ridge(0.3)}


def loo(idata, **options):
    return models.loo(idata, progressbar=False, cores=1, **options)


def changed(idata, name, change):
    groups = groups_of(idata)
    return make_result(groups | {name: change(groups[name].copy())})


def with_high_k(*terms):
    found = estimate(*terms)
    return found._replace(pareto_k=found.pareto_k + 9)


def unrefitted(idata, reason, **options):
    with pytest.warns(models.AccuracyWarning, match=f"^Estimated shape parameter.*{reason}"):
        score = loo(idata, **options)
    assert score.warning and not score.refitted[-1]
    return score


@pytest.fixture(scope="module")
def model():
    return models.var(DATA, 1, **STEADY)


@pytest.fixture(scope="module")
def idata(model):
    return fit(model, draws=500, tune=100, thin=1)


def test_the_result_alone_gives_the_refits_of_its_model(model, idata):
    score = loo(idata, random_seed=3)
    assert score.refitted[-1] and not score.warning
    np.testing.assert_allclose(pointwise(score), pointwise(loo(idata, model=model, random_seed=3)), rtol=1e-6)


@pytest.mark.slow
def test_without_a_seed_every_call_gives_one_score_also_from_a_file(idata, tmp_path):
    models.save(idata, tmp_path / "fit.nc")
    score = pointwise(loo(idata))
    np.testing.assert_array_equal(pointwise(loo(idata)), score)
    np.testing.assert_allclose(pointwise(loo(models.load(tmp_path / "fit.nc"))), score, rtol=1e-6)
    assert pointwise(loo(idata, random_seed=3))[-1] != score[-1]


@pytest.mark.filterwarnings("error")  # Also of what other libraries deprecate.
def test_a_comparison_gives_no_warning(idata):
    fits = {"conjugate": fit(models.conjugate_var(DATA, 1), draws=50), "steady": idata}
    assert sorted(models.compare(fits, progressbar=False).index) == sorted(fits)


def test_selected_draws_are_refitted(idata):
    assert loo(idata.isel(chain=[1], draw=slice(100, None))).refitted[-1]


@pytest.mark.slow
def test_a_result_that_pymc_has_extended_gets_the_same_refits(model, idata):
    extended = idata.isel(draw=slice(200)).copy()
    before = loo(extended)
    pm.sample_posterior_predictive(
        extended, model, extend_inferencedata=True, progressbar=False, random_seed=0
    )
    assert before.refitted[-1]
    np.testing.assert_array_equal(pointwise(loo(extended)), pointwise(before))


def test_without_a_high_k_nothing_is_rebuilt(monkeypatch):
    monkeypatch.setattr(refits, "rebuild", None)
    calm = fit(models.regression(np.sin(np.arange(60.0) ** 2), **STEADY), draws=500, thin=1)
    assert not loo(calm).refitted.any()


def test_a_result_of_an_earlier_release_needs_its_model(model, idata):
    def without_blueprint(group):
        del group.attrs[BLUEPRINT]
        return group

    older = changed(idata, DESCRIPTION, without_blueprint)
    unrefitted(older, "earlier release.*pass the model that was sampled")
    assert loo(older, model=model).refitted[-1]


def test_the_warning_gives_each_other_reason(idata):
    plain = pointwise(unrefitted(idata, "because of refit=False", refit=False))
    faults = {
        "not the one that was sampled": changed(
            idata, DESCRIPTION, lambda g: g.assign(y_scale=2 * g.y_scale)
        ),
        "changed by pull": changed(idata, DESCRIPTION, lambda g: g.assign_attrs(changed_by="pull")),
        "lacks some of the fitted": changed(idata, "posterior", lambda g: g.drop_vars("log_variance")),
    }
    for reason, result in faults.items():
        np.testing.assert_array_equal(pointwise(unrefitted(result, reason)), plain)
    sparse = sparsify.project(make_result(groups_of(idata)), cost=0)
    unrefitted(sparse, "would not be sparsified", group="posterior_sparse")
    with pytest.raises(TypeError, match="refit must be True, False or 'all', got 'yes'"):
        loo(idata, refit="yes")


def test_a_refit_that_overflows_is_discarded(idata, monkeypatch):
    def overflow(*arguments):
        raise FloatingPointError

    monkeypatch.setattr(refits, "refit", overflow)
    assert np.isfinite(pointwise(unrefitted(idata, "the refit overflowed"))).all()


def test_too_many_refits_are_made_only_on_request(monkeypatch):
    model = models.regression(np.sin(np.arange(40.0) ** 2), **STEADY)
    short = fit(model, draws=20)
    monkeypatch.setattr("shrinkzoo.models.evaluate.loo.estimate", with_high_k)
    monkeypatch.setattr(refits, "refit", lambda *arguments: (-1.0, 0.01))
    unrefitted(short, r"40 terms need one.*the limit here is 30\).*refit='all'")
    assert loo(short, refit="all").refitted.all() and loo(short, model=model).refitted.all()
    long = changed(short, "posterior", lambda group: group.assign_attrs(tuning_steps=12_000))
    assert loo(long).refitted.all()


@takes_gaps
@pytest.mark.slow
def test_a_date_with_a_missing_series_is_named_as_the_reason():
    data = DATA.copy()
    data.iloc[-1, 0] = np.nan
    unrefitted(fit(models.var(data, 1, **STEADY), draws=300, thin=1), "At 1 of them some series is missing")


@pytest.mark.slow
def test_a_users_model_is_named_as_the_reason():
    with pm.Model():
        mean = models.Ridge(3.0).create_variable("mean", shape=1)
        pm.Normal("y", mean, 1.0, observed=np.r_[0.1, -0.4, 80.0])
        unrefitted(fit(pm.modelcontext(None), draws=100), "the model is your own")


def hierarchical_terms(posterior):
    """By quadrature over the tightness and the last date's scale, from the textbook marginal likelihood."""
    design, (shape, scale) = posterior.design, HYPERPRIORS["tightness"]
    rows, (dates, size), columns = np.hstack([design.X_std, design.y_std]), design.y.shape, design.n_common

    def normaliser(products, degrees):
        whole, lags = (np.linalg.slogdet(products[..., :k, :k])[1] for k in (columns + size, columns))
        return special.multigammaln(degrees / 2, size) - size / 2 * lags - degrees / 2 * (whole - lags)

    tightness, excess = np.geomspace(1e-3, 10, 60), np.geomspace(1e-4, 1e5, 120)
    dummies = np.array([replace(posterior, tightness=value).dummies for value in tightness])
    prior = (dummies.mT @ dummies)[:, None]
    log_prior = (stats.gamma.logpdf(tightness, shape, scale=scale) + np.log(tightness))[:, None]
    log_prior = log_prior + stats.pareto.logpdf(1 + excess, 1) + np.log(excess)
    sds = np.where(np.arange(dates) == dates - 1, 1 + excess[:, None], 1.0)

    def evidence(kept):
        scaled = rows[kept] / sds[:, kept, None]
        logs = normaliser(prior + scaled.mT @ scaled, size + 2 + kept.sum()) - normaliser(prior, size + 2)
        logs -= (
            size * np.log(sds[:, kept]).sum(axis=1) + kept.sum() * np.log(np.pi**0.5 * design.y_scale).sum()
        )
        return special.logsumexp(logs + log_prior)

    return evidence(np.ones(dates, bool)) - np.array([evidence(np.arange(dates) != t) for t in range(dates)])


@pytest.mark.slow
def test_a_conjugate_var_with_learned_hyperparameters_matches_quadrature(monkeypatch):
    model = models.conjugate_var(DATA, 1, extreme_dates=[DATA.index[-1]])
    idata, expected = fit(model, draws=200, thin=1), hierarchical_terms(model._shrinkzoo.posterior)
    monkeypatch.setattr("shrinkzoo.models.evaluate.loo.estimate", with_high_k)
    score = loo(idata)
    assert score.refitted[-1] and score.refitted.sum() < 5 and not score.warning
    assert (abs(pointwise(score) - expected) < 4 * score.mcse_i).all() and score.mcse_i.max() < 0.1

    hierarchy = model._shrinkzoo.hierarchy
    term, variance = conjugate_refits.evidence_ratio(hierarchy, 7)
    assert abs(term - expected[7]) < 4 * np.sqrt(variance)
    # A planted bug: the date stays in the hyperparameters' posterior.
    draws = groups_of(idata)["posterior"][["tightness", "extreme_scale", "extreme_decay"]]
    given = conjugate_refits.terms_given_hyperparameters(hierarchy, draws)
    assert abs(special.logsumexp(given[:, :, -1], b=1 / 400) - expected[-1]) > 1
