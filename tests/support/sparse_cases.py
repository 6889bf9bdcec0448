"""Hand-built results whose states are known, and each draw's regression written out date by date."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from shrinkzoo.models.compat import get_group, group_names, make_result
from shrinkzoo.models.data import regression_design
from support.designs import data_groups, var_design

CHAINS, DRAWS, DATES = 2, 3, 30
FORMS = ["regression", "structural", "reduced", "correlation"]

whatever_the_loss = pytest.mark.filterwarnings("ignore:.* gave up much of the fit")
"""For tests of something else, whose draws are arbitrary."""


def build(form="structural", *, tvp=True, volatility="stochastic", keep_paths=True, draws=DRAWS, **options):
    """A result in the documented layout, with ``blocks[chain, draw]``: (indices, Z, weights) lists."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(DATES, 4)) * [1, 5, 0.3, 2] + [3, -8, 1, 4], columns=list("abcx"))
    if form == "regression":
        design = regression_design(data["a"].mask(data.index == 7), data[["b", "c", "x"]], **options)
    else:
        design = var_design(data[list("abc")], 2, exog=data[["x"]], form=form, **options)
    (T, M), n, lead = design.y.shape, len(design.labels), (CHAINS, draws)

    beta0 = rng.normal(size=(*lead, n)) * rng.choice([0.05, 0.6], size=(*lead, n))
    sqrt_theta = tvp * rng.normal(size=(*lead, n)) * rng.choice([1e-30, 0.02, 0.3], size=(*lead, n))
    states = rng.normal(size=(*lead, T, n)).cumsum(axis=2)
    path = beta0[:, :, None] + sqrt_theta[:, :, None] * states
    steady = volatility == "constant"
    log_variance = rng.normal(size=(*lead, 1 if steady else T, M)) * np.ones((T, 1)) + 2 * np.log(
        design.y_scale
    )
    rounding = (not steady) * (rng.random((T, M)) < 0.2) * design.y_scale**2
    shocks = rng.normal(size=(*lead, 6, M))
    correlation = np.array([[np.corrcoef(draw.T) for draw in chain] for chain in shocks])

    blocks, norms = {}, np.zeros((*lead, 2 * n))
    for at in np.ndindex(lead):
        variance = (np.exp(log_variance[at]) + rounding) / design.y_scale**2
        blocks[at] = list(_blocks(design, path[at], states[at], variance, correlation[at], tvp))
        for index, Z, weights in blocks[at]:
            norms[at][index] = np.sqrt(weights @ Z**2)

    by_coefficient = ("chain", "draw", "coefficient")
    arrays = {
        "beta0": (by_coefficient, beta0),
        "beta0_norm": (by_coefficient, norms[..., :n]),
        "beta0_log_prior_variance": (by_coefficient, np.zeros_like(beta0)),
        "beta": (by_coefficient, design.to_user_units(beta0)),
        "log_variance": (("chain", "draw", "time", "series"), log_variance),
    }
    if tvp:
        arrays["sqrt_theta"] = (by_coefficient, sqrt_theta)
        arrays["sqrt_theta_norm"] = (by_coefficient, norms[..., n:])
        arrays["beta"] = (("chain", "draw", "time", "coefficient"), design.to_user_units(path))
    if form == "correlation":
        arrays["correlation"] = (("chain", "draw", "series", "series_2"), correlation)
    coords = {"chain": range(CHAINS), "draw": range(draws), "time": design.time}
    posterior = xr.Dataset(
        arrays, {**coords, "series": list(design.variables), **design.coefficient_coords()}
    )
    if form == "correlation":
        posterior = posterior.assign_coords(series_2=list(design.variables))
    if form == "regression":
        posterior = posterior.isel(series=0, drop=True)
    groups = data_groups(design, volatility, drifting=tvp, rounding=rounding)
    groups["model_data"].attrs.update(variance_shape=3.0, variance_rate=2.0)
    groups["posterior"] = posterior if keep_paths else posterior.isel(time=[-1])
    alpha = np.concatenate([beta0, sqrt_theta], axis=-1)
    return SimpleNamespace(
        idata=make_result(groups), design=design, alpha=alpha, states=states, blocks=blocks
    )


def _blocks(design, path, states, variance, correlation, tvp):
    (T, M), n = design.y.shape, len(design.labels)
    columns = design.X_std[:, design.column_index]
    covariance_term = (design.lag == 0) & (design.form == "reduced")
    weights = np.empty((T, n))
    for t in range(T):
        precision = np.diag(1 / variance[t])
        if design.form == "correlation":
            precision = np.linalg.inv(correlation * np.sqrt(np.outer(variance[t], variance[t])))
        if design.form == "reduced":
            fitted = np.bincount(design.equation_index, columns[t] * path[t] * ~covariance_term)
            i, j = np.tril_indices(M, -1)
            columns[t, covariance_term] = (design.y_std[t] - fitted)[j]
            A = np.eye(M)
            A[i, j] = -path[t, covariance_term]
            precision = A.T @ precision @ A
        weights[t] = np.where(
            covariance_term, 1 / variance[t, design.equation_index], np.diag(precision)[design.equation_index]
        )
    weights[np.isnan(design.y[:, 0])] = 0
    block = 2 * design.equation_index + covariance_term
    for index in (np.flatnonzero(block == k) for k in np.unique(block)):
        Z, w = columns[:, index], weights[:, index[0]]
        yield (np.r_[index, n + index], np.hstack([Z, Z * states[:, index]]), w) if tvp else (index, Z, w)


def changed(idata, change, only=None):
    """A new result with ``change`` applied to every group, or to the one named."""
    groups = {name: get_group(idata, name) for name in group_names(idata)}
    return make_result({name: change(g) if only in (None, name) else g for name, g in groups.items()})


def sparse_group(idata):
    return get_group(idata, "posterior_sparse")


def sparse_alpha(idata):
    sparse = get_group(idata, "posterior_sparse")
    return np.concatenate([sparse["beta0"], sparse.get("sqrt_theta", 0 * sparse["beta0"])], axis=-1)


def assert_paths_rebuilt(case):
    beta0, sqrt_theta = np.split(sparse_alpha(case.idata)[:, :, None], 2, axis=-1)
    expected = case.design.to_user_units(beta0 + sqrt_theta * case.states)
    beta = get_group(case.idata, "posterior_sparse")["beta"]
    np.testing.assert_allclose(beta, expected if "time" in beta.dims else expected[:, :, 0], atol=1e-10)


def own_result(coords=None, **variables):
    """The trace of a user's model. Each variable is (dims, values), after the chain and the draw."""
    arrays = {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()}
    return make_result({"posterior": xr.Dataset(arrays, coords)})


def savs_formula(alpha, Z, weights, penalty=1.0, exponent=2.0):
    """Equation 7 of Huber, Koop and Onorante, one coefficient at a time."""
    gamma = []
    for a, z, scale in zip(alpha, Z.T, np.broadcast_to(penalty, len(alpha)), strict=True):
        norm = np.sum(weights * z**2)
        gamma.append(np.sign(a) / norm * max(abs(a) * norm - scale / abs(a) ** exponent, 0))
    return np.array(gamma)


def assert_lasso_optimal(gamma, alpha, Z, weights, kappa):
    """The subgradient conditions of the weighted lasso that projects alpha."""
    slope = Z.T @ (weights * (Z @ (alpha - gamma)))
    active = gamma != 0
    np.testing.assert_allclose(slope[active], (kappa * np.sign(gamma))[active], atol=1e-5)
    assert (np.abs(slope[~active]) <= kappa[~active] + 1e-5).all()
