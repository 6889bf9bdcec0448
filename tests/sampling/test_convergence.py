import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from shrinkzoo import models
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.sampling.builder_chain import BuilderChain
from shrinkzoo.models.sampling.diagnostics import diagnostics
from shrinkzoo.models.sampling.stuck import warn_if_stuck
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


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_long_run_does_not():
    data = small_data()
    idata = fit(models.tvp_regression(data["a"], data["b"]), draws=1500, thin=20, check_convergence=True)
    assert idata["posterior"].sizes["draw"] == 1500


@pytest.mark.parametrize("name", ["log_variance", "volatility_persistence", "beta0"])
def test_a_parameter_that_never_moves_is_reported_as_stuck_with_its_series(name):
    model = models.var(small_data(), 1, prior=models.SpikeAndSlab())
    posterior, design = get_group(fit(model, draws=40), "posterior"), model._shrinkzoo.design
    posterior["beta0"].data[..., 1] = 0.0
    assert not warn_if_stuck(posterior, design, "gibbs")
    posterior[name].data[1, ..., 6 if name == "beta0" else 1] = 0.3
    with pytest.warns(UserWarning, match=f"stuck in the equation of 'b': its {name} .* chain 1") as caught:
        assert warn_if_stuck(posterior, design, "gibbs")
    assert len(caught) == 1


def test_a_stuck_chain_is_not_told_to_run_longer(monkeypatch):
    advance = BuilderChain.advance
    monkeypatch.setattr(BuilderChain, "advance", lambda self, unit, out, *_: advance(self, unit, out, 0, 0))
    with pytest.warns(UserWarning, match="stuck in the equation of 'a'") as caught:
        fit(models.regression(small_data()["a"]), check_convergence=True)
    assert not any("run longer" in str(warning.message) for warning in caught)
