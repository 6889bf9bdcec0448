"""A model, its trace and the kernels must be of one posterior."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import xarray as xr

from shrinkzoo import models
from shrinkzoo.models.compat import get_group, group_names, groups_of, make_result
from support import misprints
from support.ancestral import trace_of
from support.fits import fit, small_data
from support.zoo import PRIORS

DATA = small_data(15)


class WithPotential(models.Horseshoe):
    def build(self, scope):
        value = super().build(scope)
        pm.Potential(f"{scope.name}_tight", -1e6 * (value**2).sum())
        return value


class WithVariable(models.Horseshoe):
    def build(self, scope):
        return super().build(scope) + pm.Normal(f"{scope.name}_shift")


class Doubled(models.Horseshoe):
    def build(self, scope):
        return 2 * super().build(scope)


class OtherConstants(models.NMIG):
    def kernel(self, count, n_hyper):
        return models.NMIG(variance_prior=(3.0, 1.0)).kernel(count, n_hyper)


@pytest.mark.slow
@pytest.mark.parametrize("run", [fit, lambda model: models.Gibbs(model=model)])
@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (WithPotential(), "'beta0_tight' without its scope"),
        (WithVariable(), "'beta0_shift' without its scope"),
        (Doubled(), "different coefficients"),
        (OtherConstants(), "different densities"),
        (misprints.WrongSign(a_prior=(4.0, 6.0)), "different densities"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_prior_whose_graph_is_not_its_kernel_is_refused(prior, message, run):
    with pytest.raises(ValueError, match=message):
        run(models.regression(DATA["b"], DATA["a"], prior=prior))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Horseshoe", "TripleGamma", "NMIG", "SpikeAndSlab", "Ridge"])
def test_a_users_copy_of_a_prior_gives_the_same_draws(name):
    prior = PRIORS[name]
    own = type("Own", (type(prior),), {"__module__": __name__})(**vars(replace(prior)))
    found, expected = (fit(models.tvp_var(DATA, 1, drift_prior=p), draws=2) for p in (own, prior))
    xr.testing.assert_equal(found["posterior"]["beta"], expected["posterior"]["beta"])


def build(data=DATA, prior=models.Ridge(0.3), **options):  # noqa: B008
    return models.tvp_var(data, 1, prior=prior, **options)


def test_a_trace_is_read_by_label():
    model = build()
    groups = trace_of(model)
    expected = get_group(models.as_result(make_result(groups), model), "posterior")
    np.testing.assert_allclose(expected["beta"], groups["posterior"]["beta"])
    backward = dict.fromkeys(["time", "series", "coefficient"], slice(None, None, -1))
    groups["posterior"] = groups["posterior"].isel(backward).transpose("chain", "draw", "coefficient", ...)
    xr.testing.assert_equal(get_group(models.as_result(make_result(groups), model), "posterior"), expected)


@pytest.mark.parametrize(
    ("other", "kept", "message"),
    [
        ({"form": "reduced"}, "constant_data", "data, form or priors"),
        ({"prior": models.Ridge(0.4)}, "constant_data", "data, form or priors"),
        ({"volatility": models.StochasticVolatility(scale_prior=2)}, "constant_data", "data, form or priors"),
        ({"data": DATA + 1}, "observed_data", "observed data differ"),
        ({"standardize": False}, "posterior", "is not what this one makes"),
        ({"data": DATA[1:]}, "posterior", "'time' is longer"),
        ({"prior": models.Horseshoe()}, "posterior", "lacks .*beta0_global_scale"),
    ],
)
def test_the_trace_of_another_model_is_refused(other, kept, message):
    groups = trace_of(build())
    with pytest.raises(ValueError, match=message):
        models.as_result(make_result({name: groups[name] for name in ("posterior", kept)}), build(**other))


def test_a_potential_on_the_paths_leaves_no_loo_terms_and_one_on_the_constant_parts_does():
    with build() as model:
        trace = make_result(trace_of(model))
        pm.Potential("level", -model["beta0"].sum())
        # The potential may join the equations, and the constant parts' prior is no longer normal.
        assert not groups_of(models.as_result(trace))["log_likelihood"].attrs["independent_equations"]
        pm.Potential("path", -model["beta"].sum())
        with pytest.warns(UserWarning, match=r"With \['path'\] added .* no log_likelihood"):
            idata = models.as_result(trace)
    assert "log_likelihood" not in group_names(idata)
    with pytest.raises(ValueError, match="added terms path"):
        models.loo(idata)


def test_a_potential_leaves_a_conjugate_var_no_closed_forms():
    with models.conjugate_var(DATA, 1) as model:
        exact = fit(model)
        trace = make_result({"posterior": groups_of(exact)["posterior"]})
        assert models.log_marginal_likelihood(models.as_result(trace)) == models.log_marginal_likelihood(
            exact
        )
        pm.Potential("restriction", -model["beta0"].sum())
        with pytest.warns(UserWarning, match="no closed forms"):
            idata = models.as_result(trace)
    assert "log_likelihood" not in group_names(idata)
    assert np.isnan(idata["constant_data"]["log_marginal_likelihood"])
    assert np.isnan(idata["constant_data"]["exact_loo"]).all()
    with pytest.raises(ValueError, match="added terms restriction"):
        models.log_marginal_likelihood(idata)
