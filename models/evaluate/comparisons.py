"""Tests of equal predictive accuracy."""

import copy

import numpy as np
import pandas as pd
import xarray as xr

from ..kinds import Floats
from ..notices import IncompleteWarning, warn
from ..predict.arguments import whole_number
from .explosions import warn_of_explosions
from .means import cosine_count, cosine_test, cosines, lag_test
from .tables import (
    Benchmark,
    Cell,
    benchmarks,
    cells,
    compared,
    losses,
    read_backtest,
    table,
    warn_of_failures,
)

_FEWEST = 5


def diebold_mariano(
    result: xr.Dataset, benchmark: Benchmark, *, loss: str = "squared_error", lags: int | None = None
) -> pd.DataFrame:
    """Test that each model has its benchmark's expected loss (Diebold and Mariano, 1995).

    Where forecasts do not overlap this is the paired t test. Where they do, the variance of the mean is
    estimated from slow cosines (Lazarus, Lewis, Stock and Watson, 2018), about 0.6 for each stretch of
    origins that overlap, and Student's t has as many degrees of freedom. With too few origins for one
    cosine, the test is NaN, with a warning.

    Parameters
    ----------
    result : xarray.Dataset
        What `backtest` returns.
    benchmark : str or dict
        As in `scores`.
    loss : {"squared_error", "absolute_error", "crps", "log_score"}
        The loss of a forecast; that of the log score is its negative.
    lags : int, optional
        Estimate the variance from this many autocovariances instead, with Bartlett's weights if the plain
        sum is not positive, and the correction of Harvey, Leybourne and Newbold (1997). With h - 1 at
        horizon h this is the textbook test, which rejects too often at long horizons.

    Returns
    -------
    pandas.DataFrame
        Indexed by horizon, variable and model: the mean ``difference`` in loss (below 0 is better), the
        ``statistic``, its two-sided ``p_value``, and the number of ``origins``.

    Examples
    --------
    >>> models.diebold_mariano(result, "horseshoe")
    """
    result = read_backtest(result)
    values, pairs = losses(result, loss), benchmarks(result, benchmark)
    warn_of_failures(result)
    warn_of_explosions(compared(result, pairs), {loss: values})
    return _equal_means(result, values, pairs, lags)


def amisano_giacomini(
    result: xr.Dataset, benchmark: Benchmark, *, weights: xr.DataArray | None = None, lags: int | None = None
) -> pd.DataFrame:
    """Test that each model has its benchmark's expected log score (Amisano and Giacomini, 2007).

    Parameters
    ----------
    result, benchmark, lags
        As in `diebold_mariano`, whose variance and reference distribution are used.
    weights : xarray.DataArray, optional
        Non-negative weights on some of origin, horizon and variable, such as a function of
        ``result["observed"]`` that stresses the tails. By default equal. They are matched by label.

    Returns
    -------
    pandas.DataFrame
        As `diebold_mariano`, but a ``difference`` in log score, so above 0 is better.

    Examples
    --------
    >>> models.amisano_giacomini(result, "horseshoe")
    """
    given, result = result, read_backtest(result)
    values, pairs = -losses(result, "log_score"), benchmarks(result, benchmark)
    if weights is not None:
        values = values * _checked_weights(weights, given)
    warn_of_failures(result)
    warn_of_explosions(compared(result, pairs), {"log_score": values})
    return _equal_means(result, values, pairs, lags)


def _checked_weights(weights: object, result: xr.Dataset) -> xr.DataArray:
    """Weights with every label of the backtest. An axis without labels is in the order of ``result``."""
    if not isinstance(weights, xr.DataArray) or set(weights.dims) - {"origin", "horizon", "variable"}:
        raise TypeError("weights must be a DataArray on some of origin, horizon and variable.")
    if (weights < 0).any():
        raise ValueError("weights must not be negative.")
    weights = weights.assign_coords(
        {dim: result.indexes[dim] for dim in weights.dims if dim not in weights.indexes}
    )
    for dim in weights.dims:
        if len(absent := result.indexes[dim].difference(weights.indexes[dim])):
            raise ValueError(
                f"weights lacks the {dim} {absent[0]!r}. Give each a weight, or select from the backtest."
            )
    return weights


def _equal_means(
    result: xr.Dataset, values: xr.DataArray, pairs: dict[str, str], lags: int | None
) -> pd.DataFrame:
    lags = None if lags is None else whole_number(lags, "lags", 0)
    rows, untested = {}, []
    for cell in cells(result, values):
        count = enough_origins(cell, 2 + (cell.overlap if lags is None else lags))
        degrees = cosine_count(count, cell.overlap)
        separate = count / (cell.overlap + 1) if cell.overlap else np.inf
        if lags is None and not degrees:
            untested.append(cell)
        for model, other in pairs.items():
            if model != other:
                difference = cell.values[model].to_numpy() - cell.values[other].to_numpy()
                statistic, p_value = (
                    cosine_test(difference, degrees, skew_over=separate)
                    if lags is None
                    else lag_test(difference, lags)
                )
                rows[cell.horizon, cell.variable, model] = {
                    "difference": difference.mean(),
                    "statistic": statistic,
                    "p_value": p_value,
                    "origins": count,
                }
    _warn_of_untested(untested)
    return table(rows)


def _warn_of_untested(untested: list[Cell]) -> None:
    if untested:
        cell = untested[0]
        warn(
            IncompleteWarning,
            f"The p-values at the horizons {sorted({cell.horizon for cell in untested})} are NaN: at horizon "
            f"{cell.horizon} each of {len(cell.values)} forecasts overlaps with the next {cell.overlap}, "
            "which leaves nothing to estimate a variance from. Start the backtest earlier.",
        )


def enough_origins(cell: Cell, needed: int = 0) -> int:
    """The number of origins in a cell, if a test can use so few."""
    needed = max(needed, _FEWEST)
    if len(cell.values) < needed:
        raise ValueError(
            f"{cell.variable!r} has {len(cell.values)} scored origins at horizon {cell.horizon}, but the "
            f"test needs at least {needed}. Start the backtest earlier, or select the horizons and "
            "variables that have outcomes."
        )
    return len(cell.values)


def model_confidence_set(
    result: xr.Dataset,
    *,
    loss: str = "squared_error",
    size: float = 0.1,
    replications: int = 2000,
    block_size: int | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Find the models that cannot be told from the best (Hansen, Lunde and Nason, 2011).

    The statistic is the largest of the pairs' statistics of `diebold_mariano`. If the models are equally
    good, the mean of their differences in loss is like their loadings on the slow cosines, so its
    distribution is found by rotating these at random. With two models it is the same test.

    Parameters
    ----------
    result, loss
        As in `diebold_mariano`.
    size : float
        The set holds the best model with probability 1 - size, at least.
    replications : int
        The number of rotations, or of draws of the bootstrap.
    block_size : int, optional
        Use the paper's stationary bootstrap instead, as ``arch`` computes it, with this mean block
        length. On a few dozen origins it drops good models too often.
    random_seed : int or Generator, optional
        Seed of either.

    Returns
    -------
    pandas.DataFrame
        Indexed by horizon, variable and model: the mean ``loss``, the ``p_value``, and whether the model
        is ``included``.

    Examples
    --------
    >>> models.model_confidence_set(result, loss="log_score", size=0.25, random_seed=1)
    """
    result = read_backtest(result)
    if result.sizes["model"] < 2:
        raise ValueError("A model confidence set needs a backtest of at least two models.")
    if not 0 < size < 1:
        raise ValueError(f"size must lie between 0 and 1, got {size!r}.")
    replications = whole_number(replications, "replications")
    block_size = None if block_size is None else whole_number(block_size, "block_size")
    values = losses(result, loss)
    warn_of_failures(result)
    warn_of_explosions(result, {loss: values})
    # Every cell gets the same random numbers, so that none depends on the others or on their order.
    source = np.random.default_rng(random_seed)
    rows, untested = {}, []
    for cell in cells(result, values):
        degrees, rng = cosine_count(enough_origins(cell), cell.overlap), copy.deepcopy(source)
        # Models with identical losses have no variance between them; they enter once and share a verdict.
        distinct, which = np.unique(cell.values.to_numpy(), axis=1, return_inverse=True)
        if not np.isfinite(distinct).all():
            raise ValueError(
                f"Some losses of {cell.variable!r} are infinite. Leave out the models that explode."
            )
        if distinct.shape[1] == 1:
            p_values = np.ones(1)
        elif block_size is not None:
            p_values = _by_bootstrap(distinct, replications, block_size, rng)
        elif degrees:
            p_values = _by_rotation(distinct, replications, degrees, rng)
        else:
            p_values = np.full(distinct.shape[1], np.nan)
            untested.append(cell)
        for model, p_value in zip(cell.values, p_values[which.ravel()], strict=True):
            row = {"loss": cell.values[model].mean(), "p_value": p_value, "included": not p_value <= size}
            rows[cell.horizon, cell.variable, model] = row
    source.bit_generator.state = rng.bit_generator.state
    _warn_of_untested(untested)
    return table(rows)


def _by_rotation(values: Floats, replications: int, degrees: int, rng: np.random.Generator) -> Floats:
    """Drop the worse of the most unequal pair until one is left; each gets the largest p-value so far."""
    one, other = np.triu_indices(values.shape[1], 1)
    # A pair's t statistic rises with the first of these, and a rotation puts any direction in its place.
    loadings = cosines(values[:, one] - values[:, other], degrees)
    directions = rng.standard_normal((replications, degrees + 1))
    rotated = np.abs(directions @ loadings) / np.linalg.norm(directions, axis=1, keepdims=True)
    p_values, left, p_value = np.ones(values.shape[1]), np.arange(len(one)), 0.0
    while len(left):
        pair = left[np.abs(loadings[0, left]).argmax()]
        beyond = (rotated[:, left].max(axis=1) >= abs(loadings[0, pair])).sum()
        p_value = max(p_value, (1 + beyond) / (1 + replications))
        worse = one[pair] if loadings[0, pair] > 0 else other[pair]
        p_values[worse], left = p_value, left[(one[left] != worse) & (other[left] != worse)]
    return p_values


def _by_bootstrap(values: Floats, replications: int, block_size: int, rng: np.random.Generator) -> Floats:
    from arch.bootstrap import MCS

    procedure = MCS(values, 0.1, replications, block_size, seed=rng)  # The size leaves the p-values alone.
    procedure.compute()
    return procedure.pvalues["Pvalue"].sort_index().to_numpy()
