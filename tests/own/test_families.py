import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numba import njit
from scipy import integrate, stats

from shrinkzoo.models.components.families import latent, standard
from shrinkzoo.models.components.families.links import log_odds_of
from shrinkzoo.models.gibbs.auxiliary import truncated_normal
from shrinkzoo.models.gibbs.observations import Observations
from shrinkzoo.models.gibbs.polya_gamma import polya_gamma, truncation
from shrinkzoo.models.graphs import PYTHON
from shrinkzoo.models.leave_one_out.integrals import Uncertainty, integrated_density

TILTS = np.array([0.0, 0.5, -2.0, 9.0, 60.0, -300.0])


def log_cosh(x):
    return np.logaddexp(x, -x)


@pytest.mark.parametrize("tilt", TILTS)
def test_the_series_has_the_laplace_transform_of_polya_gamma(tilt):
    """That is all that the augmentation uses: it turns the tilt z into another, here up to 3 away."""
    count, scale, share = truncation(max(abs(tilt), 1e-3))
    weights = 1 / (2 * np.pi**2 * (np.arange(count)[:, None] + 0.5) ** 2 + tilt**2 / 2)
    other = abs(tilt) + np.array([0.1, 1.0, 3.0])
    t = (other**2 - tilt**2) / 2
    ours = -np.log1p(weights * t).sum(axis=0) - share * np.log1p(scale * t)
    np.testing.assert_allclose(ours, log_cosh(tilt / 2) - log_cosh(other / 2), rtol=0, atol=1e-6)


@njit
def sample_polya_gamma(rng, shape, tilts, out):
    for i, j in np.ndindex(out.shape):
        out[i, j] = polya_gamma(rng, shape, tilts[j])
    return out


@pytest.mark.parametrize("shape", [0.05, 1.0, 2.7, 400.5])
def test_polya_gamma_draws_have_its_moments(shape):
    count, z, rng = 20_000, TILTS[1:], np.random.default_rng(0)
    draws = sample_polya_gamma(rng, shape, z, np.empty((count, len(z))))
    mean = shape * np.tanh(z / 2) / (2 * z)
    variance = shape * (np.sinh(z) - z) / (4 * z**3 * np.cosh(z / 2) ** 2)
    for values, expected in ((draws, mean), ((draws - mean) ** 2, variance)):
        assert (abs(values.mean(axis=0) - expected) < 4.5 * values.std(axis=0) / np.sqrt(count)).all()


@pytest.mark.parametrize(
    "link",
    [
        pm.math.sigmoid,
        lambda x: 1 / (1 + pt.exp(-x)),
        lambda x: pt.exp(x) / (1 + pt.exp(x)),
        lambda x: 1 - pm.math.invlogit(-x[::-1]).copy()[::-1],
    ],
)
def test_a_link_is_undone_in_the_far_tails(link):
    x, values = pt.vector(), np.array([-1e6, 0.3, 50.0])
    np.testing.assert_allclose(log_odds_of(link(x)).eval({x: values}, mode=PYTHON), values)


def laplace(y, mean, scale, kappa):
    return stats.laplace_asymmetric.pdf(y, kappa, mean, scale)


CASES = {
    standard.Normal: (np.inf, lambda y, mean, dispersion, _: stats.norm.pdf(y, mean, np.sqrt(dispersion))),
    standard.Student: (2.5, lambda y, mean, dispersion, nu: stats.t.pdf(y, nu, mean, np.sqrt(dispersion))),
    standard.AsymmetricLaplace: (0.4, laplace),
    standard.Binomial: (9.0, lambda y, mean, _, n: stats.binom.pmf(y, n, stats.logistic.cdf(mean))),
    standard.NegativeBinomial: (1.7, lambda y, mean, _, a: stats.nbinom.pmf(y, a, stats.logistic.sf(mean))),
}


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize(("y", "spread", "sd"), [(0.0, 0.04, 0.2), (9.0, 0.3, 0.6), (1.0, 25.0, 0.3)])
def test_an_integrated_density_matches_a_fine_grid(kind, y, spread, sd):
    (shape, density), sd = CASES[kind], sd * bool(kind.copies)
    u, v = np.linspace(-18, 18, 9001)[:, None], np.linspace(-8, 10, 61)
    with np.errstate(all="ignore"):
        values = density(y, np.clip(0.4 + np.sqrt(spread) * u, -36, 36), 0.1 + np.exp(sd * v - 0.5), shape)
    weighted = values * stats.norm.pdf(u) * stats.norm.pdf(v)
    expected = np.log(integrate.trapezoid(integrate.trapezoid(weighted, v), u[:, 0]))
    seen = Observations(*np.array([[y], [0.4], [1.0], [shape], [0.0], [0.0], [0.0]]), np.zeros(0))
    found = integrated_density(kind(), seen, Uncertainty(*np.array([[spread], [0.1], [-0.5], [sd]])))
    assert found == pytest.approx(expected, abs=3e-4)


THRESHOLDS = {latent.OrderedProbit: [-0.7, 0.1, 2.0], latent.Probit: [0.0], latent.Censored: [-0.2, 1.5]}


@pytest.mark.parametrize("kind", [latent.OrderedProbit, latent.Censored, standard.Poisson])
@pytest.mark.parametrize("y", [0, 1, 3])
def test_the_further_families_are_integrated_as_by_a_fine_grid(kind, y):
    family, given, sd = kind(), np.array(THRESHOLDS.get(kind, [])), 0.6 * kind.copies
    y = np.clip(y - 0.5, *given) if kind is latent.Censored else y
    seen = Observations(*np.array([[y], [0.4], [1.0], [np.inf], [0.0], [0.0], [0.0]]), given)
    u, v = np.linspace(-8, 8, 401)[:, None, None], np.linspace(-8, 8, 81)[:, None]
    trial = seen._replace(predictor=0.4 + 0.7 * u + 0 * v, dispersion=0.1 + np.exp(sd * v - 0.5))
    weighted = np.exp(family.log_density(trial)) * stats.norm.pdf(u) * stats.norm.pdf(v)
    family.make_gaussian(np.random.default_rng(0), seen)
    found = integrated_density(family, seen, Uncertainty(*np.array([[0.49], [0.1], [-0.5], [sd]])))
    assert found == pytest.approx(np.log(weighted.sum() * 0.04 * 0.2), abs=3e-4)


@numba.njit
def sample_truncated(rng, low, high, out):
    for i in range(len(out)):
        out[i] = truncated_normal(rng, low, high)


@pytest.mark.parametrize(
    "bounds",
    [(-np.inf, np.inf), (-0.5, 0.7), (-0.1, 3.0), (0.3, np.inf), (30.0, 30.02), (-np.inf, -9.0), (1.0, 2.5)],
)
def test_truncated_normals_have_their_distribution(bounds):
    sample_truncated(np.random.default_rng(0), *bounds, draws := np.empty(20_000))
    assert stats.kstest(draws, stats.truncnorm(*bounds).cdf).pvalue > 1e-4


@pytest.mark.parametrize("kind", [*CASES, *THRESHOLDS, standard.Poisson])
def test_the_draws_and_the_information_follow_from_the_density(kind):
    family, count, shape = kind(), 40_000, CASES.get(kind, [1.0])[0]
    given = np.tile(THRESHOLDS.get(kind, []), count)
    seen = Observations(*np.outer([0.0, 0.4, 1.5, shape, 0.0, 0.0, 0.0], np.ones(count)), given)
    seen.y[:] = family.draw(np.random.default_rng(0), seen)
    up, down = (family.log_density(seen._replace(predictor=seen.predictor + step)) for step in (1e-6, -1e-6))
    score = (up - down) / 2e-6
    for values, expected in ((score, 0.0), (score**2, family.information(seen)[0])):
        assert abs(values.mean() - expected) < 4.5 * values.std() / np.sqrt(count)
