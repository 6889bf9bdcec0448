"""An exception in a user's compiled function reaches the user, whichever sampler calls the function."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytest

from shrinkzoo import models
from shrinkzoo.models.forms import loadings
from shrinkzoo.models.priors import Prior, PriorKernel, compiled
from support.fits import fit, small_data

FORMS, FUNCTIONS = ("structural", "reduced", "correlation", "factor"), ("draw", "density", "link")
DATA = small_data()


class Refused(ArithmeticError):
    pass


@compiled
def count_down(constants, function):
    """Raise once only, so that a later call cannot make up for one whose exception was lost."""
    if constants[0] == function:
        constants[1] -= 1
        if constants[1] <= 0:
            constants[1] = np.inf
            raise Refused("in function", function)


@compiled
def draw(rng, constants, hyper, local):
    count_down(constants, 0)
    for j in range(len(local)):
        local[j, 0] = rng.standard_normal()


@compiled
def density(constants, hyper, local, out):
    count_down(constants, 1)
    for j in range(len(local)):
        out[j] = -0.5 * local[j, 0] ** 2
    return -0.5 * hyper[0] ** 2


@compiled
def link(constants, hyper, local, feature, out):
    count_down(constants, 2)
    for j in range(len(local)):
        out[j] = hyper[0] + local[j, 0]


@dataclass(frozen=True)
class Failing(Prior):
    """The checks before a fit call each function fewer than ten times."""

    function: str
    call: int = 20

    def build(self, scope):
        shared = scope.spread(scope.shared("log_global_variance", pm.Normal, 0.0, 1.0))
        return scope.normal(shared + scope.local("log_local_variance", pm.Normal, 0.0, 1.0))

    def kernel(self, count, n_hyper):
        constants = (FUNCTIONS.index(self.function), self.call)
        return PriorKernel(draw, density, link, constants=constants, global_powers=(1.0,))


def raised_in(function):
    return pytest.raises(Refused, match=rf"^\('in function', {FUNCTIONS.index(function)}\)$")


def own_model(prior, with_nuts):
    with pm.Model(coords={"regressor": ["b", "c"]}) as model:
        beta = prior.create_variable("beta", dims="regressor")
        sigma = pm.HalfNormal("sigma") if with_nuts else 1.0
        pm.Normal("y", DATA[["b", "c"]].to_numpy() @ beta, sigma, observed=DATA["a"].to_numpy())
    return model


@pytest.mark.slow
@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("form", FORMS)
def test_from_a_prior_in_every_form(form, function):
    with raised_in(function):
        fit(models.tvp_var(DATA, 1, form=form, drift_prior=Failing(function)), tune=200)


@pytest.mark.slow
@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("builder", [models.var, models.tvp_var])
def test_from_whichever_move_makes_the_call(builder, function):
    step = models.Gibbs(model=(model := builder(DATA, 1, form="reduced", prior=Failing(function))), thin=400)
    point = step._advance(model.initial_point(0), 0)
    constants = step._chain.priors.constants
    for call in range(1, 150):
        constants[:, 1] = call
        with raised_in(function):
            step.step(point)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["structural", "factor"])
def test_from_threads_that_share_a_chain(form, monkeypatch):
    monkeypatch.setattr(loadings, "_LARGE", 0)
    with raised_in("density"):
        fit(models.var(DATA, 1, form=form, prior=Failing("density")), chains=1, cores=2)


@pytest.mark.slow
@pytest.mark.parametrize("function", FUNCTIONS)
def test_from_a_users_model(function):
    with raised_in(function):
        fit(own_model(Failing(function), with_nuts=False), cores=2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_from_chains_in_other_processes():
    with raised_in("draw"):
        fit(own_model(Failing("draw"), with_nuts=True), cores=2)


@compiled
def log_prior(prior, mean, logit, log_scale):
    raise Refused("in the volatility")


@compiled
def scales(rng, constants, parameter, learn, square, observed, count, out):
    out[:] = 1.0
    if learn:
        raise Refused("in the scales")


class FailingVolatility(models.StochasticVolatility):
    def _kernel(self, error_variance):
        return super()._kernel(error_variance)._replace(density=log_prior)


class FailingErrors(models.HeavyTails):
    def _kernel(self, time):
        return scales, ()


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_from_a_volatility_model_and_an_error_model(form):
    with pytest.raises(Refused, match="in the volatility"):
        fit(models.var(DATA, 1, form=form, volatility=FailingVolatility()))
    with pytest.raises(Refused, match="in the scales"):
        fit(models.var(DATA, 1, form=form, errors=FailingErrors()))


def test_from_a_volatility_model_in_a_users_model():
    with pm.Model(coords={"time": range(len(DATA))}) as model:
        log_variance = FailingVolatility().create_variable("h", dims="time")
        pm.Normal("y", 0.0, pm.math.exp(log_variance / 2), observed=DATA["a"].to_numpy())
    with pytest.raises(Refused, match="in the volatility"):
        fit(model)
