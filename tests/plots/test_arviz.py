"""ArviZ's own plots take our results as they are, under the names that each version gives them."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import ARVIZ_1
from support.fits import short_runs

pytestmark = short_runs

DATA = models.datasets.us_macro().iloc[-40:, :2].set_axis(["gdp", "S&P 500"], axis=1)


def fit(model):
    idata = models.sample(model, draws=60, tune=100, thin=1, chains=2, random_seed=1, progressbar=False)
    return models.posterior_predictive(sparsify.savs(idata), random_seed=1)


@pytest.fixture(scope="module", params=["var", "regression"])
def idata(request):
    if request.param == "var":
        return fit(models.tvp_var(DATA, 1))
    return fit(models.tvp_regression(DATA["gdp"].mask(np.arange(40) == 7), DATA["S&P 500"]))


def words():
    figure = plt.gcf()
    figure.canvas.draw()
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.slow
def test_trace(idata):
    az.plot_trace(idata, var_names=["beta0", "volatility_scale"])
    assert "volatility_scale" in words()


def test_forest(idata):
    az.plot_forest(idata, var_names=["beta0"], combined=True)
    assert "S&P 500" in words()


def test_posterior_predictive(idata):
    (az.plot_ppc_dist if ARVIZ_1 else az.plot_ppc)(idata)
    curves = [line.get_ydata() for line in plt.gcf().axes[0].lines if len(line.get_ydata())]
    assert len(curves) > 20
    assert all(np.isfinite(curve).all() for curve in curves)


def test_comparison():
    az.plot_compare(az.compare({"drifting": fit(models.tvp_var(DATA, 1)), "fixed": fit(models.var(DATA, 1))}))
    assert {"drifting", "fixed"} <= set(words().split())
