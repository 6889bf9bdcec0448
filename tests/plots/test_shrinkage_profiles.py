import numpy as np
import pytest
from scipy import stats

from shrinkzoo import models
from shrinkzoo.models.plots.fitted_priors import _recorded_prior
from shrinkzoo.models.priors.base import Prior
from support import ROOT
from support.fits import fit, small_data

FAMILIES = [
    family for family in vars(models).values() if isinstance(family, type) and issubclass(family, Prior)
]


def heights(ax):
    return [patch.get_data().values for patch in ax.patches]


def test_the_horseshoe_has_its_shape():
    figure = models.plots.shrinkage_profiles(models.Horseshoe(global_scale=1.0), bins=5)
    expected = 5 * np.diff(stats.beta(0.5, 0.5).cdf(np.linspace(0, 1, 6)))
    np.testing.assert_allclose(heights(figure.axes[0])[0], expected, rtol=0.02)


@pytest.mark.slow
def test_a_loaded_fit_is_drawn_under_its_own_priors():
    idata = models.load(ROOT / "tests" / "files" / "format-1.nc")
    idata["model_data"].attrs["sqrt_theta_prior"] = repr(models.Ridge(scale=2.0))
    posterior, prior = heights(models.plots.shrinkage_profiles(idata, bins=2).axes[1])
    free = (idata["posterior"]["sqrt_theta_log_prior_variance"] > 0).mean()
    np.testing.assert_allclose(posterior, [2 * free, 2 - 2 * free])
    assert prior.tolist() == [2, 0]


@pytest.mark.parametrize("family", FAMILIES)
def test_every_prior_can_be_rebuilt_from_a_result(family):
    assert _recorded_prior({"prior": repr(family())}, "beta0") == family()


@pytest.mark.parametrize("written", ["MyPrior(scale=1)", "Ridge(scale=float('2'))", "<Mine at 0x1>"])
def test_any_other_text_asks_for_the_prior(written):
    with pytest.raises(ValueError, match="prior="):
        _recorded_prior({"prior": written}, "beta0")


def test_numpy_numbers_in_a_recorded_prior():
    prior = models.Minnesota(tightness=np.float64(0.1), own_lag_mean={"a": 1})
    assert _recorded_prior({"prior": repr(prior)}, "beta0") == prior


FIXED = models.Minnesota(tightness=0.9, cross_tightness=0.7)


@pytest.mark.slow
@pytest.mark.parametrize("given", [None, FIXED])
def test_a_minnesota_prior_with_nothing_to_learn_equals_its_posterior(given):
    options = {"covariance_prior": models.Lasso(), "zeros": ["a ~ b.L2"], "unshrunk": ["c ~ a.L1"]}
    idata = fit(models.tvp_var(small_data(), 2, prior=FIXED, **options))
    for chosen in (None, ["b ~ b.L2", "c ~ c.L1", "a ~ c.L1"]):
        figure = models.plots.shrinkage_profiles(idata, prior=given, coefficients=chosen)
        posterior, prior = heights(figure.axes[0])
        np.testing.assert_allclose(prior, posterior, rtol=1e-3)
        assert np.count_nonzero(prior) > 2 and len(figure.axes) == 2


@pytest.mark.slow
def test_a_learned_tightness_is_integrated_out():
    idata = fit(models.var(small_data(), 2, prior=models.Minnesota()))
    figure = models.plots.shrinkage_profiles(idata, coefficients="b ~ b.L2", bins=5)
    # Its sd is half the tightness, whose gamma prior has the mode 0.2 and the sd 0.4.
    with np.errstate(divide="ignore"):
        tightness = 2 * np.sqrt(1 / np.linspace(0, 1, 6) - 1)
    expected = -5 * np.diff(stats.gamma(1.640388, scale=0.312311).cdf(tightness))
    np.testing.assert_allclose(heights(figure.axes[0])[1], expected, atol=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "shared"),
    [
        (models.SSVS(), False),
        (models.SSVS(variances=range(1, 15)), True),
        (models.NormalGamma(lagwise=True), True),
    ],
)
def test_priors_that_read_the_data_or_the_lags_are_drawn(prior, shared):
    idata = fit(models.tvp_var(small_data(size=2), 1, prior=prior, shared_scale=shared))
    for ax in models.plots.shrinkage_profiles(idata, bins=4).axes:
        np.testing.assert_allclose(np.mean(heights(ax), axis=1), [1, 1])


@pytest.mark.parametrize("plot", ["shrinkage_profiles", "shrinkage_bands", "bivariate_shrinkage"])
@pytest.mark.parametrize("source", [models.Minnesota(), {"a": models.Ridge(), "b": models.SSVS()}])
def test_such_a_prior_alone_is_refused_for_that_reason(plot, source):
    with pytest.raises(ValueError, match="scaled by the data"):
        getattr(models.plots, plot)(source)
