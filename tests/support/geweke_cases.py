"""The models of the joint-distribution test, by name."""

from functools import partial
from itertools import product

import numpy as np

from shrinkzoo import models

from .gaps import gappy
from .zoo import ERROR_MODELS, LONG, PRIORS

FORM_NAMES = ("structural", "reduced", "correlation", "factor")

# No two arguments are equal, and few are defaults, so that one in the wrong place shows.
VOLATILITIES = {
    "stochastic": models.StochasticVolatility(
        mean_prior=(0.3, 0.8), persistence_prior=(5.0, 2.0), scale_prior=0.6
    ),
    "random walk": models.RandomWalkVolatility(start_prior=(-0.4, 0.7), scale_prior=0.1),
    "constant": models.ConstantVariance(3.0, 2.0),
}
VARIANTS = [
    models.Horseshoe(global_scale=0.3),
    models.HorseshoePlus(global_prior=0.2),
    models.RegularizedHorseshoe(global_prior=0.4, slab_scale=0.7, slab_df=6.0),
    models.TripleGamma(0.1, 0.2),
    models.TripleGamma(symmetric=True, a_prior=(4.0, 2.0)),
    models.TripleGamma(c=1.5, a_prior=(2.0, 3.0), global_scale=0.5),
    models.TripleGamma(a=0.7, c_prior=(5.0, 3.0)),
    models.NormalGamma(0.1, global_prior=(0.5, 2.0)),
    models.NormalGamma(a_prior=(4.0, 6.0), global_prior=(3.0, 1.0)),
    models.DirichletLaplace(0.15),
    models.R2D2(2.0, 1.5),
    models.NMIG(inclusion=0.3, spike=0.05, variance_prior=(3.0, 1.0)),
    models.SSVS(inclusion=None, inclusion_prior=(2.0, 4.0), variances=(0.01, 0.1, 0.03)),
    models.SpikeAndSlab(inclusion=0.7, scale=0.5),
    models.StudentT(4.0, 0.4),
]
LAGWISE = [
    models.NormalGamma(0.3, lagwise=True),
    models.NormalGamma(a_prior=2.0, lagwise=True, global_prior=(3.0, 2.0)),
    models.DirichletLaplace(lagwise=True, global_prior=(3.0, 0.8)),
]


def regression(builder=models.tvp_regression, *, dates=11, columns=2, missing=(), tied=(), **options):
    data = np.random.default_rng(0).standard_normal((dates, 1 + columns))
    data[list(missing), 0], data[list(tied), 0] = np.nan, 0.5
    options = {"volatility": VOLATILITIES["stochastic"], **options}
    return builder(data[:, 0], data[:, 1:], standardize=False, **options)


def var(builder=models.tvp_var, *, size=3, dates=10, lags=1, tied=(), scales=1.0, **options):
    data = np.random.default_rng(0).standard_normal((dates + lags, size)) * scales
    data[list(tied), 1] = 0.5
    options = {
        "volatility": VOLATILITIES["stochastic"],
        "prior": models.Horseshoe(global_prior=0.3),
        **options,
    }
    return builder(data, lags, standardize=False, **options)


def label(prior):
    changed = (f"{key}={value}" for key, value in vars(prior).items() if value != getattr(type(prior)(), key))
    return f"{type(prior).__name__}({', '.join(changed)})"


TIED = {"tied": range(3, 9), "rounding": 1.5}
UNEQUAL = {"scales": (1.0, 4.0, 0.3), "prior": models.Ridge(0.1)}
CASES = {name: partial(regression, prior=prior) for name, prior in PRIORS.items()}
CASES |= {label(prior): partial(regression, prior=prior, initial_variance=1.0) for prior in VARIANTS}
CASES |= {label(prior): partial(var, size=2, lags=3, prior=prior) for prior in LAGWISE}
CASES |= {
    f"{name}, {kind}": partial(regression, prior=PRIORS[name], volatility=VOLATILITIES[kind])
    for name in ("Horseshoe", "TripleGamma", "Lasso", "Ridge")
    for kind in VOLATILITIES
    if kind != "stochastic"
}
CASES |= {
    f"constant {name}": partial(regression, models.regression, prior=PRIORS[name])
    for name in (PRIORS if LONG else ("TripleGamma", "SpikeAndSlab"))
}
CASES |= {
    "all defaults": partial(regression, volatility=models.StochasticVolatility()),
    "shared scale": partial(regression, prior=models.DirichletLaplace(), shared_scale=True),
    "two families": partial(regression, prior=models.NMIG(), drift_prior=models.HorseshoePlus()),
    "missing": partial(regression, missing=(0, 4, 5)),
    "rounded": partial(regression, **TIED),
    # The detected variance covers the missing dates too.
    "missing and rounded": partial(regression, dates=16, missing=(0, 11, 12), tied=range(3, 9)),
    "many regressors": partial(regression, columns=33, prior=models.Horseshoe(global_prior=0.05)),
    "many dates": partial(regression, dates=70, prior=models.Horseshoe(global_prior=0.1)),
    "diffuse levels": partial(regression, prior=models.Ridge(3e3), drift_prior=models.Horseshoe()),
    "structural": partial(var, covariance_prior=PRIORS["Lasso"]),
    "reduced": partial(var, form="reduced", initial_variance=1.0),
    "reduced, rounded": partial(var, form="reduced", covariance_prior=models.Ridge(0.7), **TIED),
    "reduced, constant": partial(var, models.var, form="reduced", volatility=VOLATILITIES["constant"]),
    "reduced, rates by equation": partial(
        var, form="reduced", volatility=models.ConstantVariance(3.0), **UNEQUAL
    ),
    "correlation, rates by equation": partial(
        var, models.var, form="correlation", volatility=models.ConstantVariance(3.0), **UNEQUAL
    ),
    "correlation": partial(var, form="correlation"),
    "correlation, rounded": partial(
        var, form="correlation", volatility=VOLATILITIES["random walk"], lkj_concentration=2.0, **TIED
    ),
    "correlation, constant": partial(
        var, models.var, form="correlation", volatility=VOLATILITIES["constant"]
    ),
    "factor": partial(var, form="factor"),
    "factor, rounded": partial(var, models.var, size=4, form="factor", factors=2, **TIED),
    "factor, constant": partial(
        var, models.var, form="factor", factors=2, volatility=VOLATILITIES["constant"]
    ),
    "small drifts": partial(
        regression,
        dates=37,
        drift_prior=models.Horseshoe(global_scale=0.1),
        initial_variance=2.0,
        missing=(15, 16),
    ),
    # Drift often exceeds the noise here, and the variances differ enough to change places.
    "reduced, little noise": partial(
        var,
        dates=5,
        form="reduced",
        prior=models.Ridge(1.5),
        covariance_prior=models.Horseshoe(global_scale=1.0),
        volatility=models.StochasticVolatility(mean_prior=(-1.5, 2.0), scale_prior=0.6),
    ),
    "more regressors than dates": partial(regression, models.regression, columns=20, prior=models.Ridge(0.7)),
}

# Eleven dates must hold some outliers.
ERRORS = {name: kind() for name, kind in ERROR_MODELS.items()} | {
    "Outliers": models.Outliers(rate_prior=(2.0, 6.0))
}
for name, errors in ERRORS.items():
    CASES |= {
        name: partial(regression, errors=errors, missing=(0, 4)),
        f"{name}, reduced": partial(var, form="reduced", errors=errors, **TIED),
        f"{name}, correlation": partial(var, form="correlation", errors=errors),
        f"{name}, factor": partial(var, models.var, form="factor", errors=errors),
    }
    CASES |= {
        f"{name}, {form}, {kind}": partial(
            var, models.var, form=form, errors=errors, volatility=VOLATILITIES[kind]
        )
        for form, kind in product(FORM_NAMES, ("random walk", "constant"))
        if (form, kind) == ("structural", "constant") or (LONG and (form, kind) != ("factor", "random walk"))
    }
MEANS = {"y0": 1.0, "y1": -0.6}
CASES |= {
    "fixed nu": partial(regression, errors=models.HeavyTails(2.5), volatility=VOLATILITIES["random walk"]),
    "Minnesota": partial(var, lags=2, prior=models.Minnesota(intercept_variance=2.0), own_lag_mean=MEANS),
    # Enough dates for the terms at lag 0, which are moved apart from the others, to inform their tightness.
    "Minnesota, reduced": partial(
        var,
        models.var,
        dates=80,
        form="reduced",
        prior=models.Minnesota(cross_tightness=0.4, own_lag_mean=0.7),
    ),
    "means, correlation": partial(var, form="correlation", own_lag_mean=MEANS),
    "restrictions": partial(
        var, zeros=["y0 ~ y2", "y2 ~ y? (drift)"], unshrunk="y0 ~ intercept", covariance_prior=PRIORS["Lasso"]
    ),
}

INCREMENTS = {
    "default": models.DynamicTripleGamma(),
    "independent": models.DynamicTripleGamma(0.3, 1.2, persistence=0.0),
    "fixed": models.DynamicTripleGamma(2.0, 0.8, persistence=0.9),
    "learned": models.DynamicTripleGamma(0.7, 1.5, persistence_prior=(2.0, 1.5)),
}
CASES |= {
    f"{name} increments": partial(regression, increments=law, initial_variance=0.7, missing=(0, 5))
    for name, law in INCREMENTS.items()
}
CASES |= {
    f"increments, {form}": partial(var, form=form, increments=INCREMENTS["learned"])
    for form in (FORM_NAMES if LONG else ["reduced"])
}
CASES |= {
    f"increments, {name}": partial(regression, increments=INCREMENTS["default"], drift_prior=prior)
    for name, prior in PRIORS.items()
    if LONG
}
if LONG:
    CASES["increments, many dates"] = partial(
        regression, dates=70, increments=INCREMENTS["default"], prior=models.Horseshoe(global_prior=0.01)
    )
    CASES["increments, smallest a"] = partial(regression, increments=models.DynamicTripleGamma(0.1, 1.0))

# Large steps are frequent here, so that ten dates hold some.
COMMON = models.CommonVolatility(
    mean_prior=(0.3, 0.8), persistence_prior=(5.0, 2.0), scale_prior=0.25, jump_probability=0.2, jump_size=4.0
)
CASES |= {
    "common": partial(var, models.var, volatility=COMMON),
    "common, reduced": partial(var, form="reduced", volatility=COMMON, errors=ERRORS["HeavyTails"], **TIED),
}


def with_gaps(builder=models.tvp_var, *, aggregate=None, dates=14, **options):
    data, known = gappy(np.random.default_rng(0).standard_normal((dates + 2, 3)), aggregate)
    # Tight enough that most simulated series stay in bounds.
    options = {
        "volatility": VOLATILITIES["stochastic"],
        "prior": models.Horseshoe(global_prior=0.05),
        **options,
    }
    if builder is models.tvp_var:
        options.setdefault("drift_prior", models.Ridge(0.03))
    return builder(data, 2, standardize=False, **known, **options)


WITH_FIGURES = {"dates": 29, "prior": models.Ridge(0.15), "drift_prior": models.Ridge(0.015)}
LAWS_OF_FIGURES = {
    "mean": VOLATILITIES["constant"],
    # Over this many dates, larger steps leave too many errors to the rounding of y.
    "sum": models.RandomWalkVolatility(start_prior=(-0.4, 0.7), scale_prior=0.04),
    "last": VOLATILITIES["stochastic"],
}
for form in FORM_NAMES:
    laws = LAWS_OF_FIGURES | ({"sum": VOLATILITIES["stochastic"]} if form == "factor" else {})
    CASES |= {
        f"gaps, {form}": partial(with_gaps, form=form, own_lag_mean=MEANS),
        f"growth figures, {form}": partial(
            with_gaps, form=form, aggregate="growth", errors=ERRORS["HeavyTails"], **WITH_FIGURES
        ),
    }
    CASES |= {
        f"{kind} figures, {form}": partial(
            with_gaps, models.var, form=form, aggregate=kind, dates=29, volatility=law
        )
        for kind, law in laws.items()
        if LONG
    }
CASES["common, gaps"] = partial(with_gaps, volatility=COMMON)
if LONG:
    CASES["gaps, increments"] = partial(with_gaps, increments=INCREMENTS["learned"])

ONLY_LONG = ("gaps, reduced", "gaps, correlation", "growth figures, structural", "growth figures, factor")
for name in () if LONG else (*ONLY_LONG, "Outliers, factor"):
    del CASES[name]
