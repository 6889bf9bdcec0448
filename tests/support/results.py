"""Results built by hand from known parameters, and a plain simulator of the models they describe."""

import numpy as np
import pandas as pd
import xarray as xr

from shrinkzoo.models.compat import get_group, make_result
from shrinkzoo.models.data import regression_design
from shrinkzoo.models.results.fit import Fit
from support.designs import data_groups, var_design

FORMS = ("structural", "reduced", "correlation", "factor", "conjugate")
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


def kinds_of(count, kinds):
    """Which of some parameter sets each draw has: all occur, in unequal shares and in no regular order."""
    shares = np.arange(kinds, 0, -1) / (kinds * (kinds + 1) / 2)
    return np.r_[np.arange(kinds), np.random.default_rng(7).choice(kinds, count, p=shares)][:count]


def build(design, posterior, *, volatility="constant", chains=2, draws=5):
    """A result from a dict of arrays without chain and draw, or a list of such, dealt out by `kinds_of`."""
    sets = [posterior] if isinstance(posterior, dict) else posterior
    posterior, which = sets[0], kinds_of(chains * draws, len(sets)).reshape(chains, draws)
    matrix = ("series", "series_2")
    dims = {"sqrt_theta": ("coefficient",), "correlation": matrix, "precision": matrix}
    dims["log_variance"] = ("time", "series")
    dims |= {"loading": ("series", "factor"), "factor_log_variance": ("time", "factor")}
    dims |= {f"factor_volatility_{name}": ("factor",) for name in ("scale", "persistence")}
    dims["beta"] = ("time", "coefficient")[-np.ndim(posterior["beta"]) :]
    kept = max((len(value) for name, value in posterior.items() if "time" in dims.get(name, ())), default=1)
    names = np.array(design.variables)
    dataset = xr.Dataset(
        {
            name: (("chain", "draw", *dims.get(name, ["series"])), np.array([s[name] for s in sets])[which])
            for name in posterior
        },
        {"chain": np.arange(chains), "draw": np.arange(draws), "time": design.time[-kept:]}
        | {"series": names, "series_2": names, **design.coefficient_coords()},
    )
    if design.kind == "regression":
        dataset = dataset.isel(series=0, series_2=0, drop=True)
    groups = data_groups(design, volatility, drifting="sqrt_theta" in posterior)
    if "loading" in dataset:
        dataset = dataset.assign_coords(factor=[1, 2])
        groups["model_data"].attrs["factors"] = 2
    return make_result({"posterior": dataset.copy(deep=True), **groups})


def known_parameters(form, slopes, covariance):
    """The posterior variables under which a VAR of this form has that reduced form."""
    sd = np.sqrt(np.diag(covariance))
    if form == "conjugate":
        return {"beta": slopes.ravel(), "precision": np.linalg.inv(covariance)}
    if form == "correlation":
        correlation = covariance / np.outer(sd, sd)
        return {"beta": slopes.ravel(), "log_variance": 2 * np.log(sd)[None], "correlation": correlation}
    if form == "factor":  # Two factors can give any covariance of three variables.
        (least, *others), vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
        loading = sd[:, None] * vectors[:, 1:] * np.sqrt((np.array(others) - least) / [0.5, 3.0])
        variances = {"log_variance": np.log(least * sd**2)[None], "factor_log_variance": np.log([[0.5, 3.0]])}
        return {"beta": slopes.ravel(), "loading": loading, **variances}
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


def random_var(rng):
    """The intercept, lag matrices and covariance of a stable VAR(2) near the one above."""
    root = np.linalg.cholesky(COVARIANCE) @ (np.eye(3) + rng.normal(0, 0.25, (3, 3)))
    lags = rng.uniform(0.4, 0.8) * LAGS + rng.normal(0, 0.04, LAGS.shape)
    return INTERCEPT + rng.normal(0, 0.7, 3), lags, root @ root.T


def varied_var(form, *, dates=None, chains=2, draws=3):
    """A VAR(2) that differs in every draw and, if it drifts, at each of the last ``dates`` dates.

    Also returns the truth: for each pooled draw, a list by date of what `random_var` gives.
    """
    rng = np.random.default_rng(4)
    truth = [[random_var(rng) for _ in range(dates or 1)] for _ in range(chains * draws)]
    sets = []
    for path in truth:
        each = [known_parameters(form, np.column_stack([c, *lags]), errors) for c, lags, errors in path]
        sets.append(each[-1])
        if dates:
            paths = {name: np.vstack([date[name] for date in each]) for name in ("beta", "log_variance")}
            sets[-1] |= paths | {"sqrt_theta": 0 * each[0]["beta"], "volatility_scale": np.zeros(3)}
    volatility = "random_walk" if dates else "constant"
    design = var_design(var_data(), 2, form=form)
    return build(design, sets, volatility=volatility, chains=chains, draws=draws), truth


def moving_model(form, volatility, *, drift=0.05, intercept=True, kinds=3, **sizes):
    """A VAR with one exogenous regressor, or a regression on it, whose parameters move; and its future.

    Every parameter differs between the equations, the two dates kept, and the ``kinds`` kinds of draws.
    """
    data = var_data() * [1.0, 30.0, 0.1]
    exog = quarterly(3 + 2 * np.random.default_rng(1).standard_normal((len(data) + 8, 1)), ["oil"])
    if form == "regression":
        design = regression_design(data["S&P 500"], exog[:-8], intercept=intercept)
    else:
        design = var_design(data, 2, exog=exog[:-8], form=form, intercept=intercept)
    X, size, rng = design.X[:, : design.n_common], len(design.variables), np.random.default_rng(2)

    def parameters(kind):
        # The first kind is least squares, and the others that of a resample.
        rows = rng.integers(len(X), size=len(X)) if kind else slice(None)
        slopes = np.linalg.lstsq(X[rows], design.y[rows], rcond=None)[0].T
        covariance = (1 + kind / 2) * np.atleast_2d(np.cov((design.y - X @ slopes.T)[rows].T))
        values = known_parameters(design.form, slopes, covariance)
        if drift:
            values["sqrt_theta"] = drift * rng.uniform(-2, 2, len(values["beta"]))
            values["beta"] = np.outer([0.5, 1], values["beta"])
        if volatility != "constant":
            values["volatility_scale"] = np.array([0.4, 0.15, 0.6])[:size] * 0.7**kind
        if volatility == "stochastic":
            values["volatility_mean"] = values["log_variance"][0] + np.array([1.5, -2, 2.5])[:size] + kind / 2
            values["volatility_persistence"] = np.array([0.9, 0.3, 0.6])[:size] - 0.1 * kind
        for name in {"scale", "persistence"} if form == "factor" else ():
            if f"volatility_{name}" in values:
                values[f"factor_volatility_{name}"] = 0.8 * values[f"volatility_{name}"][1:]
        for name in values.keys() & {"log_variance", "factor_log_variance"}:
            if drift or volatility != "constant":
                values[name] = values[name] + [[2.0 * (volatility != "constant")], [0.0]]
        return values

    return build(design, [parameters(k) for k in range(kinds)], volatility=volatility, **sizes), exog[-8:]


def simulate_plainly(idata, exog, count, rng):
    """Paths (count, steps, M) of the draws in turn, equation by equation as the models are defined."""
    design = Fit(idata).design
    last = get_group(idata, "posterior").isel(time=-1)
    rows = np.arange(count) % (last.sizes["chain"] * last.sizes["draw"])
    value = {name: pooled(last[name])[rows] for name in last.data_vars}
    value = {name: array[:, None] if array.ndim == 1 else array for name, array in value.items()}
    size = len(design.variables)
    beta, h = design.to_standard_units(value["beta"]), value["log_variance"]
    root = np.linalg.cholesky(value.get("correlation", np.eye(size)))
    common = value.get("factor_log_variance")
    history = [np.tile(row, (count, 1)) for row in design.y[len(design.y) - design.lags :]]
    for row in np.asarray(exog):
        beta = beta + value.get("sqrt_theta", 0) * rng.standard_normal(beta.shape)
        mean, persistence = value.get("volatility_mean", 0), value.get("volatility_persistence", 1)
        h = mean + persistence * (h - mean) + value.get("volatility_scale", 0) * rng.standard_normal(h.shape)
        unlagged = np.tile([*[1.0] * design.intercept, *row], (count, 1))
        x = np.hstack([unlagged, *history[::-1][: design.lags]])
        errors = np.exp(h / 2) * (root @ rng.standard_normal((count, size, 1)))[..., 0]
        if common is not None:
            steps = value.get("factor_volatility_scale", 0) * rng.standard_normal(common.shape)
            common = value.get("factor_volatility_persistence", 1) * common + steps
            factors = np.exp(common / 2) * rng.standard_normal(common.shape)
            errors += np.einsum("sik,sk->si", value["loading"], factors)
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


def hand_recursion(steps, intercept=INTERCEPT, lags=LAGS, errors=COVARIANCE):
    """Mean and covariance of a VAR(2) at each step after `var_data`, by its companion form."""
    companion = np.block([[*lags], [np.eye(3), np.zeros((3, 3))]])
    mean, covariance = var_data().to_numpy()[[-1, -2]].ravel(), np.zeros((6, 6))
    for _ in range(steps):
        mean = np.pad(intercept, (0, 3)) + companion @ mean
        covariance = companion @ covariance @ companion.T + np.pad(errors, (0, 3))
        yield mean[:3], covariance[:3, :3]


def pooled(array):
    """The values of a labelled array with chains and draws in one axis."""
    return array.to_numpy().reshape(-1, *array.shape[2:])
