"""A builder's model that a user has extended or copied."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

from shrinkzoo import models, sparsify
from shrinkzoo.models.builders.origin import origin_of
from shrinkzoo.models.compat import get_group
from support.fits import fit, short_runs, small_data

pytestmark = short_runs
DATA = small_data(15)


def regression(y=DATA["b"], **options):
    return models.regression(y, DATA["a"], **{"prior": models.Ridge(0.5)} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build", [lambda: models.tvp_var(DATA, 1, form="reduced"), lambda: models.conjugate_var(DATA, 1)]
)
def test_a_copy_gives_the_same_draws(build):
    model = build()
    xr.testing.assert_equal(fit(model.copy())["posterior"]["beta"], fit(model)["posterior"]["beta"])


def test_new_responses_by_observe_give_the_regression_on_those():
    new, options = DATA["b"][::-1].set_axis(DATA.index) / 4, {"standardize": False}
    found, expected = (
        fit(pm.observe(regression(**options), {"y": new.to_numpy()})),
        fit(regression(new, **options)),
    )
    for group in ("posterior", "observed_data", "log_likelihood"):
        xr.testing.assert_allclose(get_group(found, group), get_group(expected, group))


def test_added_deterministics_and_variables_are_recorded():
    with models.tvp_var(DATA, 1) as model:
        pm.Deterministic("total", model["beta"].sum(axis=1), dims="time")
        pm.Deterministic("first", model["beta0"][0])
        pm.Normal("child", model["first"] + model["y"][0, 0], 0.01)
    posterior = get_group(fit(model, draws=100), "posterior")
    np.testing.assert_allclose(posterior["total"], posterior["beta"].sum("coefficient"))
    noise = posterior["child"] - posterior["beta0"][..., 0] - DATA.iloc[1, 0]
    assert abs(noise.mean()) < 0.003 and 0.008 < noise.std() < 0.012
    with pytest.warns(UserWarning, match=r"does not record \['total'\]"):
        assert "child" in get_group(fit(model, keep_paths=False), "posterior")


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [False, True])
def test_an_added_likelihood_moves_the_posterior_to_its_closed_form(fixed):
    # The variance is known, or all but.
    with regression(volatility=models.ConstantVariance(1e6, 1e6)) as model:
        pm.Normal("survey", model["beta"][1], 0.3, observed=-1.0)
    design = model._shrinkzoo.design
    idata = fit(pm.do(model, {"volatility_variance": design.y_scale[0] ** 2}) if fixed else model, draws=500)
    assert "NUTS" not in idata["posterior"].attrs["samplers"]
    x = np.vstack([design.X_std, [0, design.units[1] / 0.3]])
    covariance = np.linalg.inv(x.T @ x + np.eye(2) / 0.25)
    draws = idata["posterior"]["beta0"].to_numpy().reshape(-1, 2)
    error = draws.mean(axis=0) - covariance @ x.T @ np.append(design.y_std, -1 / 0.3)
    assert (abs(error) < 4.5 * np.sqrt(covariance.diagonal() / len(draws))).all()
    np.testing.assert_allclose(draws.var(axis=0), covariance.diagonal(), rtol=0.2)
    assert models.forecast(sparsify.savs(idata), 1, exog=[[1.0]])["y"].shape == (2, 500, 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NUTS diverged")
def test_a_fixed_variable_keeps_the_builders_layout():
    model = pm.do(regression(), {"volatility_persistence": 0.25, "volatility_scale": 0.0})
    idata = fit(model, tune=300, draws=50)
    posterior = get_group(idata, "posterior")
    assert "log_variance was left to NUTS" in posterior.attrs["samplers"]
    np.testing.assert_allclose(posterior["log_variance"] - posterior["volatility_mean"], 0, atol=1e-12)
    assert np.isfinite(models.forecast(idata, 2, exog=[[1.0], [2.0]])["y"]).all()


@pytest.mark.slow
def test_a_var_with_other_responses_is_a_model_of_ones_own():
    model = pm.observe(models.tvp_var(DATA, 1, prior=models.Ridge(0.3)), {"y": DATA[1:].to_numpy()[::-1]})
    assert origin_of(model) is None
    idata = sparsify.savs(fit(model))
    assert "NUTS" not in idata["posterior"].attrs["samplers"]
    assert "beta" in get_group(idata, "posterior") and "beta" not in get_group(idata, "posterior_sparse")
    assert models.summary(idata).index[1] == "a ~ a.L1"


@pytest.mark.slow
def test_an_intervention_on_a_deterministic_is_noticed():
    model = models.tvp_regression(DATA["b"], DATA["a"])
    for value in (np.zeros(2), 2 * model["beta0"]):
        changed = pm.do(model, {"sqrt_theta": value})
        assert origin_of(changed) is None
        assert list(models.Gibbs(model=changed)._left) == ["standardized_beta"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "left"),
    [("structural", []), ("reduced", ["standardized_beta"]), ("correlation", None), ("factor", None)],
)
def test_a_potential_leaves_the_rest_to_the_compiled_moves(form, left):
    with models.var(DATA, 1, form=form) as model:
        pm.Potential("calm", -model["log_variance"].sum())
        step = models.Gibbs()
    assert list(step._left) == (["standardized_beta"] if left is None else left) + ["log_variance"]
