import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from shrinkzoo import models
from shrinkzoo.models.sampling.convergence import diagnostics
from support.fits import fit, small_data


@pytest.mark.parametrize("persistence", [0.3, 0.9, 0.98])
@pytest.mark.parametrize("with_zeros", [False, True])
def test_diagnostics_match_arviz(persistence, with_zeros):
    values = lfilter([1], [1, -persistence], np.random.default_rng(0).normal(size=(5, 4, 1001)))
    values = values * (values > 0) if with_zeros else values
    dataset = xr.Dataset({"x": (("k", "chain", "draw"), values)})
    r_hat, ess = diagnostics(values)
    np.testing.assert_allclose(r_hat, az.rhat(dataset)["x"], rtol=1e-4)
    np.testing.assert_allclose(
        ess, az.ess(dataset)["x"], rtol=0.02
    )  # ArviZ treats the last pair differently.


def test_a_short_run_warns_and_names_the_worst_quantity():
    with pytest.warns(UserWarning, match=r"chains disagree.*effective sample size is below 400.* of '[abc]"):
        fit(models.tvp_var(small_data(), 1), check_convergence=True)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_long_run_does_not():
    data = small_data()
    idata = fit(models.tvp_regression(data["a"], data["b"]), draws=1500, thin=20, check_convergence=True)
    assert idata["posterior"].sizes["draw"] == 1500
