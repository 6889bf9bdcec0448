"""A form or a volatility model is one class and an export, and `sparsify` learns of it from the result."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

from shrinkzoo import models, sparsify
from shrinkzoo.models.blocks import Parameter
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.components.volatility import LAWS, Law, Volatility
from shrinkzoo.models.components.volatility.base import Built
from shrinkzoo.models.components.volatility.block import VolatilityKernel
from shrinkzoo.models.forms import FORMS
from shrinkzoo.models.forms.reduced import Reduced
from shrinkzoo.models.gibbs.jit import entry
from support.fits import fit, small_data
from support.geweke import THRESHOLD, Experiment, compare
from support.sparse_cases import build, changed, sparse_group, whatever_the_loss


@entry
def _density(prior, mean, logit, log_scale):
    return -0.5 * (mean / prior.sd) ** 2 + log_scale - prior.constants[0] * np.exp(log_scale)


@dataclass(frozen=True)
class ExponentialSteps(Volatility):
    """A random walk with other names and priors. The kernel is told `claimed` for the graph's `rate`."""

    rate: float = 4.0
    claimed: float = 4.0
    _law = Law("exponential_steps", mean="origin", scale="pace")

    def _build(self, name, dims, offset, error_variance):
        origin = pm.Normal(f"{name}_origin", offset, 0.7, dims=dims[1:] or None)
        pace = pm.Exponential(f"{name}_pace", self.rate, dims=dims[1:] or None)
        path = pt.cumsum(pm.Normal(f"{name}_innovations", dims=dims), axis=0)
        return Built(origin + pace * path, Parameter.of(origin), scale=Parameter.of(pace))

    def _kernel(self, error_variance):
        return VolatilityKernel(_density, (self.claimed,), sd=0.7)


@dataclass(frozen=True)
class Renamed(Reduced):
    name = "renamed"


@pytest.fixture
def exported(monkeypatch):
    monkeypatch.setitem(LAWS, "exponential_steps", ExponentialSteps._law)
    monkeypatch.setitem(FORMS, "renamed", Renamed())


@pytest.mark.slow
@pytest.mark.parametrize("claimed", [4.0, 1.0])
def test_a_new_volatility_model_passes_the_joint_distribution_test_if_its_kernel_is_right(exported, claimed):
    data = np.random.default_rng(0).standard_normal((11, 3))
    volatility = ExponentialSteps(claimed=claimed)
    model = models.tvp_regression(data[:, 0], data[:, 1:], standardize=False, volatility=volatility)
    largest = compare(*Experiment(model).run(400, 4)).z.abs().max()
    assert (largest < THRESHOLD) == (claimed == volatility.rate)


def everything(form, path):
    model = models.tvp_var(small_data(), 1, form=form, volatility=ExponentialSteps())
    models.save(sparsify.savs(fit(model), converge=True), path)
    idata = models.load(path)
    assert {"volatility_origin", "volatility_pace"} < set(get_group(idata, "posterior_sparse"))
    return {
        "innovations": get_group(idata, "posterior")["volatility_innovations"],
        "terms": get_group(idata, "log_likelihood")["y"],
        "forecast": models.forecast(idata, 2, group="posterior_sparse", random_seed=0)["y"],
        "covariance": models.reduced_form(idata)["covariance"],
    }


@pytest.mark.slow
@whatever_the_loss
def test_nothing_after_the_fit_depends_on_a_name(exported, tmp_path):
    found, expected = everything("renamed", tmp_path / "a.nc"), everything("reduced", tmp_path / "b.nc")
    for name, values in found.items():
        assert np.isfinite(values).all()
        xr.testing.assert_equal(values, expected[name])


@pytest.mark.parametrize("attribute", ["form", "volatility"])
def test_a_choice_of_a_later_version_is_refused_by_name(attribute):
    idata = fit(models.var(small_data(), 1))
    idata["model_data"].attrs[attribute] = "later"
    with pytest.raises(ValueError, match=f"the {attribute} 'later', which this version lacks. Upgrade"):
        models.forecast(idata, 1)


@pytest.mark.parametrize("form", ["structural", "reduced", "correlation"])
@whatever_the_loss
def test_the_names_of_the_form_and_the_volatility_are_all_that_a_result_needs(form):
    """The first release recorded no more."""
    idata, bare = build(form).idata, build(form).idata
    for name in ("same_date", "error_matrix", "volatility_changes", "volatility_variables"):
        del bare["model_data"].attrs[name]
    xr.testing.assert_identical(*(sparse_group(sparsify.savs(one, converge=True)) for one in (idata, bare)))


@whatever_the_loss
def test_the_sparse_group_holds_whatever_variables_the_volatility_names(monkeypatch):
    monkeypatch.setitem(
        LAWS, "two_groups", replace(LAWS["stochastic"], name="two_groups", prefixes=("", "more_"))
    )
    idata = build(volatility="two_groups").idata
    path = get_group(idata, "posterior")["log_variance"].mean("series")
    added = {"more_log_variance": path, "more_volatility_scale": path.std("time"), "unknown": path}
    idata = changed(idata, lambda group: group.assign(added), "posterior")
    for median in (True, False):
        sparse = sparse_group(sparsify.savs(idata, median=median))
        assert set(added) - set(sparse) == {"unknown"}
    xr.testing.assert_equal(sparse["more_log_variance"], path)
