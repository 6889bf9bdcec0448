"""The routes through pm.sample: the Gibbs step method and NUTS."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, group_names
from support.fits import fit, quickly, small_data

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}
OPTIONS = {"drift_prior": models.NMIG(), "covariance_prior": models.TripleGamma(), "initial_variance": 1.0}


@pytest.fixture(scope="module")
def model():
    return models.tvp_var(small_data(), 1, form="reduced", **OPTIONS)


@pytest.fixture(scope="module")
def trace(model):
    with model:
        return pm.sample(8, tune=8, chains=2, cores=1, step=models.Gibbs(thin=2), **QUIET)


@pytest.mark.slow
def test_spawned_processes_give_the_same_draws(model, trace):
    with model:
        spawned = pm.sample(8, tune=8, chains=2, cores=2, mp_ctx="spawn", step=models.Gibbs(thin=2), **QUIET)
    xr.testing.assert_equal(get_group(spawned, "posterior"), get_group(trace, "posterior"))
    assert (trace["posterior"]["beta0"][0] != trace["posterior"]["beta0"][1]).all()


def test_the_kernel_records_what_the_graph_computes(model, trace):
    idata = models.as_result(trace, model)
    ours, graph = get_group(idata, "posterior"), get_group(trace, "posterior")
    names = ours.keys() & graph.keys()
    assert {"beta", "beta0", "sqrt_theta", "log_variance", "covariance_beta0_a", "volatility_mean"} <= names
    for name in names:
        np.testing.assert_allclose(ours[name], graph[name], atol=1e-9, err_msg=name)
    assert "posterior_sparse" in group_names(sparsify.savs(idata))


def test_an_unrelated_variable_is_left_alone_and_a_late_child_is_refused():
    with models.regression(small_data()["a"], small_data()["b"]) as model:
        pm.Normal("unrelated", 3.0, 0.1)
        step = models.Gibbs()
        assert "unrelated" not in [variable.name for variable in step.vars]
        pm.Normal("child", model["beta"][1], 0.01)
        with pytest.raises(ValueError, match="'child' was added to the model after this step"):
            step.step(model.initial_point())


def own_model():
    data = small_data(20)
    with pm.Model(coords={"time": range(20)}) as model:
        beta = models.Horseshoe().create_variable("beta", shape=2)
        h = models.StochasticVolatility().create_variable("h", dims="time")
        nu = pm.Uniform("nu", 3, 30)
        mean = data[["a", "b"]].to_numpy() @ beta
        pm.StudentT("y", nu=nu, mu=mean, sigma=pm.math.exp(h / 2), observed=data["c"].to_numpy())
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "name", "prefix"),
    [
        (own_model, "beta", "beta_"),
        (own_model, "h", "h_"),
        (lambda: models.regression(small_data()["a"], small_data()["b"]), "log_variance", "volatility_"),
    ],
)
def test_only_the_variables_in_vars_move(build, name, prefix):
    with build() as model:
        free = [variable for variable in model.free_RVs if variable.name.startswith(prefix)]
        values, start = [model.rvs_to_values[variable] for variable in free], model.initial_point()
        steps = [models.Gibbs(given, thin=20, rng=1) for given in (model[name], free, tuple(values))]
    assert all(step.vars == values for step in steps)
    point = steps[0].step(start)[0]
    assert {key for key in start if not np.array_equal(start[key], point[key])} == {v.name for v in values}


def test_all_of_a_builders_variables_are_the_default(model):
    start = model.initial_point()
    given, default = (models.Gibbs(vars=vars, model=model, rng=1) for vars in (model.free_RVs[::-1], None))
    np.testing.assert_equal(given.step(start)[0], default.step(start)[0])


@pytest.mark.slow
def test_two_gibbs_steps_go_beside_another_step():
    with own_model() as model:
        steps = [models.Gibbs([model["beta"]], thin=3), pm.Slice([model["nu"]]), models.Gibbs(model["h"])]
        trace = pm.sample(10, tune=10, chains=1, step=steps, **QUIET | quickly())
    assert all(np.ptp(trace["posterior"][v.name].data, axis=1).all() for v in model.free_RVs)


@pytest.mark.slow
def test_variables_that_gibbs_cannot_take_are_refused_with_the_reason():
    with own_model() as model:
        pm.Potential("calm", -model["h"].sum())
        for given, message in [
            ([model["beta"], model["nu"]], "cannot take 'nu'.*Leave it out"),
            (model["beta_z"], r"cannot take 'beta'.*lacks \['beta_global_scale', 'beta_local_scale'\]"),
            (model["h"], "cannot take 'h', because the potential 'calm'"),
            (model["y"], "no free variable or Deterministic"),
            (pm.Normal.dist(), "no free variable or Deterministic"),
            ([], "holds no free variable"),
        ]:
            with pytest.raises(ValueError, match=message):
                models.Gibbs(given)
        with pytest.raises(TypeError, match=r"such as model\['beta'\]"):
            models.Gibbs("beta")


def test_the_trace_tells_its_model_from_one_with_other_priors(trace):
    other = models.tvp_var(
        small_data(), 1, form="reduced", **OPTIONS | {"drift_prior": models.NMIG(spike=0.02)}
    )
    with pytest.raises(ValueError, match="data, form or priors"):
        models.as_result(trace, other)


def test_the_sampling_state_repeats_the_draws(model, trace):
    values = {
        model.rvs_to_values[variable].name: np.zeros(trace["posterior"][variable.name].shape[2:])
        for variable in model.free_RVs
    }
    step, other = models.Gibbs(model=model, rng=3), models.Gibbs(model=model, rng=3)
    point = step.step(values)[0]
    np.testing.assert_equal(other.step(values)[0], point)
    state = step.sampling_state
    expected = step.step(step.step(point)[0])[0]
    assert (expected["innovations"] != point["innovations"]).all()
    for restored in (step, models.Gibbs(model=model)):
        restored.sampling_state = state
        np.testing.assert_equal(restored.step(restored.step(point)[0])[0], expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NUTS diverged")
def test_nuts_and_gibbs_agree_on_a_tvp_regression():
    data = small_data(25)
    volatility = models.StochasticVolatility(scale_prior=0.3)
    model = models.tvp_regression(data["b"], data["a"], prior=models.Ridge(0.2), volatility=volatility)
    nuts = fit(model, method="nuts", draws=1000, tune=500, thin=2)
    gibbs = fit(model, draws=4000, tune=500)
    assert "sample_stats" in group_names(nuts)
    for quantity in (
        lambda result: result["posterior"]["beta"][:, :, -1],
        lambda result: abs(result["posterior"]["sqrt_theta"]),
        lambda result: result["posterior"]["log_variance"][:, :, -1],
        lambda result: result["log_likelihood"]["y"].sum("time"),
    ):
        a, b = quantity(nuts), quantity(gibbs)
        # About five standard errors, at an effective sample size of 1,000.
        assert (
            abs(a.mean(("chain", "draw")) - b.mean(("chain", "draw"))) < 0.15 * b.std(("chain", "draw"))
        ).all()
