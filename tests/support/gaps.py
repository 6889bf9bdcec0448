"""Data with every kind of gap, and the distribution of those by dense algebra and by a Kalman smoother."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from statsmodels.tsa.statespace.mlemodel import MLEModel

from shrinkzoo.models.blocks import block_of
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.components.gaps.block import GapBlock
from shrinkzoo.models.gibbs.loop import Locator, run_sweeps

from .geweke import SWEEPS, Experiment

takes_gaps = pytest.mark.filterwarnings("ignore:data has .* missing value")
WEIGHTS = {"growth": [1 / 3, 2 / 3, 1, 2 / 3, 1 / 3], "mean": [1 / 3] * 3, "sum": [1] * 3, "last": [1]}


def gappy(values, aggregate=None, differences=1):
    """Monthly data, and the builder's arguments that tell of them.

    y0 starts late and ends early. y2 is 100 times a difference of logs, of which one is missing. y1 has a
    hole and a missing last value, or else it is quarterly and lacks one figure.
    """
    data = pd.DataFrame(np.array(values), pd.period_range("2000-01", periods=len(values), freq="M"))
    data = data.add_prefix("y")
    logs = np.r_[np.zeros(differences), data["y2"] / 100]
    for _ in range(differences):
        logs = logs.cumsum()
    levels = pd.DataFrame(
        {"y2": np.exp(logs)}, pd.period_range(end=data.index[-1], periods=len(logs), freq="M")
    )
    levels.iloc[differences + 6] = data.iloc[6 : 7 + differences, 2] = np.nan
    data.iloc[[0, 1, 2, -2, -1], 0] = np.nan
    if not aggregate:
        data.iloc[[7, -1], 1] = np.nan
        return data, {"levels": levels}
    weights = WEIGHTS[aggregate]
    figures = data["y1"].rolling(len(weights)).apply(lambda window: window @ weights)
    data["y1"] = figures.where((data.index.month % 3 == 0) & (data.index != "2000-12"))
    data.iloc[-3:, 1] = np.nan
    return data, {"levels": levels, "aggregate": {"y1": aggregate}}


def known_sums(data, aggregate=None, differences=1):
    """All that `gappy` leaves known: each a last row, a variable, and weights up to that row."""
    for t, i in np.argwhere(data.notna().to_numpy()):
        yield t, i, WEIGHTS[aggregate] if aggregate and i == 1 else [1]
    if differences == 1:
        yield 7, 2, [1, 1]
    else:
        yield from [(8, 2, [1, 1, 1]), (7, 2, [2, 1])]


def restrictions_of(sums, shape):
    rows = np.zeros((len(sums), *shape))
    for row, (t, i, weights) in zip(rows, sums, strict=True):
        row[t + 1 - len(weights) : t + 1, i] = weights
    return rows.reshape(len(sums), -1)


class Parameters(NamedTuple):
    """y_t = intercept_t + lags_t (y_t-1, y_t-2, ...) + N(0, covariance_t), for each fitted date."""

    intercept: np.ndarray
    lags: np.ndarray
    covariance: np.ndarray


def parameters_of(idata, draw=0):
    """Of a draw of the first chain, from the definitions of the forms."""
    constant, own = get_group(idata, "model_data"), get_group(idata, "posterior").isel(chain=0, draw=draw)
    dates, size = own["log_variance"].shape
    matrix = np.zeros((dates, size, constant.sizes["column"]))
    matrix[:, constant["equation_index"], constant["column_index"]] = own["beta"]
    lag0 = np.char.endswith(constant["column"].to_numpy(), ".L0")
    common, mixing = matrix[:, :, ~lag0], np.tile(np.eye(size), (dates, 1, 1))
    mixing[:, :, : lag0.sum()] -= matrix[:, :, lag0]
    mixing = np.linalg.inv(mixing)
    if constant.attrs["form"] == "structural":
        common = mixing @ common
    sd = np.sqrt(np.exp(own["log_variance"]) + constant["rounding_variance"]) * own.get("error_scale", 1)
    root = mixing * sd.to_numpy()[:, None]
    first = common.shape[2] - constant.attrs["lags"] * size
    intercept = np.einsum("tik,tk->ti", common[:, :, :first], constant["X"][:, :first])
    correlation = np.asarray(own.get("correlation", np.eye(size)))
    covariance = root @ correlation @ root.mT
    if "loading" in own:
        effects = own["loading"] * np.exp(own["factor_log_variance"] / 2) * own.get("error_scale", 1)
        effects = effects.transpose("time", "series", "factor").to_numpy()
        covariance += effects @ effects.mT
    return Parameters(intercept, common[:, :, first:], covariance)


def presample_of(design):
    """The mean and variance of the rows before the first fitted date."""
    mean = design.presample.ravel().copy()
    absent, variance = np.isnan(mean), np.zeros(len(mean))
    mean[absent], variance[absent] = design.gaps.prior_mean, design.gaps.prior_sd**2
    return mean, variance


def dense(parameters, presample, sums, truth):
    """Mean and covariance of the flattened series, given those sums of the truth."""
    size, (start, variance) = truth.shape[1], presample
    H = np.eye(truth.size)
    for k, lags in enumerate(parameters.lags):
        at = len(start) + k * size
        for lag, matrix in enumerate(np.hsplit(lags, len(start) // size), 1):
            H[at : at + size, at - lag * size : at - (lag - 1) * size] = -matrix
    # The sums fix the known part of the presample, so any variance does for that.
    root = np.linalg.cholesky(linalg.block_diag(np.diag(variance + (variance == 0)), *parameters.covariance))
    free = linalg.null_space(restrictions_of(sums, truth.shape))
    inverse = np.linalg.pinv(np.linalg.solve(root, H @ free))
    errors = np.linalg.solve(root, H @ truth.ravel() - np.r_[start, parameters.intercept.ravel()])
    return truth.ravel() - free @ inverse @ errors, free @ inverse @ inverse.T @ free.T


def smoothed(parameters, presample, sums, truth):
    """The means (T, M) and covariances (T, M, M) of the fitted dates. The state holds six of them."""
    size, (start, variance) = truth.shape[1], presample
    lags, states = len(start) // size, 6 * size
    dates = len(truth) - lags + 1  # The first is the last of the presample.
    design, observed = np.zeros((2 * size, states, dates)), np.full((dates, 2 * size), np.nan)
    for t, i, weights in sums:
        if t >= lags:
            row = i + size * (not np.isnan(observed[t - lags + 1, i]))
            design[row, i : len(weights) * size : size, t - lags + 1] = weights[::-1]
            observed[t - lags + 1, row] = truth[t + 1 - len(weights) : t + 1, i] @ weights
    transition, intercept = np.tile(np.eye(states, k=-size), (dates, 1, 1)), np.zeros((dates, states))
    transition[:-1, :size, : lags * size], intercept[:-1, :size] = parameters.lags, parameters.intercept
    kalman = MLEModel(observed, states, k_posdef=size)
    kalman["design"], kalman["selection"] = design, np.eye(states, size)
    kalman["transition"], kalman["state_intercept"] = transition.transpose(1, 2, 0), intercept.T
    kalman["state_cov"] = np.concatenate([parameters.covariance, np.eye(size)[None]]).transpose(1, 2, 0)
    mean, variance = (
        np.pad(own.reshape(lags, size)[::-1].ravel(), (0, states - len(own))) for own in presample
    )
    kalman.initialize_known(mean, np.diag(variance))
    kalman.ssm.tolerance = 0
    result = kalman.ssm.smooth()
    return result.smoothed_state[:size, 1:].T, result.smoothed_state_cov[:size, :size, 1:].transpose(2, 0, 1)


def gaps_alone(chain, count):
    """Positions (count, directions) of the missing values, drawn while nothing else moves."""
    block, arrays, everything = block_of(chain.blocks, GapBlock), chain.arrays(0), chain.units[0]
    window, locate = chain.window(count, 0), Locator(arrays)
    run_sweeps(
        chain.rng,
        arrays,
        locate(block.moves(everything)),
        locate(block.records(window, everything)),
        0,
        1,
        count,
    )
    return window["missing_z"][:, 0]


class GapExperiment(Experiment):
    """The joint-distribution test with the whole series simulated anew, presample and lags too."""

    def __init__(self, model, *arguments, **options):
        super().__init__(model, *arguments, **options)
        self.seen, self.absent = np.ones(self.seen.shape, bool), np.isnan(self.design.series)
        self.lags, moves = self.design.lags, self.design.gaps.directions.toarray()
        self.fixed = np.eye(len(moves)) - moves @ np.linalg.pinv(moves)

    def regressors(self, series):
        dates = series.shape[-2]
        lags = [series[..., self.lags - lag : dates - lag, :] for lag in range(1, self.lags + 1)]
        return np.concatenate([np.ones((*lags[0].shape[:-1], 1)), *lags], axis=-1)

    def respond(self, beta, log_variance, factor, scales):
        mean, variance = presample_of(self.design)
        series = np.zeros(self.absent.shape)
        series[: self.lags] = self.rng.normal(mean, np.sqrt(variance)).reshape(self.lags, -1)
        beta = np.broadcast_to(beta, (self.n_dates, beta.shape[1]))
        errors = self.errors(log_variance, factor, scales)
        for t, (own, error) in enumerate(zip(beta, errors, strict=True)):
            x = np.r_[1.0, series[t : t + self.lags][::-1].ravel()]
            fit = own[self.lagged].reshape(self.size, -1) @ x
            y = fit + error
            for k, i, j in self.same_date:
                y[i] += own[k] * (y[j] - fit[j] if self.form == "reduced" else y[j])
            series[self.lags + t] = y
        return series

    def is_in_bounds(self, series):
        """Only what the data say may decide."""
        return np.abs(np.r_[series[~self.absent], self.fixed @ series[self.absent]]).max() < self.bound

    def advance(self, series, sweep):
        chain, gaps, values = self.chain, self.design.gaps, series[self.absent]
        X = np.hstack([self.regressors(series), series[self.lags :]])[:, : len(self.design.columns)]
        whole = replace(self.design, y=series[self.lags :], X=X)
        chain.data.x[:, : self.n_dates], chain.data.y[:, : self.n_dates] = whole.X_std.T, whole.y_std.T
        directions = self.block(GapBlock).state
        directions.z[:] = 0.0
        directions.prior[-1] = (values[: len(gaps.prior_mean)] - gaps.prior_mean) / gaps.prior_sd
        chain.advance_all(self.out, sweep, SWEEPS)
        series = series.copy()
        series[self.absent] += gaps.directions @ self.out["missing_z"][0, 0]
        return series

    def quantities(self, rows):
        series = np.array([row[1] for row in rows])
        self.x = np.tile(self.regressors(series), self.size)
        found = super().quantities([(point, y[self.lags :], *rest) for point, y, *rest in rows])
        beta, log_variance, factor, scales = map(np.array, list(zip(*rows, strict=True))[2:])
        shocks = self.shocks(series[:, self.lags :], beta, log_variance, factor) / scales
        touched = np.isnan(self.design.y)
        return found | {
            "missing_z": series[:, self.absent],
            "first missing values": series[:, self.absent][:, :4],
            "last missing values": series[:, self.absent][:, -4:],
            "shocks of missing values": shocks[:, touched],
            "shocks after missing values": shocks[:, 1:][:, touched[:-1].any(axis=1)].reshape(len(rows), -1),
        }
