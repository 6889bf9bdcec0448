"""Data for the conjugate VAR, and its posterior by the textbook's dense formulas."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from statsmodels.tsa.ar_model import AutoReg

from shrinkzoo import models


def var_data(dates=40, variables=3, seed=0):
    """A stationary VAR(1) with correlated errors and unequal units, on quarterly dates."""
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(dates, variables)) + 0.8 * rng.normal(size=(dates, 1))
    for t in range(1, dates):
        y[t] += 0.5 * y[t - 1] + 0.25 * np.roll(y[t - 1], 1)
    y = y * np.geomspace(0.2, 5, variables) + np.arange(variables)
    index = pd.date_range("1990", periods=dates, freq="QS")
    return pd.DataFrame(y, index, [f"v{j}" for j in range(variables)])


def hard_data(kind, seed=0):
    """Twenty series correlated at 0.99, or trending log levels near 400 beside an interest rate."""
    rng = np.random.default_rng(seed)
    if kind == "correlated":
        return pd.DataFrame(rng.normal(size=(120, 1)) + 0.1 * rng.normal(size=(120, 20)))
    levels = 400 + rng.normal(0.6, 0.5, size=(200, 2)).cumsum(axis=0)
    return pd.DataFrame(
        np.c_[levels, 4 + 0.2 * rng.normal(size=200).cumsum()], columns=["gdp", "cpi", "rate"]
    )


def exact(model, draws=4, chains=2, seed=1, cores=1):
    return models.sample(model, draws=draws, chains=chains, cores=cores, random_seed=seed)


def dense_prior(data, lags, tightness, own=0.0, exog=None, intercept_variance=1e4):
    """Equations 3 to 5 of Hauzenberger, Huber and Onorante, in the data's own units."""
    M, unlagged = data.shape[1], 1 + (0 if exog is None else exog.shape[1])
    X = pd.concat([data.iloc[:, 0] * 0 + 1, exog, *(data.shift(p + 1) for p in range(lags))], axis=1)
    fits = [AutoReg(data[name].to_numpy(), lags).fit() for name in data]
    variance = np.array([fit.resid @ fit.resid / fit.df_resid for fit in fits])
    lagged = [tightness**2 / ((p + 1) ** 2 * s) for p in range(lags) for s in variance]
    A0 = np.zeros((X.shape[1], M))
    A0[unlagged : unlagged + M] = np.eye(M) * own
    V0 = np.diag([intercept_variance] * unlagged + lagged)
    return SimpleNamespace(
        X=X.to_numpy()[lags:], Y=data.to_numpy()[lags:], A=A0, V=V0, S=np.diag(variance), degrees=M + 2
    )


def dense_posterior(prior, rows=slice(None)):
    """Equations 7 to 9, given some of the dates."""
    X, Y, weight = prior.X[rows], prior.Y[rows], np.linalg.inv(prior.V)
    V = np.linalg.inv(X.T @ X + weight)
    A = V @ (X.T @ Y + weight @ prior.A)
    S = prior.S + (Y - X @ A).T @ (Y - X @ A) + (A - prior.A).T @ weight @ (A - prior.A)
    return SimpleNamespace(A=A, V=V, S=S, degrees=prior.degrees + len(X))
