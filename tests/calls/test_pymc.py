"""PyMC's usual calls, as a user types them, on every kind of result."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import ARVIZ_1, get_group, group_names, make_result
from support.every_result import OWN_X
from support.fits import pointwise, quickly, short_runs

pytestmark = short_runs


def of_pymc(case):
    """What PyMC's functions take: the result, or else its sparse group."""
    return case.idata if case.group == "posterior" else get_group(case.idata, case.group)


def test_deterministics_are_the_stored_draws(case):
    draws = get_group(case.few().idata, case.group)
    computed = pm.compute_deterministics(draws, model=case.model, **quickly())
    for name in (case.level, case.path):
        np.testing.assert_allclose(computed[name], draws[name], rtol=1e-6, atol=1e-8, err_msg=name)


def replications_without_pymc(case):
    if not case.is_own:
        idata = models.posterior_predictive(case.idata, group=case.group, leave_out=False, random_seed=2)
        return idata["posterior_predictive"][case.model.observed_RVs[0].name].to_numpy()
    path, h = (case.draws[name].to_numpy() for name in ("path", "h"))
    errors = np.exp(h / 2) * np.random.default_rng(2).standard_t(5, h.shape)
    return (OWN_X.to_numpy() * path).sum(axis=-1) + errors


def test_the_posterior_predictive_uses_the_draws_and_fits_the_data(case):
    case = case.few()
    names = [case.model.observed_RVs[0].name, case.path]
    drawn = pm.sample_posterior_predictive(
        of_pymc(case), case.model, var_names=names, random_seed=1, **quickly()
    )
    drawn = get_group(drawn, "posterior_predictive")
    # PyMC would draw the paths from their prior if it took the dates for new ones.
    np.testing.assert_allclose(drawn[case.path], get_group(case.idata, case.group)[case.path], 1e-6, 1e-8)
    # Given each draw, the replications have the mean and variance of those that shrinkzoo draws.
    theirs, ours = drawn[names[0]].to_numpy(), replications_without_pymc(case)
    if case.takes_earlier_series:  # PyMC then gives each equation their observed values.
        theirs, ours = (own[..., 0] for own in (theirs, ours))
    errors = (theirs - ours).mean(axis=(0, 1)) / (theirs - ours).std(axis=(0, 1)) * np.sqrt(60)
    assert np.sqrt(np.mean(errors**2)) < 1.4
    assert np.log(theirs.std(axis=(0, 1)) / ours.std(axis=(0, 1))).mean() == pytest.approx(0, abs=0.08)


def test_an_intervention_on_the_constant_parts_removes_them(case):
    case = case.few()
    draws = get_group(case.idata, case.group)
    level = draws[case.level]
    changed = pm.do(case.model, {case.level: np.zeros(level.shape[2])})
    drawn = pm.sample_posterior_predictive(of_pymc(case), changed, var_names=[case.path], **quickly())
    removed = draws[case.path] - get_group(drawn, "posterior_predictive")[case.path].to_numpy()
    # The second coefficient is a slope, whose units are the same in every draw.
    removed, level = removed[..., 1].transpose(..., "chain", "draw"), level[..., 1]
    units = float((removed * level).mean() / (level**2).mean())
    np.testing.assert_allclose(removed, np.broadcast_to(units * level, removed.shape), atol=1e-8)
    assert units > 0


def test_the_log_prior_is_the_models(case):
    case = case.few()
    found = pm.stats.compute_log_prior(case.idata, model=case.model, extend_inferencedata=False, **quickly())
    assert set(found) == {variable.name for variable in case.model.free_RVs}
    assert all(np.isfinite(found[name]).all() for name in found)
    name = {"conjugate": "bartlett_lower"}.get(case.name, f"{case.level}_z")
    np.testing.assert_allclose(found[name], stats.norm.logpdf(case.idata["posterior"][name]))


def test_our_functions_give_the_same_after_pymc_has_extended_the_result(case, tmp_path):
    before, idata = case.few().idata, case.few().idata
    with case.model:
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, random_seed=1, **quickly())
        prior = pm.sample_prior_predictive(5, random_seed=1, compile_kwargs=quickly()["compile_kwargs"])
        idata.update(prior) if ARVIZ_1 else idata.extend(prior, join="right")
        pm.stats.compute_log_prior(idata, **quickly())
        if not ARVIZ_1:
            del idata["log_likelihood"]  # PyMC 5 does not overwrite it.
        pm.compute_log_likelihood(idata, **quickly())
    assert {"prior", "prior_predictive", "posterior_predictive", "log_prior"} <= set(group_names(idata))
    assert len(az.summary(idata, group="prior", var_names=[case.level], kind="stats")) > 2
    models.save(idata, tmp_path / "fit.nc")
    score, table = pointwise(models.loo(before, refit=False)), models.summary(sparsify.project(before))
    for result in (idata, models.load(tmp_path / "fit.nc")):
        np.testing.assert_allclose(pointwise(models.loo(result, refit=False)), score)
        pd.testing.assert_frame_equal(models.summary(sparsify.project(result)), table)


def sensitivities(idata, name):
    if ARVIZ_1:
        return az.psense_summary(idata, var_names=[name], round_to=6)[["prior", "likelihood"]].to_numpy()
    return np.transpose([az.psens(idata, component=own, var_names=[name]) for own in ("prior", "likelihood")])


def test_prior_sensitivity_is_that_of_the_models_densities(case):
    idata = case.few().idata
    pm.stats.compute_log_prior(idata, model=case.model, **quickly())
    assert np.isfinite(sensitivities(idata, case.level)).all()
    del idata["log_likelihood"]
    pm.compute_log_likelihood(idata, model=case.model, **quickly())
    totals = {
        name: sum(array.sum(array.dims[2:]) for array in get_group(idata, name).values())
        for name in ("log_prior", "log_likelihood")
    }
    bare = {
        name: total.expand_dims(term=[0], axis=2).to_dataset(name="all") for name, total in totals.items()
    }
    bare = make_result({"posterior": get_group(idata, "posterior")[[case.level]], **bare})
    found = sensitivities(idata, case.level)
    np.testing.assert_allclose(found, sensitivities(bare, case.level), atol=1e-5)
    assert (found.max(axis=0) > 0.01).all()
