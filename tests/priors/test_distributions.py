"""The graphs against the papers' hierarchies, written out again with SciPy."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from shrinkzoo import models
from shrinkzoo.models.priors.distributions import log_beta_prime, log_gamma, scaled_beta
from support.ancestral import draw_many
from support.zoo import FAMILIES

N, K = 10_000, 5
LEVEL = 1e-4  # For each of fewer than 100 Kolmogorov-Smirnov tests.
VARIANCES = np.array([0.5, 2.0, 1.0, 1.0, 1.0])


class Stated:
    """Each method draws (N, K) coefficients, in the parameters of its paper."""

    def __init__(self):
        self.rng = np.random.default_rng(1)

    def one(self, distribution):
        return distribution.rvs(size=(N, 1), random_state=self.rng)

    def each(self, distribution):
        return distribution.rvs(size=(N, K), random_state=self.rng)

    def normal(self, variance):
        return np.sqrt(variance) * self.each(stats.norm)

    def horseshoe(self, scale=1.0, layers=1, slab=None):
        variance = self.one(stats.halfcauchy(scale=scale)) ** 2
        for _ in range(layers):
            variance = variance * self.each(stats.halfcauchy) ** 2
        if slab:
            square = self.one(stats.invgamma(slab[1] / 2, scale=slab[1] * slab[0] ** 2 / 2))
            variance = square * variance / (square + variance)
        return self.normal(variance)

    def half_beta(self, a, b):
        return self.one(stats.beta(a, b)) / 2

    def normal_gamma(self, a, shape, rate):
        kappa2 = self.one(stats.gamma(shape, scale=1 / rate))
        return self.normal(self.each(stats.gamma(a, scale=2 / (a * kappa2))))

    def triple_gamma(self, a, c=None, kappa2=None):
        c = a if c is None else c
        kappa2 = 2 * self.one(stats.f(2 * a, 2 * c)) if kappa2 is None else kappa2
        own = self.each(stats.gamma(c, scale=kappa2 / c))
        return self.normal(self.each(stats.gamma(a, scale=2 / (a * own))))

    def shares(self, a):
        gammas = self.each(stats.gamma(a))
        return gammas / gammas.sum(axis=1, keepdims=True)

    def dirichlet_laplace(self, a):
        return self.each(stats.laplace) * self.shares(a) * self.one(stats.gamma(K * a, scale=2))

    def r2d2(self, a, b):
        r2 = self.one(stats.beta(a, b))
        return self.each(stats.laplace) * np.sqrt(self.shares(a / K) * r2 / (1 - r2) / 2)

    def mixture(self, inclusion, spike, slab):
        return self.normal(np.where(self.each(stats.uniform) < inclusion, slab, spike))

    def nmig(self):
        variance = self.each(stats.invgamma(5, scale=4))
        return self.mixture(self.one(stats.uniform), 2.5e-5 * variance, variance)


STATED = {
    models.Horseshoe(): lambda s: s.horseshoe(),
    models.Horseshoe(global_prior=0.2): lambda s: s.horseshoe(0.2),
    models.Horseshoe(global_scale=0.3): lambda s: s.triple_gamma(0.5, 0.5, 2 / 0.3**2),
    models.HorseshoePlus(): lambda s: s.horseshoe(layers=2),
    models.RegularizedHorseshoe(): lambda s: s.horseshoe(slab=(2.0, 4.0)),
    models.TripleGamma(): lambda s: s.triple_gamma(s.half_beta(6, 1), s.half_beta(6, 1)),
    models.TripleGamma(0.5, 0.5): lambda s: s.horseshoe(),
    models.TripleGamma(0.15, 0.8): lambda s: s.triple_gamma(0.15, 0.8),
    models.TripleGamma(symmetric=True, a_prior=(6, 4)): lambda s: s.triple_gamma(s.half_beta(6, 4)),
    models.TripleGamma(1.0, 0.5, global_scale=1.0): lambda s: s.normal(1 / s.each(stats.beta(0.5, 1)) - 1),
    models.NormalGamma(global_prior=(2, 5)): lambda s: s.normal_gamma(s.one(stats.expon), 2, 5),
    models.NormalGamma(a_prior=(4, 6), global_prior=(2, 5)): lambda s: s.normal_gamma(
        s.half_beta(4, 6), 2, 5
    ),
    models.Lasso((2, 5)): lambda s: s.each(stats.laplace) / np.sqrt(s.one(stats.gamma(2, scale=1 / 5))),
    models.DirichletLaplace(): lambda s: s.dirichlet_laplace(s.one(stats.uniform(1 / K, 0.5 - 1 / K))),
    models.DirichletLaplace(0.1): lambda s: s.dirichlet_laplace(0.1),
    models.R2D2(): lambda s: s.r2d2(0.5, 0.5),
    models.R2D2(3.0, 1.5): lambda s: s.r2d2(3.0, 1.5),
    models.NMIG(): lambda s: s.nmig(),
    models.SSVS(variances=VARIANCES): lambda s: s.mixture(0.5, 0.01 * VARIANCES, 100 * VARIANCES),
    models.SpikeAndSlab(): lambda s: s.mixture(s.one(stats.uniform), 0.0, 9.0),
    models.SpikeAndSlab(inclusion_prior=(1, 4)): lambda s: s.mixture(s.one(stats.beta(1, 4)), 0.0, 9.0),
    models.Ridge(): lambda s: s.normal(9.0),
    models.StudentT(): lambda s: s.each(stats.cauchy),
    models.StudentT(5.0, 0.3): lambda s: s.each(stats.t(5, scale=0.3)),
    models.Laplace(0.4): lambda s: s.each(stats.laplace(scale=0.4)),
}


def smallest_p_value(first, second):
    """Of a coefficient, of another's size, and of the largest, which shows what they share."""
    views = (lambda x: x[:, 0], lambda x: np.abs(x[:, 1]), lambda x: np.abs(x).max(axis=1))
    return min(stats.ks_2samp(view(first), view(second), method="asymp").pvalue for view in views)


def from_graph(prior):
    with pm.Model():
        return draw_many([prior.create_variable("beta", shape=K)], N, np.random.default_rng(2))[0]


def test_every_prior_has_a_stated_distribution():
    assert {type(prior) for prior in STATED} == set(FAMILIES.values())


@pytest.mark.slow
@pytest.mark.parametrize("prior", STATED, ids=repr)
def test_graph_draws_have_the_stated_distribution(prior):
    assert smallest_p_value(from_graph(prior), STATED[prior](Stated())) > LEVEL


def test_the_comparison_sees_a_scale_that_is_not_shared():
    stated = Stated()
    assert smallest_p_value(from_graph(models.Horseshoe()), stated.horseshoe(1.3)) < LEVEL
    assert (
        smallest_p_value(from_graph(models.Horseshoe()), stated.rng.permuted(stated.horseshoe(), axis=0))
        < LEVEL
    )


@pytest.mark.slow
def test_pymc_draws_as_the_quick_interpreter_does():
    with pm.Model():
        beta = models.TripleGamma().create_variable("beta", shape=K)
    assert (
        smallest_p_value(
            pm.draw(beta, 500, random_seed=3, mode="FAST_COMPILE"), from_graph(models.TripleGamma())
        )
        > LEVEL
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", [models.NormalGamma, models.DirichletLaplace])
def test_lagwise_scales_are_products_of_gammas(family):
    data, stated = np.random.default_rng(0).standard_normal((12, 1)), Stated()
    prior = family(0.4, lagwise=True, global_prior=(1.5, 2.0))
    model = models.var(data, 4, prior=prior, volatility=models.ConstantVariance())
    (drawn,) = draw_many([model["beta0"]], N, np.random.default_rng(2))
    products = np.cumprod(stated.each(stats.gamma(1.5, scale=1 / 2.0)), axis=1)[:, [0, 0, 1, 2, 3]]
    if family is models.NormalGamma:
        expected = stated.normal(2 / products * stated.each(stats.gamma(0.4, scale=1 / 0.4)))
    else:
        expected = stated.dirichlet_laplace(0.4) / products
    assert smallest_p_value(drawn, expected) > LEVEL
    assert smallest_p_value(drawn[:, [4, 2]], expected[:, [4, 2]]) > LEVEL


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: log_gamma("x", 0.3, 0.7), stats.loggamma(0.3, loc=0.7).logpdf),
        (lambda: log_gamma("x", 2.5, 0.7, -1.0), lambda x: stats.loggamma(2.5).logpdf(0.7 - x)),
        (lambda: log_beta_prime("x", 0.2, 1.4), lambda x: stats.betaprime(0.2, 1.4).logpdf(np.exp(x)) + x),
        (lambda: scaled_beta("x", 3.0, 1.5, -1.0, 2.0), stats.beta(3.0, 1.5, -1.0, 3.0).logpdf),
    ],
)
def test_log_densities_match_scipy(make, expected):
    x = np.array([-3.0, -0.4, 0.2, 1.9])
    with pm.Model():
        np.testing.assert_allclose(pm.logp(make(), x).eval(mode="FAST_COMPILE"), expected(x), rtol=1e-6)
