"""The joint-distribution test of the Gibbs step in users' models."""

import os

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from shrinkzoo import models
from shrinkzoo.models.components.families import latent, standard
from shrinkzoo.models.gibbs.jit import address_of, entry
from shrinkzoo.models.gibbs.observations import FAMILY
from shrinkzoo.models.gibbs.polya_gamma import polya_gamma
from shrinkzoo.models.sampling.own import chain, effect_moves, joint_moves, kernels, remaining, rescaling
from shrinkzoo.models.sampling.own.remaining import Line
from shrinkzoo.models.sampling.own.surrogate import new_surrogate
from support.geweke import THRESHOLD, compare
from support.own_models import MILD, VOLATILITY, OwnExperiment, T, X, data, paths, small_model

LONG = bool(os.environ.get("SHRINKZOO_LONG"))
SIZE = (1000, 4) if LONG else (150, 3)


def volatility(name="h", dims="date", kind=VOLATILITY):
    return kind.create_variable(name, dims=dims)


def positive(name):
    return pm.Gamma(name, 8, 2)


LIKELIHOODS = {
    "normal": lambda mean: pm.Normal("y", mean, pt.exp(volatility() / 2), observed=data()),
    "Student t": lambda mean: pm.StudentT(
        "y", nu=positive("nu"), mu=mean, sigma=pt.exp(volatility() / 2), observed=data()
    ),
    "asymmetric Laplace": lambda mean: pm.AsymmetricLaplace(
        "y", q=0.2, mu=mean, b=2 * pt.exp(-volatility() / 2), observed=data()
    ),
    "Bernoulli": lambda mean: pm.Bernoulli("y", logit_p=2 * mean, observed=data(dtype=int)),
    "binomial": lambda mean: pm.Binomial(
        "y", np.arange(T) % 5 + 1, p=pm.math.sigmoid(mean), observed=data(dtype=int)
    ),
    "negative binomial": lambda mean: pm.NegativeBinomial(
        "y", mu=np.linspace(1, 3, T) * pt.exp(mean), alpha=positive("alpha") / 3, observed=data(dtype=int)
    ),
    "probit": lambda mean: pm.Bernoulli("y", pm.math.invprobit(mean), observed=data(dtype=int)),
    "ordered probit": lambda mean: pm.OrderedProbit(
        "y", mean, pt.stack([-0.5, positive("gap") / 8]), sigma=0.7, compute_p=False, observed=data(dtype=int)
    ),
    "censored": lambda mean: pm.Censored(
        "y", pm.Normal.dist(mean, pt.exp(volatility() / 2)), np.linspace(-1, 0, T), 1.0, observed=data()
    ),
    "multivariate normal": lambda mean: pm.MvNormal(
        "y",
        pt.stack([mean, X[::-1] @ MILD.create_variable("beta", dims="term") - 0.5 * mean], axis=1),
        chol=np.array([[0.8, 0.0], [0.6, 0.5]]),
        observed=data(T, 2),
    ),
    "Poisson": lambda mean: pm.Poisson("y", pt.exp(pt.tanh(X[:, 0]) + 0.5 * mean), observed=data(dtype=int)),
    "gamma": lambda mean: pm.Gamma("y", positive("alpha"), pt.exp(1 - 0.5 * mean), observed=data(offset=0.5)),
    "skewed": lambda mean: pm.SkewNormal("y", mu=mean, sigma=1.0, alpha=4.0, observed=data()),
    "a softplus link": lambda mean: pm.Normal("y", pt.softplus(2 * mean), 0.7, observed=data()),
}


def with_likelihood(name):
    with small_model() as model:
        LIKELIHOODS[name](pm.Normal("offset", 0, 0.5) + (X * paths()).sum(axis=1))
    return model


def largest(experiment, name, size=SIZE):
    table = compare(*experiment.run(*size))
    print(f"{name}: largest |z| {table.z.abs().max():.1f} of {len(table)}, {table.z.abs().idxmax()}")
    return table.z.abs().max()


def largest_under(likelihood, name, long=LONG):
    # A wrong draw for the binomial moves little: 1,000 replications give a |z| of only about 5.
    size = SIZE if not long else (4000, 4) if likelihood == "binomial" else (1000, 4)
    # Compiling NUTS takes longer than the test, so the quick form leaves it out.
    return largest(OwnExperiment(with_likelihood(likelihood), nuts=LONG), name, size)


@pytest.mark.slow
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_each_likelihood_beside_nuts(name):
    assert largest_under(name, name) < THRESHOLD


@entry
def student_without_the_observation(rng, seen, start, stop):
    for n in range(start, stop):
        rate = 0.5 * (seen.shape[n] + (seen.y[n] - seen.predictor[n]) ** 2 / seen.dispersion[n])
        seen.response[n], seen.precision[n] = seen.y[n], rng.standard_gamma(0.5 * seen.shape[n]) / rate


@entry
def laplace_from_the_prior(rng, seen, start, stop):
    for n in range(start, stop):
        w = seen.dispersion[n] * rng.standard_exponential()
        seen.response[n], seen.precision[n] = seen.y[n] - (1 / seen.shape[n] - seen.shape[n]) * w, 0.5 / w


@entry
def binomial_untilted(rng, seen, start, stop):
    for n in range(start, stop):
        seen.precision[n] = polya_gamma(rng, seen.shape[n], 0.0)
        seen.response[n] = (seen.y[n] - seen.shape[n] / 2) / seen.precision[n]


@entry
def negative_binomial_untilted(rng, seen, start, stop):
    for n in range(start, stop):
        seen.precision[n] = polya_gamma(rng, seen.y[n] + seen.shape[n], 0.0)
        seen.response[n] = (seen.y[n] - seen.shape[n]) / 2 / seen.precision[n]


@entry
def latents_without_bounds(rng, seen, start, stop):
    for n in range(start, stop):
        seen.response[n], seen.precision[n] = seen.y[n], 1.0


PLANTED = {
    "censored": (latent.Censored, latents_without_bounds),
    "ordered probit": (latent.OrderedProbit, latents_without_bounds),
    "Student t": (standard.Student, student_without_the_observation),
    "asymmetric Laplace": (standard.AsymmetricLaplace, laplace_from_the_prior),
    "Bernoulli": (standard.Bernoulli, binomial_untilted),
    "binomial": (standard.Binomial, binomial_untilted),
    "negative binomial": (standard.NegativeBinomial, negative_binomial_untilted),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTED)
def test_a_wrong_auxiliary_draw_is_caught(name, monkeypatch):
    monkeypatch.setattr(PLANTED[name][0], "augment", staticmethod(PLANTED[name][1]))
    assert largest_under(name, f"wrong {name}", long=True) > THRESHOLD


def columns_that_share_paths_and_a_volatility():
    mean = paths(initial_variance=1.0) @ np.array([[1.0, 0.5, -1.0], [0.0, 1.0, 0.7]])
    pm.Normal("y", mean, pt.exp(volatility() / 2)[:, None] * [1.0, 0.5, 2.0], observed=data(T, 3))


def columns_with_their_own():
    mean = (X[:, None] * paths(dims=("date", "series", "term"))).sum(axis=2)
    h = volatility(
        dims=("date", "series"), kind=models.RandomWalkVolatility(start_prior=(0, 1), scale_prior=0.01)
    )
    pm.StudentT("y", nu=4, mu=mean, lam=pt.exp(-h), observed=data(T, 2))


def an_unordered_panel_with_empty_dates():
    date = np.array([7, 2, 2, 9, 3, 7, 7, 5, 2, 4, 9])
    pm.Normal("y", (X * paths()[date]).sum(axis=1), pt.exp(volatility()[date]), observed=data())


def a_panel_whose_paths_break():
    date = np.array([7, 2, 2, 9, 3, 7, 7, 5, 2, 4, 9])
    law = models.DynamicTripleGamma(0.7, 1.5, persistence_prior=(2.0, 1.5))
    mean = (X * paths(increments=law, initial_variance=0.5)[date]).sum(axis=1)
    pm.Normal("y", mean, pt.exp(volatility()[date] / 2), observed=data())


def several_components_and_a_known_variance():
    beta = models.NMIG(variance_prior=(6.0, 4.0)).create_variable("beta", shape=(2, 2))
    mean = (X * paths(prior=models.SpikeAndSlab(scale=1.0))).sum(axis=1)
    mean += ((X[::-1] @ beta) * X).sum(axis=1)
    pm.Normal("y", mean, pt.sqrt(np.linspace(0, 1, T) + 2 * pt.exp(volatility())), observed=data())


def components_that_multiply_each_other():
    mean = (X @ MILD.create_variable("beta", dims="term") + 1) * paths().sum(axis=1)
    common = volatility("g", kind=models.ConstantVariance(5.0, 4.0))
    pm.Normal("y", mean, pt.exp((common + volatility()) / 2), observed=data())


def slopes_and_scales_that_depend_on_other_variables():
    gain = positive("gain") / 4
    mean = gain * (X * paths() * (X[:, :1] > pm.Normal("threshold"))).sum(axis=1)
    pm.Normal("y", mean, gain * pt.exp(gain * volatility() / 2), observed=data())


GROUP, RAW = np.arange(T) % 3, X + np.array([2.0, -1.0])


def centred_groups_beside_raw_columns():
    groups = pm.Normal("groups", pm.Normal("centre", 0.5, 1.0), positive("spread") / 6, shape=3)
    slopes = pm.StudentT("slopes", nu=6, mu=[0.2, -0.3], sigma=0.4)
    beta = models.SpikeAndSlab(scale=0.7).create_variable("beta", dims="term")
    pm.Normal("y", groups[GROUP] + X[::-1] @ slopes + RAW @ beta, 0.8, observed=data())


def an_intercept_and_groups_beside_three_components():
    date = np.array([7, 2, 2, 9, 3, 7, 7, 5, 2, 4, 9])
    law = models.DynamicTripleGamma(0.7, 1.5, persistence_prior=(2.0, 1.5))
    mean = pm.Laplace("a", -0.5, 0.7) + positive("spread") / 6 * pm.Normal("z", shape=3)[GROUP]
    mean += (RAW * paths(initial_variance=0.5)[date]).sum(axis=1) + paths("trend", increments=law)[date, 0]
    pm.Normal("y", mean + X[::-1] @ MILD.create_variable("beta", dims="term"), 0.8, observed=data())


def positive_coefficients_and_paths():
    beta = models.Ridge(0.7).create_variable("beta", dims="term", positive=True, X=3 * RAW)
    mean = pm.Normal("a", 0, 1) + 3 * RAW @ beta + (X[::-1] * paths(positive=True)).sum(axis=1)
    pm.Normal("y", mean, pt.exp(volatility() / 2), observed=data())


def paths_under_a_softplus():
    pm.Normal(
        "y",
        pm.Normal("a", 0, 1) + (X * pt.softplus(paths(prior=models.Ridge(0.8)))).sum(axis=1),
        0.5,
        observed=data(),
    )


def coefficients_in_groups():
    x = np.hstack([X, X[::-1]]) / 4
    beta = models.NormalGamma(1.0, global_prior=(4.0, 4.0)).create_variable(
        "beta", shape=4, groups=list("uvvu")
    )
    other = models.SpikeAndSlab(scale=0.5).create_variable("other", shape=4, groups=list("uuvw"))
    pm.Normal("y", x @ beta + x**2 @ other, observed=data())


def saturating_regressors():
    effects = paths(prior=models.Ridge(0.8), positive=True)
    x = np.abs(X) / (np.abs(X) + pm.Gamma("half", 4, 4, shape=2))
    groups = positive("spread") / 6 * pm.Normal("z", shape=3)
    pm.Normal("y", groups[GROUP] + (x * effects).sum(axis=1), positive("sd") / 8, observed=data())


@pytest.mark.slow
@pytest.mark.parametrize("planted", [False, True])
def test_slice_steps_on_the_remaining_variables(planted, monkeypatch):
    if planted:  # The coefficients follow without their prior or their Jacobian.
        monkeypatch.setattr(
            remaining, "Line", lambda a, point, *rest: Line(a, point, rest[0], len(point), rest[2])
        )
    with small_model() as model:
        saturating_regressors()
    found = largest(OwnExperiment(model, slices=True), f"slice steps, {planted=}", max(SIZE, (400, 3)))
    assert (found > THRESHOLD) == planted


def counts_in_groups_on_raw_columns():
    groups = pm.Normal("groups", pm.Normal("centre", 0.3, 0.5), positive("spread") / 8, shape=3)
    beta = models.SpikeAndSlab(scale=0.3).create_variable("beta", dims="term")
    mean = groups[GROUP] + X[::-1] @ pm.Normal("slopes", 0, 0.3, shape=2) + RAW @ beta
    pm.Poisson("y", pt.exp(mean), observed=data(dtype=int))


@pytest.mark.slow
def test_a_correction_towards_another_likelihood_is_caught(monkeypatch):
    @entry
    def flat(rng, seen, start, stop):
        for n in range(start, stop):
            seen.error[n] = -0.5 * (seen.y[n] - seen.predictor[n]) ** 2

    def surrogate(tuned, likelihoods):
        likelihoods["function"] = address_of(flat, FAMILY)
        return new_surrogate(tuned, likelihoods)

    monkeypatch.setattr(chain, "new_surrogate", surrogate)
    assert largest_under("a softplus link", "the link left out") > THRESHOLD


@pytest.mark.slow
def test_effects_that_do_not_follow_the_coefficients_are_caught(monkeypatch):
    def centred(effects, *rest):
        return kernels.Centred(effects._replace(value=effects.value.copy()), *rest)

    monkeypatch.setattr(effect_moves, "Centred", centred)
    with small_model() as model:
        centred_groups_beside_raw_columns()
    assert largest(OwnExperiment(model), "effects left behind", (500, 3)) > THRESHOLD


@pytest.mark.slow
def test_a_rescaling_without_its_jacobian_is_caught(monkeypatch):
    monkeypatch.setattr(rescaling, "_log_jacobian", lambda scale, step: 0.0)
    with small_model() as model:
        centred_groups_beside_raw_columns()
    assert largest(OwnExperiment(model), "no Jacobian") > THRESHOLD


@pytest.mark.slow
def test_a_joint_draw_that_gives_paths_the_wrong_dates_is_caught(monkeypatch):
    def member(first, model, state, date, by_date):
        return kernels.Member(first, model, state, date.max() - date, by_date)

    monkeypatch.setattr(joint_moves, "Member", member)
    with small_model() as model:
        an_intercept_and_groups_beside_three_components()
    assert largest(OwnExperiment(model), "paths reversed") > THRESHOLD


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        positive_coefficients_and_paths,
        paths_under_a_softplus,
        coefficients_in_groups,
        counts_in_groups_on_raw_columns,
        centred_groups_beside_raw_columns,
        an_intercept_and_groups_beside_three_components,
        columns_that_share_paths_and_a_volatility,
        an_unordered_panel_with_empty_dates,
        a_panel_whose_paths_break,
        several_components_and_a_known_variance,
        *[columns_with_their_own, components_that_multiply_each_other] * LONG,
        *[slopes_and_scales_that_depend_on_other_variables] * LONG,
    ],
)
def test_each_structure(build):
    with small_model(series=["u", "v"]) as model:
        build()
    size = (300, 3) if build is components_that_multiply_each_other else SIZE  # Its sweeps are slow.
    assert largest(OwnExperiment(model), build.__name__, size) < THRESHOLD
