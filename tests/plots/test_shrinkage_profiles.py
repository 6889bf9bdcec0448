import numpy as np
import pytest
from scipy import stats

from shrinkzoo import models
from shrinkzoo.models.plots.shrinkage import _recorded_prior
from shrinkzoo.models.priors.base import Prior
from support import ROOT

FAMILIES = [
    family for family in vars(models).values() if isinstance(family, type) and issubclass(family, Prior)
]


def heights(ax):
    return [patch.get_data().values for patch in ax.patches]


def test_the_horseshoe_has_its_shape():
    figure = models.plots.shrinkage_profiles(models.Horseshoe(global_scale=1.0), bins=5)
    expected = 5 * np.diff(stats.beta(0.5, 0.5).cdf(np.linspace(0, 1, 6)))
    np.testing.assert_allclose(heights(figure.axes[0])[0], expected, rtol=0.02)


def test_a_loaded_fit_is_drawn_under_its_own_priors():
    idata = models.load(ROOT / "tests" / "files" / "format-1.nc")
    idata["constant_data"].attrs["sqrt_theta_prior"] = repr(models.Ridge(scale=2.0))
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
