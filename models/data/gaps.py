"""What is unknown of a VAR's series, as directions along which the missing values may move."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

from ..kinds import Floats
from ..periods import describe
from .aggregates import Aggregate
from .inputs import CheckedTable
from .spreads import robust_spread
from .transformations import Transformation

_FEWEST_PAIRS = 5
_SLOPES = 1 - np.geomspace(1, 1e-4, 200)


@dataclass(frozen=True, eq=False)
class Gaps:
    """The missing values, by date and then by variable, are ``stand_in + directions @ z`` for any z.

    Each direction covers a few dates of one variable. They are sorted by their first date.
    """

    stand_in: Floats
    """Values of the right size and roughness. Chains start there, and scales and checks read them."""
    directions: sparse.csc_array
    tied: NDArray[np.bool_]
    """Which values a known aggregate or level ties to others."""
    prior_mean: Floats
    prior_sd: Floats
    """Of the first values, those before the first fitted date, which no equation explains."""

    def values(self, z: Floats) -> Floats:
        """From (..., directions)."""
        moves = z.reshape(-1, z.shape[-1]) @ self.directions.T
        return self.stand_in + moves.reshape(*z.shape[:-1], -1)

    def nearest(self, values: Floats) -> Floats:
        """The z that comes closest to these values."""
        return _least_squares(self.directions, values - self.stand_in)


class _Freedom(NamedTuple):
    """One series is `values` plus any multiples of the `moves`, each a first row and weights from there."""

    values: Floats
    moves: list[tuple[int, Floats]]
    tied: NDArray[np.bool_]

    def matrix(self) -> sparse.csc_array:
        rows = np.concatenate([first + np.arange(len(weights)) for first, weights in self.moves])
        ends = np.cumsum([0, *(len(weights) for _, weights in self.moves)])
        entries = np.concatenate([weights for _, weights in self.moves])
        return sparse.csc_array((entries, rows, ends), shape=(len(self.values), len(self.moves)))


class _Autoregression(NamedTuple):
    """A rough AR(1) of one series at the VAR's dates, and the rows and values that it was fitted to."""

    intercept: float
    slope: float
    sd: float
    rows: Any
    values: Floats

    def presample_prior(self, rows: Any) -> tuple[Floats, Floats]:
        """Its prediction about a trend from the nearest value, with twice its spread and all the trend."""
        nearest = np.abs(self.rows - rows[:, None]).argmin(axis=1)
        distance = np.maximum(np.abs(self.rows[nearest] - rows), 1)
        variance = np.cumsum(self.slope ** (2 * np.arange(distance.max(initial=0))))[distance - 1]
        trend, start = np.polyfit(self.rows, self.values, 1)
        deviation = (self.values - start - trend * self.rows)[nearest]
        return (
            start + trend * rows + self.slope**distance * deviation,
            2 * self.sd * np.sqrt(variance) + distance * abs(trend),
        )


def latent(table: CheckedTable, aggregates: tuple[Aggregate, ...]) -> Floats:
    """The series as the VAR has them: a figure that covers several dates is the value of none."""
    series = table.values.copy()
    series[:, [own.variable for own in aggregates if len(own.weights) > 1]] = np.nan
    return series


def find_gaps(
    table: CheckedTable, lags: int, aggregates: tuple[Aggregate, ...], undone: dict[int, Transformation]
) -> Gaps | None:
    """The `aggregates` have a figure, or NaN, for every row of the table."""
    missing = np.isnan(latent(table, aggregates))
    if not missing.any():
        return None
    number = missing.cumsum().reshape(missing.shape) - 1
    (stand_in, mean, sd), tied = np.zeros((3, missing.sum())), np.zeros(missing.sum(), bool)
    spread_over = {own.variable: own for own in aggregates if len(own.weights) > 1}
    blocks, starts, order, rng = [], [], [], np.random.default_rng(0)
    for i in np.flatnonzero(missing.any(axis=0)).tolist():
        rows, aggregate = np.flatnonzero(missing[:, i]), spread_over.get(i)
        free = _under_figures(aggregate) if aggregate else _under_levels(table, i, undone.get(i))
        model = _autoregression(table.values[:, i], aggregate.weights if aggregate else np.ones(1))
        own, early, moves = number[rows, i], rows[rows < lags], free.matrix() * model.sd
        mean[number[early, i]], sd[number[early, i]] = prior = model.presample_prior(early)
        stand_in[own] = _draw(model, free.values, moves, early, prior, rng)[rows]
        tied[own] = free.tied[rows]
        blocks.append(moves.tocsr()[rows])
        starts += [first for first, _ in free.moves]
        order += own.tolist()
    directions = sparse.csr_array(sparse.block_diag(blocks))[np.argsort(order)].tocsc()
    count = missing[:lags].sum()
    return Gaps(stand_in, directions[:, np.argsort(starts, kind="stable")], tied, mean[:count], sd[:count])


def usable_rows(aggregate: Aggregate) -> Any:
    """Those of the figures that cover no date before the data."""
    rows = np.flatnonzero(~np.isnan(aggregate.figures))
    return rows[rows >= len(aggregate.weights) - 1]


def _under_figures(aggregate: Aggregate) -> _Freedom:
    """A period's first value enters no other period's figure, so it makes up for the moves of the rest."""
    weights, size, period = aggregate.weights, len(aggregate.figures), aggregate.period
    values, tied = np.zeros(size), np.zeros(size, bool)
    moves = {row: {row: 1.0} for row in range(size)}
    for end in usable_rows(aggregate):
        first, pivot = end + 1 - len(weights), end + 1 - period
        values[pivot], tied[first : end + 1] = aggregate.figures[end] / weights[-period], True
        del moves[pivot]
        for row, weight in enumerate(weights, first):
            if row != pivot:
                moves[row][pivot] = -weight / weights[-period]
    spans = [(min(move), range(min(move), max(move) + 1), move) for move in moves.values()]
    return _Freedom(
        values, [(at, np.array([move.get(r, 0.0) for r in rows])) for at, rows, move in spans], tied
    )


def _under_levels(table: CheckedTable, i: int, undone: Transformation | None) -> _Freedom:
    """Where known levels say something of a run of missing differences, it is the other levels that move."""
    missing = np.isnan(table.values[:, i])
    values, tied, moves = np.nan_to_num(table.values[:, i]), np.zeros(len(missing), bool), []
    order, base = 0, np.full(len(missing), np.nan)
    if undone and undone.is_linear:
        order, base = undone.differences, undone.base_over(len(missing) + undone.differences)
    # What a unit of one level adds to the differences from its date on.
    stencil = special.binom(order, np.arange(order + 1)) * (-1.0) ** np.arange(order + 1)
    for start, stop in np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2):
        levels = base[start : stop + order]
        if not undone or len(known := np.flatnonzero(np.isfinite(levels))) <= order:
            moves += [(row, np.ones(1)) for row in range(start, stop)]
            continue
        if (implied := np.isfinite(np.diff(levels, order))).any():
            when = describe(table.dates, start + implied.argmax())
            raise ValueError(
                f"{table.names[i]!r} is missing in data at {when}, but follows from levels there. Fill it "
                "in, or blank that level too."
            )
        straight = np.interp(np.arange(len(levels)), known, levels[known])
        values[start:stop], tied[start:stop] = undone.factor * np.diff(straight, order), True
        for row in start - order + np.flatnonzero(~np.isfinite(levels)):
            moves.append((max(row, start), stencil[max(start - row, 0) : stop - row]))
    return _Freedom(values, moves, tied)


def _autoregression(figures: Floats, weights: Floats) -> _Autoregression:
    rows = np.flatnonzero(~np.isnan(figures))
    values, period = figures[rows] / weights.sum(), int(np.diff(rows).min())
    pairs = np.flatnonzero(np.diff(rows) == period)
    before, after = values[pairs], values[pairs + 1]
    persistence, sd = 0.0, float(values.std())
    if len(pairs) >= _FEWEST_PAIRS and before.std() > 0:
        x = np.column_stack([np.ones(len(pairs)), before / before.std()])  # lstsq's rank depends on units.
        persistence = float(np.clip(np.linalg.lstsq(x, after)[0][1] / before.std(), 0, 1))
        sd = max(robust_spread(after, x), 1e-3 * float(np.diff(values).std()), 1e-6 * sd)
    # Sums are smoother than their terms, so take the slope whose sums would be as persistent as the figures.
    variance, covariance = (_covariances(weights / weights.sum(), lag) for lag in (0, period))
    slope = np.interp(persistence, covariance / variance, _SLOPES)
    share = np.interp(slope, _SLOPES, (variance - covariance**2 / variance) / (1 - _SLOPES**2))
    intercept = np.mean(after - slope**period * before) / np.sum(slope ** np.arange(period))
    return _Autoregression(float(intercept), float(slope), float(sd / np.sqrt(share)), rows, values)


def _covariances(weights: Floats, lag: int) -> Floats:
    """Of weighted sums `lag` dates apart, for an AR(1) of variance 1 with each of the `_SLOPES`."""
    distances = np.abs(lag + np.arange(1 - len(weights), len(weights)))
    return _SLOPES[:, None] ** distances @ np.correlate(weights, weights, "full")


def _draw(
    model: _Autoregression, values: Floats, moves: Any, early: Any, prior: tuple[Floats, Floats], rng: Any
) -> Floats:
    """The series from its AR(1), given what is known. A smooth fill would pass for an exact fit."""
    identity, (mean, sd) = sparse.eye_array(len(values), format="csr"), prior
    whitening = sparse.vstack(
        [(identity[1:] - model.slope * identity[:-1]) / model.sd, identity[early] / sd[:, None]]
    ).tocsr()
    centre = np.r_[np.full(len(values) - 1, model.intercept / model.sd), mean / sd]
    target = centre + rng.standard_normal(len(centre)) - whitening @ values
    return values + moves @ _least_squares(whitening @ moves, target)


def _least_squares(matrix: Any, target: Floats) -> Floats:
    return np.atleast_1d(spsolve(sparse.csc_array(matrix.T @ matrix), matrix.T @ target))
