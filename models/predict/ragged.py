"""The missing values of a VAR's last dates, which are normal given the rest of a posterior draw."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..data.aggregates import moving_sums
from ..forms.system import solve_rows, times
from ..kinds import Floats, Rows
from ..results.missing import read_missing
from .draws import Batch, Draws

_MOST_DATES = 24  # The cost grows with their cube, and earlier values hardly reach the forecast.


class Gaussian(NamedTuple):
    """mean + root @ e for standard normal e, with mean (S, n) and root (S, n, k)."""

    mean: Floats
    root: Floats

    def of(self, rows: Rows) -> "Gaussian":
        return Gaussian(self.mean[rows], self.root[rows])


class RaggedEnd:
    """The directions along which those values can move, while known figures and levels stay as they are.

    They cover the last dates whose parameters the result holds. Other missing values change only with the
    choice of the posterior draw.
    """

    def __init__(self, draws: Draws) -> None:
        design = draws.design
        self.dates = _last_dates(draws) if design.has_gaps else 0
        self.moves = _free_directions(draws, self.dates)
        """What each direction adds to the last rows of `Design.series`, (rows, M, directions)."""
        absent = np.isnan(design.series) & design.has_gaps
        latest = self.moves[absent[-len(self.moves) :]].T
        self.on_missing = np.pad(latest, [(0, 0), (absent.sum() - latest.shape[1], 0)])
        """The same for the missing values, (directions, gaps)."""

    def given(self, batch: Batch) -> Gaussian:
        """How far to go along the directions, from each draw's own values."""
        if not self.moves.shape[2]:
            return Gaussian(np.empty((batch.count, 0)), np.empty((batch.count, 0, 0)))
        moves = self.moves[-self.dates - batch.design.lags :]
        return given_the_rest(batch, batch.recent(self.dates), moves, batch.fitted_factors)


def given_the_rest(batch: Batch, values: Floats, moves: Floats, factors: Callable[[int], Floats]) -> Gaussian:
    """How far the last dates' `values` (S, D, M) lie along some directions, given all else in each draw.

    `moves` (lags + D, M, directions) is what each direction adds to the series. `factors` gives those on the
    error variances of a fitted date.
    """
    draws, lags, size = batch.draws, batch.design.lags, moves.shape[2]
    rows, positions = [], range(draws.last + 1 - values.shape[1], draws.last + 1)
    for k, (position, system) in enumerate(batch.each(positions)):
        impact = system.widened(factors(position)).impact
        error = values[:, k] - system.mean(batch.regressors(position))
        lagged = moves[k : k + lags][::-1].reshape(lags * moves.shape[1], size)
        slopes = moves[k + lags] - system.reduced_slopes()[..., draws.lag_columns] @ lagged
        rows.append(solve_rows(impact, np.concatenate([slopes, error[..., None]], axis=2)))
    upper = np.asarray(np.linalg.qr(np.concatenate(rows, axis=1), mode="r"))
    root = np.linalg.inv(upper[:, :size, :size])
    return Gaussian(-times(root, upper[:, :size, size]), root)


def _last_dates(draws: Draws) -> int:
    """Those that are lags of the forecast, are unpublished, or enter the next figure of an aggregate."""
    design = draws.design
    unpublished = np.isnan(design.published[::-1]).argmin(axis=0)
    for own in design.aggregates:
        unpublished[own.variable] += len(own.weights) - 1
    wanted = min(max(design.lags, int(unpublished.max())), _MOST_DATES, len(design.time))
    if draws.is_steady and not draws.errors.paths:
        return wanted
    kept = design.time[::-1][:wanted].isin(draws.dataset.indexes["time"])
    return int(kept.cumprod().sum())


def _free_directions(draws: Draws, dates: int) -> Floats:
    """(rows, M, directions), over those dates and the rows before them that lags and figures take in."""
    design = draws.design
    free = np.isnan(design.series) & design.has_gaps
    if design.has_gaps:
        # A result does not record the levels that tie values, so those values stay.
        gaps = read_missing(design, draws.dataset)
        aggregated = np.isin(np.nonzero(free)[1], [own.variable for own in design.aggregates])
        free[free] = aggregated | (gaps["gap_tied"].to_numpy() == 0)
    free[: len(free) - dates] = False
    free = free[-(dates + max([1, design.lags, *(len(own.weights) for own in design.aggregates)])) :]
    cells = np.zeros((free.sum(), *free.shape))
    cells[np.arange(len(cells)), *np.nonzero(free)] = 1.0
    mixes = np.eye(len(cells))
    if design.aggregates and len(cells):
        figures = [
            moving_sums(cells[..., own.variable], own.weights)[:, -dates:][:, ~np.isnan(own.figures[-dates:])]
            for own in design.aggregates
        ]
        mixes = linalg.null_space(np.nan_to_num(np.hstack(figures).T))
    return np.tensordot(cells * design.y_scale, mixes, (0, 0))
