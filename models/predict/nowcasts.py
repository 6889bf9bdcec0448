"""The Gaussian distribution of values that are not yet published, given one draw.

The draws of those values alone would give no density. Here the latest of them are integrated out, given all
else in the draw.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..components.errors.base import SCALE
from ..data.design import Floats
from ..forms.system import times
from ..results.missing import read_missing
from .draws import Draws
from .future import Future
from .moments import Moments


def nowcast_moments(future: Future, horizons: Sequence[int], chosen: Sequence[int]) -> Iterator[Moments]:
    """For ascending horizons up to 0, the last fitted date. NaN for a variable with nothing to integrate."""
    if not horizons:
        return
    design = future.block.design
    weights = design.publication_weights(chosen)
    dates = len(weights) - horizons[0]
    if dates > len(design.time):
        raise ValueError(f"The horizon {horizons[0]} reaches back beyond the sample.")
    free = _untied(future.block.draws)[-dates:]
    values, root = _given_the_rest(future, free)
    for horizon in horizons:
        own = np.zeros((dates, *weights.shape[1:]))
        own[horizon - horizons[0] :][: len(weights)] = weights
        on_free = own.transpose(1, 0, 2)[:, free]
        unknown = np.where(on_free.any(axis=1), 1.0, np.nan)
        loading = on_free @ root
        mean = unknown * np.einsum("tqm,stm->sq", own, values)
        yield Moments(mean, np.outer(unknown, unknown) * (loading @ loading.mT), loading, None)


def _untied(draws: Draws) -> Any:
    """Which values of `Design.series` are missing, and in no known aggregate or level."""
    free = np.isnan(draws.design.series)
    if draws.design.has_gaps:
        free[free] = read_missing(draws.design, draws.dataset)["gap_tied"] == 0
    return free


def _given_the_rest(future: Future, free: Any) -> tuple[Floats, Floats]:
    """The last dates' mean (S, dates, M), and a root (S, f, f) of the covariance of those that are `free`."""
    block, (dates, size), count = future.block, free.shape, int(free.sum())
    draws, lags = block.draws, block.design.lags
    # A regression has no draws of its missing responses, and any value will do to start from.
    values = np.nan_to_num(block.recent(dates)) * np.ones((len(future.beta), 1, 1))
    moves = np.zeros((lags + dates, size, count))
    moves[lags:][free] = np.eye(count)
    rows = []
    for k, position in enumerate(range(draws.last + 1 - dates, draws.last + 1)):
        drawn = draws.tails and block.design.has_gaps
        factors = block.read(SCALE, position) ** 2 if drawn else block.factors(position, future.rng)
        system = block.at(position).widened(factors)
        error = values[:, k] - system.mean(block.regressors(position))
        lagged = moves[k : k + lags][::-1].reshape(lags * size, count)
        slopes = moves[lags + k] - system.reduced_slopes()[..., draws.lag_columns] @ lagged
        rows.append(np.linalg.solve(system.impact, np.concatenate([slopes, error[..., None]], axis=2)))
    upper: Any = np.linalg.qr(np.concatenate(rows, axis=1), mode="r")
    root = np.linalg.inv(upper[:, :count, :count])
    values[:, free] -= times(root, upper[:, :count, count])
    return values, root
