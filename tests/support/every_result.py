"""A result of every kind, for the tests of ArviZ's and PyMC's calls."""

import tempfile
import warnings
from copy import deepcopy
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, set_group
from support.fits import fit, quickly

DATES = pd.period_range("1990Q1", periods=41, freq="Q")


def _series():
    """Two series of a stable VAR, with correlated errors and different units."""
    rng, values = np.random.default_rng(0), np.zeros((len(DATES), 2))
    for t in range(1, len(DATES)):
        values[t] = [[0.6, 0.0], [0.5, 0.3]] @ values[t - 1] + [[1.0, 0.0], [0.5, 0.8]] @ rng.normal(size=2)
    return pd.DataFrame(values * [1.0, 4.0] + [2.0, -3.0], DATES, ["a", "b"])


DATA = _series()
Y, X = DATA["b"][1:], DATA.shift()[1:]
OWN_X = ((X - X.mean()) / X.std()).assign(intercept=1.0)
WITH_GAPS = DATA.mask(np.add.outer(np.arange(len(DATES)), [0, 14]) == 20)


def own_model():
    """As in the README, with periods for dates."""
    with pm.Model(coords={"time": Y.index, "feature": OWN_X.columns}) as model:
        path = models.random_walk_coefficients("path", prior=models.Horseshoe(), dims=("time", "feature"))
        h = models.StochasticVolatility().create_variable("h", dims="time")
        mean = (OWN_X.to_numpy() * path).sum(axis=1)
        pm.StudentT("y", nu=5, mu=mean, sigma=pm.math.exp(h / 2), observed=Y.to_numpy(), dims="time")
    return model


BUILDERS = {
    "regression": partial(models.regression, Y, X, volatility=models.ConstantVariance()),
    "drifting regression": partial(models.tvp_regression, Y, X),
    "spike and slab": partial(models.regression, Y, X, prior=models.SpikeAndSlab()),
    "structural": partial(models.var, DATA, 1),
    "drifting structural": partial(models.tvp_var, DATA, 1),
    "drifting reduced": partial(models.tvp_var, DATA, 1, form="reduced"),
    "correlation": partial(models.var, DATA, 1, form="correlation"),
    "factor": partial(models.var, DATA, 1, form="factor", factors=1),
    "common volatility": partial(models.var, DATA, 1, volatility=models.CommonVolatility()),
    "gaps and outliers": partial(models.var, WITH_GAPS, 1, form="correlation", errors=models.Outliers()),
    "conjugate": partial(models.conjugate_var, DATA, 1),
    "own": own_model,
}
NAMES = [*BUILDERS, "sparse", "own sparse", "loaded", "own loaded"]


class Case(NamedTuple):
    name: str
    model: pm.Model
    idata: object
    group: str = "posterior"

    @property
    def draws(self):
        """The group as a user takes it from the result."""
        return self.idata[self.group]

    @property
    def is_own(self):
        return self.name.startswith("own")

    @property
    def takes_earlier_series(self):
        """Whether some regressors are of the same date."""
        return not self.is_own and bool((self.idata["model_data"]["lag"] == 0).any())

    @property
    def level(self):
        return "path_beta0" if self.is_own else "beta0"

    @property
    def path(self):
        """The coefficients as the graph has them. That of a conjugate VAR has only the standardised ones."""
        return "path" if self.is_own else "beta" if "beta" in self.model.named_vars else "beta0"

    def copy(self):
        """For calls that extend the result."""
        return self._replace(idata=deepcopy(self.idata))

    def few(self):
        """A copy with 60 draws, for PyMC's functions, which go through the draws one by one."""
        return self._replace(idata=self.idata.isel(draw=slice(30)))

    def with_replications(self):
        """The result with the group ``posterior_predictive``."""
        idata = self.copy().idata
        if self.name != "own sparse":
            return models.posterior_predictive(idata, group=self.group, random_seed=1)
        drawn = pm.sample_posterior_predictive(get_group(idata, self.group), self.model, **quickly())
        set_group(idata, "posterior_predictive", get_group(drawn, "posterior_predictive"))
        return idata


@cache
def case_of(name):
    if name in BUILDERS:
        with warnings.catch_warnings(action="ignore", category=models.DataWarning):  # Of the gaps.
            model = BUILDERS[name]()
        return Case(name, model, fit(model, draws=200, tune=300, thin=5))
    case = case_of("own" if name.startswith("own") else "drifting structural").copy()._replace(name=name)
    if name.endswith("sparse"):
        return case._replace(idata=sparsify.project(case.idata), group="posterior_sparse")
    with tempfile.TemporaryDirectory() as folder:
        models.save(case.idata, path := Path(folder, "fit.nc"))
        return case._replace(idata=models.load(path))
