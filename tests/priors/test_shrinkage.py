import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate, special, stats

from shrinkzoo import models
from support.zoo import PRIORS

DATA = np.random.default_rng(0).standard_normal((30, 3))


def fit(model):
    options = {"progressbar": False, "check_convergence": False, "log_likelihood": False}
    return models.sample(model, draws=20, tune=20, thin=1, chains=2, cores=1, random_seed=0, **options)


def variance(factor):
    return (1 / factor - 1).to_numpy()


def test_horseshoe_factors_follow_both_definitions():
    idata = fit(models.tvp_regression(DATA[:, 0], DATA[:, 1:]))
    total, local = (models.shrinkage_factors(idata, definition=name) for name in ("total", "local"))
    for part in ("beta0", "sqrt_theta"):
        own, shared = (idata.posterior[f"{part}_{level}_scale"] for level in ("local", "global"))
        np.testing.assert_allclose(local[part], 1 / (1 + own**2))
        np.testing.assert_allclose(total[part], 1 / (1 + (own * shared) ** 2))
    table = models.threshold_inclusion(idata, threshold=0.7, definition="local")
    assert list(table.columns) == ["constant", "drift"]
    assert list(table.index) == list(idata.posterior["coefficient"].to_numpy())
    np.testing.assert_allclose(table["drift"], (own**2 > 3 / 7).mean(["chain", "draw"]))


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(PRIORS) - {"RegularizedHorseshoe"}))
def test_the_definitions_differ_by_the_global_variance(name):
    idata = fit(models.regression(DATA[:, 0], DATA[:, 1:], prior=PRIORS[name]))
    total, local = (models.shrinkage_factors(idata, definition=name)["beta0"] for name in ("total", "local"))
    shared = np.exp(idata.posterior.get("beta0_log_global_variance", 0.0))
    shared = shared * idata.posterior.get("beta0_global_scale", 1.0) ** 2
    np.testing.assert_allclose(total, 1 / (1 + (1 / local - 1) * shared), rtol=1e-6)
    assert list(models.threshold_inclusion(idata).columns) == ["constant"]


@pytest.mark.parametrize("shared_scale", [False, True])
def test_local_factors_find_each_coefficient_in_its_block(shared_scale):
    prior, other = models.Horseshoe(global_scale=0.5), models.HorseshoePlus(global_scale=2.0)
    idata = fit(models.tvp_var(DATA, 1, prior=prior, covariance_prior=other, shared_scale=shared_scale))
    total, local = (models.shrinkage_factors(idata, definition=name) for name in ("total", "local"))
    scale = np.where(total["lag"] == 0, 2.0, 0.5)
    for part in ("beta0", "sqrt_theta"):
        np.testing.assert_allclose(variance(total[part]), variance(local[part]) * scale**2, rtol=1e-4)


def test_a_point_mass_is_shrunk_entirely():
    idata = fit(models.regression(DATA[:, 0], DATA[:, 1:], prior=models.SpikeAndSlab()))
    included = idata.posterior["beta0"] != 0
    np.testing.assert_allclose(models.shrinkage_factors(idata)["beta0"], np.where(included, 0.1, 1.0))
    np.testing.assert_allclose(
        models.threshold_inclusion(idata)["constant"], included.mean(["chain", "draw"])
    )


def test_bad_arguments_are_named():
    conjugate = models.sample(models.conjugate_var(DATA, 1), draws=5, chains=1, random_seed=0)
    with pytest.raises(ValueError, match="conjugate_var"):
        models.shrinkage_factors(conjugate)
    with pytest.raises(ValueError, match="definition"):
        models.shrinkage_factors(conjugate, definition="global")
    with pytest.raises(ValueError, match="threshold"):
        models.threshold_inclusion(conjugate, threshold=1.0)
    with pytest.raises(ValueError, match="need a, c and global_scale"):
        models.TripleGamma(0.1, 0.1).marginal_density(1.0)


SHAPES = [
    (0.01, 0.01, 1.0),
    (0.1, 0.1, 1.0),
    (0.5, 0.5, 0.3),
    (0.4999, 2.0, 1.0),
    (1.0, 0.5, 2.0),
    (2.5, 8.0, 0.5),
    (60.0, 90.0, 1.0),
]


@pytest.mark.parametrize(("a", "c", "scale"), SHAPES)
def test_marginal_density_is_the_scale_mixture(a, c, scale):
    x = np.array([1e-6, -0.02, 0.7, 3.0, -8.0, 500.0])
    grid = np.arange(-60, 120, 0.01)[:, None]
    log_density = stats.betaprime(a, c).logpdf(np.exp(grid)) + grid
    log_density = log_density + stats.norm.logpdf(x, scale=scale * np.exp(grid / 2))
    expected = integrate.trapezoid(np.exp(log_density), dx=0.01, axis=0)
    np.testing.assert_allclose(
        models.TripleGamma(a, c, global_scale=scale).marginal_density(x), expected, rtol=1e-6
    )


def test_marginal_density_is_the_papers_formula():
    a, c, variance, x = 0.1, 0.2, 4.0, np.array([1e-40, 0.3, 7.0])
    expected = special.hyperu(c + 0.5, 1.5 - a, x**2 / (2 * variance)) * special.gamma(c + 0.5)
    expected /= np.sqrt(2 * np.pi * variance) * special.beta(a, c)
    np.testing.assert_allclose(models.TripleGamma(a, c, global_scale=2.0).marginal_density(x), expected)


def test_marginal_density_at_its_limits():
    assert models.TripleGamma(0.5, 0.5, global_scale=1.0).marginal_density(0.0) == np.inf
    at_zero, near_zero, far = models.TripleGamma(2.0, 0.7, global_scale=3.0).marginal_density(
        [0, 1e-7, np.inf]
    )
    assert (at_zero, far) == (pytest.approx(near_zero), 0.0)


@pytest.mark.parametrize(("a", "c", "scale"), SHAPES)
def test_shrinkage_density_is_a_change_of_variable(a, c, scale):
    factor = np.array([0.001, 0.3, 0.5, 0.99])
    expected = stats.betaprime(a, c, scale=scale**2).pdf(1 / factor - 1) / factor**2
    prior = models.TripleGamma(a, c, global_scale=scale)
    np.testing.assert_allclose(prior.shrinkage_density(factor), expected)
    assert not prior.shrinkage_density([-0.1, 1.1]).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "definition", "below"),
    [
        (models.Horseshoe(), "local", stats.beta(0.5, 0.5).cdf),
        (
            models.TripleGamma(0.1, 0.3, global_scale=2.0),
            "total",
            lambda k: stats.betaprime(0.1, 0.3).sf((1 / k - 1) / 4),
        ),
        (models.Laplace(), "local", lambda k: stats.expon(scale=2).sf(1 / k - 1)),
        (models.StudentT(), "local", lambda k: stats.invgamma(0.5, scale=0.5).sf(1 / k - 1)),
        (models.Ridge(2.5), "total", lambda k: 1.0 * (k > 1 / 7.25)),
        (
            models.SpikeAndSlab(inclusion_prior=(1, 3), scale=2.5),
            "total",
            lambda k: (k > 0.14) / 4 + 0.75 * (k == 1),
        ),
        (models.SSVS(inclusion=0.2, variances=1.0), "total", lambda k: 0.2 + 0.8 * (k == 1)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_profiles_match_closed_forms(prior, definition, below):
    profile = models.shrinkage_profile(prior, definition=definition, bins=10, random_seed=0)
    np.testing.assert_allclose(profile.index, np.linspace(0.05, 0.95, 10))
    np.testing.assert_allclose(profile.cumsum() / 10, below(np.arange(1, 11) / 10), atol=0.004)


@pytest.mark.slow
def test_the_hierarchical_triple_gamma_includes_half_the_coefficients():
    # Theorem 3 of the paper: the probability of inclusion is uniform, whatever a and c are.
    profile = models.shrinkage_profile(models.TripleGamma(a_prior=(2, 6)), bins=2, random_seed=0)
    np.testing.assert_allclose(profile, 1.0, atol=0.008)


@pytest.mark.slow
def test_the_bands_are_the_quantiles_of_the_profile_given_the_global_scale():
    edges, scales = np.linspace(0, 1, 6), stats.halfcauchy.ppf(np.linspace(0, 1, 2001)[1:-1, None])
    with np.errstate(divide="ignore"):
        profiles = 5 * np.diff(stats.halfcauchy.sf(np.sqrt(1 / edges - 1) / scales))
    bands = models.shrinkage_bands(models.Horseshoe(), quantiles=[0.25, 0.5, 0.75], bins=5, random_seed=0)
    levels = (profiles[:, :, None] < bands.to_numpy()).mean(axis=0)
    np.testing.assert_allclose(levels, np.tile([0.25, 0.5, 0.75], (5, 1)), atol=0.09)  # Four standard errors.


@pytest.mark.slow
def test_two_factors_are_dependent_through_the_global_scale_alone():
    fixed, learned = (
        models.bivariate_shrinkage(prior, bins=2, random_seed=0)
        for prior in (models.Horseshoe(global_scale=1.0), models.Horseshoe())
    )
    np.testing.assert_allclose(fixed, 1, atol=0.015)
    np.testing.assert_allclose(learned, np.array([[4, 2], [2, 4]]) / 3, atol=0.015)  # Three like variables.


def test_the_mode_is_the_midpoint_of_the_fullest_bin():
    idata = fit(models.tvp_regression(DATA[:, 0], DATA[:, 1:]))
    factors = np.resize([0.62, 0.64, 0.1, 0.95, 0.66], (2, 20))[:, :, None] * [1, 0.5, 0.1]
    idata.posterior["beta0_local_scale"].values[:] = np.sqrt(1 / factors - 1)
    np.testing.assert_allclose(models.modal_shrinkage(idata, bins=10)["constant"], [0.65, 0.35, 0.05])


@pytest.mark.slow
def test_the_plots_of_priors_show_those_tables():
    priors = {"first": models.Ridge(), "second": models.Horseshoe()}
    joint, bands = (
        models.plots.bivariate_shrinkage(priors, bins=3),
        models.plots.shrinkage_bands(priors["second"], bins=3),
    )
    options = {"prior": priors["second"], "bins": 3, "random_seed": 0}
    np.testing.assert_allclose(joint.axes[1].images[0].get_array(), models.bivariate_shrinkage(**options))
    np.testing.assert_allclose(
        bands.axes[0].patches[2].get_data().values, models.shrinkage_bands(**options)[0.5]
    )
    plt.close("all")
