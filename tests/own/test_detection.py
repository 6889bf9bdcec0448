"""Models built to fool the detection are left to NUTS with a reason, and get the right posterior."""

import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.sampling.diagnostics import diagnostics
from support.fits import short_runs
from support.own_models import VOLATILITY, T, X, paths, small_model
from support.zoo import long_only

Y = np.random.default_rng(1).standard_normal(T) + X[:, 0]


def fit_of(path):
    return (X * path).sum(axis=1)


def regression(mean=fit_of, scale=lambda path, h: pt.exp(h / 2), extra=lambda path, h: None):
    with small_model() as model:
        path, h = paths(prior=models.Ridge(0.7)), VOLATILITY.create_variable("h", dims="date")
        pm.Normal("y", mean(path), scale(path, h), observed=Y)
        extra(path, h)
    return model


def part(name):
    return pm.modelcontext(None)[name]


FOOLS = {
    "nonlinear": ({"mean": lambda path: fit_of(pt.tanh(path))}, "path", "not linear"),
    "a link": ({"mean": lambda path: pt.tanh(fit_of(path))}, "h", "not conditionally Gaussian"),
    "two dates": ({"mean": lambda path: fit_of(path) + path[::-1, 0]}, "path", "more than one date"),
    "in the scale": ({"scale": lambda path, h: pt.exp((h + path[:, 0]) / 2)}, "path", "enters a scale"),
    "potential": (
        {"extra": lambda path, h: pm.Potential("pull", -2 * (path[-1, 0] + 1) ** 2)},
        "path",
        "the potential 'pull'",
    ),
    "child": (
        {"extra": lambda path, h: pm.Laplace("child", h[-1], 0.3, observed=1.0)},
        "h",
        "'child' does not read one linear predictor",
    ),
}
FOOLS_OF_NUMBERS = {
    "a far kink": ({"mean": lambda path: pt.maximum(fit_of(path), -1e12)}, "h", "not conditionally Gaussian"),
    "a far switch": ({"mean": lambda p: fit_of(pt.switch(p > 1e12, 0, p))}, "path", "not linear"),
    "a far wall": (
        {"extra": lambda path, h: pm.Potential("wall", pt.switch(h.max() > 1e3, -np.inf, 0))},
        "h",
        "the potential 'wall'",
    ),
    "a far bend": ({"mean": lambda path: pt.softplus(path[:, 0] + 500)}, "h", "not conditionally Gaussian"),
    "a link across dates": ({"mean": lambda p: pt.tanh(fit_of(p)).cumsum()}, "path", "not linear"),
    "slight curvature": ({"mean": lambda path: fit_of(path + 1e-5 * path**2)}, "path", "not linear"),
    "a product": ({"mean": lambda path: path[:, 0] * path[:, 1]}, "path", "not linear"),
    "a mean over dates": ({"mean": lambda path: X @ path.mean(axis=0)}, "path", "more than one date"),
    "a part": ({"mean": lambda path: fit_of(path + part("path_beta0"))}, "path", "a part of it"),
    "volatility in the mean": ({"mean": lambda path: fit_of(path) + part("h")}, "h", "enters a predictor"),
    "a softplus scale": ({"scale": lambda path, h: pt.softplus(h)}, "h", "scale is not of the form"),
    "a sum of scales": ({"scale": lambda path, h: 1 + pt.exp(h / 2)}, "h", "scale is not of the form"),
    "two dates of h": ({"scale": lambda path, h: pt.exp((h + h[::-1]) / 4)}, "h", "scale is not of the form"),
    "a latent child": (
        {"extra": lambda p, h: pm.Gamma("c", 2, pt.exp(p[0, 0]))},
        "path",
        "'c' depends on it",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", FOOLS | FOOLS_OF_NUMBERS)
def test_the_component_is_left_with_a_reason_and_the_other_is_taken(case, caplog):
    options, left, reason = (FOOLS | FOOLS_OF_NUMBERS)[case]
    step = models.Gibbs(model=regression(**options))
    assert {value.name.partition("_")[0] for value in step.vars} == {"path", "h"} - {left}
    assert f"{left!r} is left to NUTS" in caplog.text
    assert reason in caplog.text


def by_nutpie(model):
    """It reaches the small variances that draws of the prior hardly ever fit."""
    import nutpie

    options = {"draws": 40_000, "tune": 2000, "target_accept": 0.98, "chains": 1, "progress_bar": False}
    return means(nutpie.sample(nutpie.compile_pymc_model(model), seed=0, **options))


def means(idata):
    posterior = get_group(idata, "posterior").isel(chain=0)
    values = quantities(posterior["path"].to_numpy(), posterior["h"].to_numpy())
    return values.mean(axis=0), values.var(axis=0) / diagnostics(values.T[:, None])[1]


def quantities(path, h):
    values = np.column_stack([path[:, 0], path[:, -1], h[:, [0, -1]]])
    return np.hstack([values, values**2])


@long_only
@short_runs
@pytest.mark.filterwarnings("ignore:NUTS diverged")
@pytest.mark.parametrize("case", FOOLS)
def test_the_posterior_is_right(case):
    model, draws = regression(**FOOLS[case][0]), 5000
    idata = models.sample(model, draws=draws, tune=600, thin=2, chains=1, random_seed=0, progressbar=False)
    assert FOOLS[case][2] in get_group(idata, "posterior").attrs["samplers"]
    (ours, variance), (expected, other) = means(idata), by_nutpie(model)
    z = (ours - expected) / np.sqrt(variance + other)
    print(f"{case}: largest |z| {abs(z).max():.1f}")
    assert abs(z).max() < 4.5
    if case == "potential":
        assert (sparsify.savs(idata)["posterior_sparse"]["path_beta0"] == 0).any()


class Doubled(models.Ridge):
    def build(self, scope):
        return 2 * super().build(scope)


class OtherConstants(models.NMIG):
    def kernel(self, count, n_hyper):
        return models.NMIG(variance_prior=(3.0, 1.0)).kernel(count, n_hyper)


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "reason"), [(Doubled(), "values"), (OtherConstants(), "densities")])
def test_a_prior_whose_kernel_is_not_its_graph_is_left_to_nuts(prior, reason, caplog):
    with small_model():
        pm.Normal("y", X @ prior.create_variable("beta", dims="term"), observed=Y)
        assert not models.Gibbs().vars
    assert f"different {reason}" in caplog.text


def test_a_density_that_the_family_gets_wrong_is_noticed(monkeypatch, caplog):
    from shrinkzoo.models.components.families.standard import Normal

    monkeypatch.setattr(Normal, "parts", lambda self, mean, sd: (mean, sd, np.inf))
    assert not models.Gibbs(model=regression()).vars
    assert "likelihood is not the one" in caplog.text


def test_a_nonlinearity_that_a_discrete_variable_turns_on_stops_the_sampler():
    with small_model() as model:
        path = paths()
        pm.Normal("y", fit_of(path + pm.Bernoulli("on", 0.1) * pt.tanh(path)), observed=Y)
        step, point = models.Gibbs(), model.initial_point()
    with pytest.raises(ValueError, match=r"cannot go on with 'path'.*not linear"):
        step.step(step.step(point)[0] | {"on": np.array(1)})


@pytest.mark.slow
def test_copies_nested_models_and_pickles_keep_their_components():
    with pm.Model(coords={"date": range(T), "term": ["a", "b"]}) as model, pm.Model("inner"):
        pm.Normal("y", fit_of(paths()), pt.exp(VOLATILITY.create_variable("h", dims="date") / 2), observed=Y)
    for same in (
        model,
        model.copy(),
        pm.observe(model, {"inner::y": -Y}),
        pickle.loads(cloudpickle.dumps(model)),
    ):
        assert set(models.Gibbs(model=same).vars) == set(same.value_vars)
    step = models.Gibbs(model=pm.do(model, {"inner::h_scale": 0.1}))
    assert step._left == {"inner::h": "its 'inner::h_scale' has been fixed or transformed"}


def test_the_step_follows_new_data_and_repeats_from_its_state():
    with small_model() as model:
        beta = models.Ridge(5.0).create_variable("beta", dims="term")
        pm.Normal("y", pm.Data("X", X) @ beta, 1e-4, observed=pm.Data("response", X @ [1.0, 2.0]))
        step = models.Gibbs(rng=0)
        point = step.step(model.initial_point())[0]
        np.testing.assert_allclose(5 * point["beta_z"], [1, 2], atol=1e-3)
        pm.set_data({"X": X[:6, ::-1] / 2, "response": X[:6] @ [1.0, 3.0]})
        twin = pickle.loads(cloudpickle.dumps(step))
        np.testing.assert_allclose(5 * (new := step.step(point)[0])["beta_z"], [6, 2], atol=3e-3)
        np.testing.assert_equal(twin.step(point)[0], new)


def test_a_model_without_components_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="none of shrinkzoo's components"):
        pm.Normal("x")
        models.sample()


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_volatility_finds_data_of_any_size(scale):
    y = scale * np.random.default_rng(0).standard_normal(200)
    with pm.Model(coords={"date": range(200)}) as model:
        h = models.StochasticVolatility(mean_prior=(0, 30)).create_variable("h", dims="date")
        pm.Normal("y", 0, pt.exp(h / 2), observed=y)
        point = models.Gibbs(thin=300, rng=0).step(model.initial_point())[0]
    assert abs(point["h_mean"] - 2 * np.log(scale)) < 1


@pytest.mark.slow
def test_a_run_of_equal_responses_is_warned_of_unless_the_scale_has_a_floor():
    def build(floor):
        with small_model():
            sd = pt.sqrt(floor + pt.exp(VOLATILITY.create_variable("h", dims="date")))
            pm.Normal("y", fit_of(paths()), sd, observed=np.where(np.arange(T) > 5, 0.25, Y))
            return models.Gibbs()

    with pytest.warns(UserWarning, match="0.25 at 5 dates in a row, where the variance 'h'"):
        build(0.0)
    assert not build(0.25**2 / 12)._left


def test_resized_responses_are_followed():
    with pm.Model() as model:
        mean, y = models.Ridge(5.0).create_variable("mean", shape=1), pm.Data("response", np.ones(3))
        pm.Normal("y", mean, 1e-3, observed=y, shape=y.shape)
        step = models.Gibbs(rng=0)
        point = step.step(model.initial_point())[0]
        pm.set_data({"response": np.r_[np.ones(3), np.full(6, 4.0)]})
    assert 5 * step.step(point)[0]["mean_z"] == pytest.approx(3, abs=0.01)
