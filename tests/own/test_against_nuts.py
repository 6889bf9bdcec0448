"""Whole tuned runs against nutpie, on small posteriors that NUTS can do."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from shrinkzoo import models
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.sampling.diagnostics import diagnostics
from shrinkzoo.models.sampling.own.coefficient_moves import CoefficientMoves
from support.fits import fit, short_runs
from support.own_models import T, X, paths, small_model
from support.zoo import LONG, long_only

pytestmark = [short_runs, pytest.mark.slow]
Y = np.random.default_rng(1).standard_normal(T) + X[:, 0]
RIDGE = models.Ridge(0.7)


def mean():
    return pm.Normal("a", 0, 1) + (X * drifting()).sum(axis=1)


def drifting(**options):
    return paths(prior=RIDGE, drift_prior=models.Ridge(0.2), **options)


def softplus():
    pm.Normal("y", pm.Normal("a", 0, 1) + (X * pt.softplus(drifting())).sum(axis=1), 0.6, observed=Y)


def saturation():
    x = np.abs(X) / (np.abs(X) + pm.Gamma("half", 4, 4, shape=2))
    pm.Normal(
        "y",
        pm.Normal("a", 0, 1) + (x * drifting(positive=True)).sum(axis=1),
        pm.Gamma("sd", 9, 9),
        observed=Y,
    )


def multivariate():
    chol, _, _ = pm.LKJCholeskyCov("chol", n=2, eta=4, sd_dist=pm.Gamma.dist(9, 9), store_in_trace=False)
    pm.MvNormal("y", pt.stack([own := mean(), -own / 2], axis=1), chol=chol, observed=np.c_[Y, Y[::-1]])


def grouped():
    beta = RIDGE.create_variable("beta", shape=4, groups=list("uvvu"))
    pm.Normal("y", mean() + np.hstack([X**2, X[::-1]]) / 8 @ beta, observed=Y)


MODELS = {
    "softplus": softplus,
    "Poisson": lambda: pm.Poisson("y", pt.exp(mean()), observed=np.digitize(Y, [-1, 0, 0.5, 1])),
    "saturation": saturation,
    "multivariate normal": multivariate,
    "groups": grouped,
    "beta": lambda: pm.Beta(
        "y", mu=pm.math.sigmoid(mean()), nu=pm.Gamma("nu", 9, 2), observed=1 / (1 + np.exp(-Y))
    ),
    "zero-inflated": lambda: pm.ZeroInflatedPoisson(
        "y", 0.7, pt.exp(mean()), observed=np.digitize(Y, [0, 0.5, 1])
    ),
    "probit": lambda: pm.Bernoulli("y", pm.math.invprobit(mean()), observed=Y > 0),
    "ordered": lambda: pm.OrderedProbit(
        "y", mean(), [0.0, 1.0], compute_p=False, observed=np.digitize(Y, [0, 1])
    ),
    "censored": lambda: pm.Censored(
        "y", pm.Normal.dist(mean(), pm.Gamma("sd", 9, 9)), 0, None, observed=Y.clip(0)
    ),
}


def moments(idata):
    """The means of some quantities and of their squares, and the variances of those means."""
    posterior = get_group(idata, "posterior").isel(chain=0)
    names = [name for name in ("a", "half", "sd", "nu", "chol", "beta") if name in posterior]
    parts = [posterior["path"][:, [0, -1]], *(posterior[name] for name in names)]
    values = np.hstack([part.to_numpy().reshape(len(part), -1) for part in parts])
    values = np.hstack([values, values**2])
    return values.mean(axis=0), values.var(axis=0) / diagnostics(values.T[:, None])[1]


def largest(name, then=lambda: None):
    """Of the z statistics of a run, and of another after a change."""
    import nutpie

    with small_model() as model:
        MODELS[name]()
    draws = 20_000 if LONG else 3000
    options = {"draws": draws, "tune": 1000, "target_accept": 0.95, "chains": 1, "progress_bar": False}
    expected, other = moments(nutpie.sample(nutpie.compile_pymc_model(model), seed=0, **options))
    for change in (lambda: None, then):
        change()
        idata = fit(model, draws=draws, tune=1000, thin=4, chains=1, log_likelihood=False)
        assert "NUTS" not in idata["posterior"].attrs["samplers"]
        ours, variance = moments(idata)
        print(f"{name}: largest |z| {(z := np.abs((ours - expected) / np.sqrt(variance + other)).max()):.1f}")
        yield z


@long_only
@pytest.mark.parametrize("name", MODELS)
def test_the_posterior_is_that_of_nuts(name):
    assert next(largest(name)) < 4.5


def test_a_bend_that_is_left_out_of_the_ratio_is_caught(monkeypatch):
    original = CoefficientMoves.bend

    def straight(moves, tuned):
        bend = original(moves, tuned)
        return bend._replace(row=np.full_like(bend.row, -1))

    right, wrong = largest("softplus", lambda: monkeypatch.setattr(CoefficientMoves, "bend", straight))
    assert right < 4.5 < wrong
