"""A user's programs with what fdf88e0 added. Its folders know some functions by their code: edit none."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from release import programs
from release.programs import CONSTANT, DATA, MACRO, REGRESSORS, SAMPLING, Own, backtest

from shrinkzoo import models, sparsify

LEVELS = DATA.cumsum().round(3)
RAGGED = DATA.mask(np.arange(17)[:, None] == [16, 7])
MONTHS = MACRO.iloc[:24, :2].set_axis(pd.period_range("2001-01", periods=24, freq="M"))
MIXED = MONTHS.assign(gdp=MONTHS["gdp"].mask(np.arange(24) % 3 < 2))
BREAKS = models.DynamicTripleGamma()


@dataclass(frozen=True)
class Fit(programs.Fit):
    def sparsify(self, idata):
        return sparsify.project(idata)


def own_model():
    with pm.Model(coords={"time": DATA.index, "feature": REGRESSORS.columns}) as model:
        x = pm.Data("x", REGRESSORS[:17].to_numpy(), dims=("time", "feature"))
        path = models.random_walk_coefficients("path", dims=("time", "feature"))
        h = models.StochasticVolatility().create_variable("h", dims="time")
        mean = (x * path).sum(axis=1)
        pm.Normal("y", mean, pm.math.exp(h / 2), observed=DATA["gdp"], shape=mean.shape, dims="time")
    return model


DUMMIES = models.Minnesota(own_lag_mean=1, sum_of_coefficients=True, initial_observation=2.0)
FITS = {
    "heavy-tails": Fit(partial(models.tvp_var, DATA, 1, errors=models.HeavyTails())),
    "outliers-zeros": Fit(
        partial(models.var, DATA, 2, errors=models.Outliers(), zeros="gdp ~ inflation", unshrunk="gdp ~ gdp")
    ),
    "gaps": Fit(partial(models.var, RAGGED, 1, volatility=CONSTANT)),
    "aggregates": Fit(partial(models.var, MIXED, 1, aggregate={"gdp": "mean"})),
    "factor": Fit(partial(models.var, MACRO[:17], 1, form="factor")),
    "increments": Fit(
        partial(models.tvp_regression, DATA["gdp"], REGRESSORS[:17], increments=BREAKS), REGRESSORS[17:19]
    ),
    "minnesota": Fit(
        partial(models.var, LEVELS, 1, prior=models.Minnesota(own_lag_mean=1), standardize="residuals")
    ),
    "dummies-extremes": Fit(
        partial(models.conjugate_var, LEVELS, 1, prior=DUMMIES, extreme_dates=[DATA.index[12]])
    ),
    "own-model": Fit(partial(own_model)),
}

_OF_A_VAR = [
    partial(models.reduced_form),
    partial(models.impulse_responses, steps=3),
    partial(models.connectedness, steps=3),
]


def of_a_fit(fit, idata):
    """Calls that draw nothing, by name."""
    builder, options = fit.build.func, fit.build.keywords
    functions = [partial(models.summary), *_OF_A_VAR * (builder not in (own_model, models.tvp_regression))]
    calls = {
        f"{function.func.__name__} of {group}": partial(function, idata, group=group)
        for function in functions
        for group in ("posterior", "posterior_sparse")
    }
    applies = {
        sparsify.inclusion_probabilities: True,
        models.outlier_probabilities: "errors" in options,
        models.imputed: "gap" in idata["posterior"].dims,
        models.break_probabilities: "increments" in options,
        models.log_marginal_likelihood: builder is models.conjugate_var,
    }
    return calls | {function.__name__: partial(function, idata) for function in applies if applies[function]}


def drawn_from_a_fit(fit, idata):
    """Calls whose numbers depend on the random stream, which is not promised."""
    if fit.build.func is own_model:
        return {"forecast": partial(models.forecast, idata, 2, random_seed=1)}
    size = idata["observed_data"]["y"].isel(time=0).size
    after = (MIXED[:3] if "aggregate" in fit.build.keywords else MACRO[17:19]).to_numpy()[:, :size]
    options = {"exog": fit.exog, "random_seed": 1}
    return {
        "forecast": partial(models.forecast, idata, 2, **options),
        "log_predictive_density": partial(models.log_predictive_density, idata, after, **options),
        "posterior_predictive": partial(models.posterior_predictive, idata, random_seed=1),
    }


def next_date(fit, idata):
    """The quartiles' mean and half their distance in 600 one-step forecasts, and rough standard errors.

    Under heavy tails a forecast may have no mean.
    """
    many = idata.isel(draw=np.tile(np.arange(SAMPLING["draws"]), 20))
    paths = models.forecast(many, 2, exog=fit.exog, random_seed=1)
    paths = paths["h" if fit.build.func is own_model else "y"]
    values = paths.isel(time=0).transpose("chain", "draw", ...).to_numpy().reshape(600, -1)
    low, high = np.quantile(values, [0.25, 0.75], axis=0)
    # The errors of both are 0.82 and 0.58 times this for a normal.
    return np.array([[(high + low) / 2, (high - low) / 2], [(high - low) / 600**0.5] * 2])


class Settings:
    """What the digests of a released folder overlook."""

    tightness = 0.2
    penalty = 0.1


BACKTESTS = {
    "nowcasts": backtest(
        35,
        36,
        models={"var": partial(models.var, lags=1, errors=models.HeavyTails(5.0))},
        publication_lags={"gdp": 1},
        horizons=[0, 1],
        postprocess={"project": partial(sparsify.project, cost=2.0)},
        warm_start=True,
        warm_tune=20,
    ),
    "choices": backtest(
        35,
        36,
        models={
            "factor": partial(models.var, lags=1, form="factor", zeros=["gdp ~ rate"]),
            "minnesota": partial(models.var, lags=1, prior=models.Minnesota(cross_tightness=0.1)),
            "dummies": partial(models.conjugate_var, lags=1, prior=DUMMIES, extreme_dates=["1995Q1"]),
            "breaks": partial(models.tvp_var, lags=1, increments=models.DynamicTripleGamma(1.0, 3.0)),
        },
        variables="gdp",
        window=30,
    ),
    "lambdas": backtest(
        34,
        36,
        models={
            "tight": lambda train: models.conjugate_var(
                train, 1, prior=models.Minnesota(tightness=Settings.tightness)
            )
        },
        postprocess={"sparse": lambda idata: sparsify.savs(idata, penalty=Settings.penalty)},
        horizons=[1, 2],
    ),
    "own code": backtest(
        35,
        36,
        models={
            "own": lambda train: models.var(train, 1, prior=Own()),
            "sampled": lambda train: models.sample(
                models.conjugate_var(train, 1), **SAMPLING | programs.QUIET
            ),
        },
    ),
}

OTHERS = {}

IN_BACKTESTS = {
    "HeavyTails()": models.HeavyTails(),
    "Outliers()": models.Outliers(rate_prior=(1.0, 30.0)),
    "DynamicTripleGamma()": BREAKS,
    "Minnesota()": DUMMIES,
    "ConstantVariance()": CONSTANT,
    "project": sparsify.project,
}
