"""Results built by hand from known parameters, and a plain simulator of the models they describe."""

import numpy as np
import pandas as pd
import xarray as xr

from shrinkzoo.models._compat import get_group, make_result
from shrinkzoo.models.data.design import Design, regression_design, var_design

FORMS = ("structural", "reduced", "correlation", "conjugate")
NAMES = ["output", "S&P 500", "rate"]
LAGS = np.array(
    [
        [[0.5, 0.1, -0.2], [0.2, 0.4, 0.1], [-0.1, 0.3, 0.6]],
        [[0.1, -0.1, 0.05], [0.0, 0.2, -0.1], [0.15, 0.0, 0.1]],
    ]
)
INTERCEPT = np.array([1.0, -0.5, 2.0])
COVARIANCE = np.array([[1.0, 0.6, -0.2], [0.6, 2.5, 0.5], [-0.2, 0.5, 0.5]])


def quarterly(values, names=NAMES):
    return pd.DataFrame(values, pd.date_range("1990-01-01", periods=len(values), freq="QS"), names)


def var_data(dates=60, seed=0):
    """Data from the VAR(2) above."""
    rng = np.random.default_rng(seed)
    y = INTERCEPT + rng.multivariate_normal(np.zeros(3), COVARIANCE, dates + 20)
    for t in range(2, len(y)):
        y[t] += LAGS[0] @ y[t - 1] + LAGS[1] @ y[t - 2]
    return quarterly(y[20:])


def build(design, posterior, *, volatility="constant", chains=2, draws=5):
    """A result with the same values (a dict of arrays, without chain and draw) in every draw."""
    matrix = ("variable", "variable_2")
    dims = {"sqrt_theta": ("coefficient",), "correlation": matrix, "precision": matrix}
    dims["log_variance"] = ("time", "variable")
    dims["beta"] = ("time", "coefficient")[-np.ndim(posterior["beta"]) :]
    kept = max((len(value) for name, value in posterior.items() if "time" in dims.get(name, ())), default=1)
    names = np.array(design.variables)
    dataset = xr.Dataset(
        {name: (dims.get(name, ("variable",)), value) for name, value in posterior.items()},
        {"time": design.time[-kept:], "variable": names, "variable_2": names, **design.coefficient_coords()},
    ).expand_dims(chain=np.arange(chains), draw=np.arange(draws))
    if design.kind == "regression":
        dataset = dataset.isel(variable=0, variable_2=0, drop=True)
    constant = design.constant_data().assign_attrs(
        time_varying=int("sqrt_theta" in posterior), volatility=volatility
    )
    return make_result(
        {
            "posterior": dataset.copy(deep=True),
            "observed_data": design.observed_data(),
            "constant_data": constant,
        }
    )


def known_parameters(form, slopes, covariance):
    """The posterior variables under which a VAR of this form has that reduced form."""
    sd = np.sqrt(np.diag(covariance))
    if form == "conjugate":
        return {"beta": slopes.ravel(), "precision": np.linalg.inv(covariance)}
    if form == "correlation":
        correlation = covariance / np.outer(sd, sd)
        return {"beta": slopes.ravel(), "log_variance": 2 * np.log(sd)[None], "correlation": correlation}
    beta, variance = [], []
    for i in range(len(sd)):
        on_earlier = np.linalg.solve(covariance[:i, :i], covariance[:i, i])
        own = slopes[i] - on_earlier @ slopes[:i] if form == "structural" else slopes[i]
        beta += [own, on_earlier]
        variance.append(covariance[i, i] - on_earlier @ covariance[:i, i])
    return {"beta": np.concatenate(beta), "log_variance": np.log(variance)[None]}


def known_var(form, *, order=(0, 1, 2), data=None, lags=LAGS, **sizes):
    """The VAR(2) above in any form, with its variables in any order."""
    order = list(order)
    data = var_data() if data is None else data
    slopes = np.hstack([INTERCEPT[order, None], *(matrix[order][:, order] for matrix in lags)])
    parameters = known_parameters(form, slopes, COVARIANCE[order][:, order])
    return build(var_design(data.iloc[:, order], 2, form=form), parameters, **sizes)


def moving_model(form, volatility, *, drift=0.05, intercept=True, **sizes):
    """A VAR with one exogenous regressor, or a regression on it, whose parameters move; and its future."""
    data = var_data() * [1.0, 30.0, 0.1]
    exog = quarterly(3 + 2 * np.random.default_rng(1).standard_normal((len(data) + 8, 1)), ["oil"])
    if form == "regression":
        design = regression_design(data["S&P 500"], exog[:-8], intercept=intercept)
    else:
        design = var_design(data, 2, exog=exog[:-8], form=form, intercept=intercept)
    X = design.X[:, : design.n_common]
    slopes = np.linalg.lstsq(X, design.y, rcond=None)[0].T
    posterior = known_parameters(design.form, slopes, np.atleast_2d(np.cov((design.y - X @ slopes.T).T)))
    ones = np.ones(len(design.variables))
    if drift:
        posterior["sqrt_theta"] = drift * np.random.default_rng(2).uniform(-2, 2, len(posterior["beta"]))
        posterior["beta"] = posterior["beta"][None]
    if volatility != "constant":
        posterior["volatility_scale"] = 0.4 * ones
    if volatility == "stochastic":
        posterior["volatility_mean"] = posterior["log_variance"][0] + 1.5
        posterior["volatility_persistence"] = 0.7 * ones
    return build(design, posterior, volatility=volatility, **sizes), exog[-8:]


def simulate_plainly(idata, exog, count, rng):
    """Paths (count, steps, M) of the first draw, equation by equation as the models are defined."""
    design = Design.from_result(idata)
    draw = get_group(idata, "posterior").isel(chain=0, draw=0, time=-1)
    value = {name: draw[name].to_numpy() for name in draw.data_vars}
    size = len(design.variables)
    beta = np.tile(design.to_standard_units(value["beta"]), (count, 1))
    h = np.zeros((count, size)) + value["log_variance"]
    history = [np.tile(row, (count, 1)) for row in design.y[len(design.y) - design.lags :]]
    for row in np.asarray(exog):
        beta = beta + value.get("sqrt_theta", 0) * rng.standard_normal(beta.shape)
        mean, persistence = value.get("volatility_mean", 0), value.get("volatility_persistence", 1)
        h = mean + persistence * (h - mean) + value.get("volatility_scale", 0) * rng.standard_normal(h.shape)
        unlagged = np.tile([*[1.0] * design.intercept, *row], (count, 1))
        x = np.hstack([unlagged, *history[::-1][: design.lags]])
        errors = np.exp(h / 2) * rng.multivariate_normal(
            np.zeros(size), value.get("correlation", np.eye(size)), count
        )
        y, user = np.zeros((count, size)), design.to_user_units(beta)
        for i in range(size):
            own, earlier = np.split(user[:, design.equation_index == i], [x.shape[1]], axis=1)
            if design.form == "reduced":
                errors[:, i] += (earlier * errors[:, :i]).sum(axis=1)
            y[:, i] = (own * x).sum(axis=1) + errors[:, i]
            if design.form == "structural":
                y[:, i] += (earlier * y[:, :i]).sum(axis=1)
        history.append(y)
    return np.stack(history[design.lags :], axis=1)


def hand_recursion(steps):
    """Mean and covariance of the VAR(2) at each step after `var_data`, by its companion form."""
    companion = np.block([[*LAGS], [np.eye(3), np.zeros((3, 3))]])
    mean, covariance = var_data().to_numpy()[[-1, -2]].ravel(), np.zeros((6, 6))
    for _ in range(steps):
        mean = np.pad(INTERCEPT, (0, 3)) + companion @ mean
        covariance = companion @ covariance @ companion.T + np.pad(COVARIANCE, (0, 3))
        yield mean[:3], covariance[:3, :3]


def pooled(array):
    """The values of a labelled array with chains and draws in one axis."""
    return array.to_numpy().reshape(-1, *array.shape[2:])
