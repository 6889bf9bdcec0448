"""The Gaussian distribution of values that are not yet published, given one draw.

The draws of those values alone would give no density. Here the latest of them are integrated out, given all
else in the draw.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..kinds import Flags, Floats, Integers
from ..results.missing import read_missing
from .draws import Batch, Draws
from .future import Future
from .outlook import Outlook, Values, VarianceLaw
from .ragged import given_the_rest


class Nowcast(NamedTuple):
    """Of q variables at one horizon, in the user's units."""

    mean: Floats  # (S, q)
    covariance: Floats  # (S, q, q)


def nowcast_moments(future: Future, horizons: Sequence[int], chosen: Sequence[int]) -> Iterator[Nowcast]:
    """For ascending horizons up to 0, the last fitted date. NaN for a variable with nothing to integrate."""
    if not horizons:
        return
    weights, free = _window(future.batch.draws, horizons[0], chosen)
    dates = len(free)
    values, root = _expected(future, free)
    for horizon in horizons:
        own = np.zeros((dates, *weights.shape[1:]))
        own[horizon - horizons[0] :][: len(weights)] = weights
        on_free = own.transpose(1, 0, 2)[:, free]
        unknown = np.where(on_free.any(axis=1), 1.0, np.nan)
        loading = on_free @ root
        mean = unknown * np.einsum("tqm,stm->sq", own, values)
        yield Nowcast(mean, np.outer(unknown, unknown) * (loading @ loading.mT))


@dataclass(frozen=True)
class Unpublished:
    """An outcome at a horizon up to 0, of the variables at the positions ``scored`` among the chosen.

    The values that `nowcast_moments` takes as given are the outlook's data, since they inform the variances.
    """

    draws: Draws
    earliest: int
    horizon: int
    chosen: Sequence[int]
    scored: list[int]
    outcome: Floats

    def outlook(self, rows: Integers) -> Outlook:
        draws, batch = self.draws, Batch(self.draws, rows)
        free = _window(draws, self.earliest, self.chosen)[1]
        positions = range(draws.last + 1 - len(free), draws.last + 1)
        law = VarianceLaw.after(batch, positions[0] - 1, draws.rounding[positions])
        latent = np.stack([batch.latent(position) for position in positions], axis=1)
        factors = np.ones((len(rows), len(free), draws.errors.per_date))
        if draws.design.has_gaps:
            for k, position in enumerate(positions):
                factors[:, k] = batch.fitted_factors(position)[:, : draws.errors.per_date]
        values = Values.joined(map(self._of_batch, draws.batches(rows)))
        return Outlook(values, law, int((~free).sum()), law.nearest(latent, np.log(factors)))

    def _of_batch(self, batch: Batch) -> Values:
        weights, free = _window(self.draws, self.earliest, self.chosen)
        values = np.nan_to_num(batch.recent(len(free))) * np.ones((batch.count, 1, 1))
        effects, correlation = _effects(batch, values)
        weights, span = weights[:, self.scored], self.horizon - self.earliest + np.arange(len(weights))
        published = np.einsum("tqm,stme->sqe", weights, effects[:, span])
        published[..., -1] += self.outcome - np.einsum("tqm,stm->sq", weights, values[:, span])
        effects = np.concatenate([effects[:, ~free], published], axis=1)
        count, length = effects.shape[:2]
        loadings = effects[..., :-1].mT.reshape(count, len(free), -1, length)
        return Values(effects[..., -1], loadings, correlation, np.zeros((count, length, length)))


def _effects(batch: Batch, values: Floats) -> tuple[Floats, Floats]:
    """How the last dates' values (S, D, M) depend on the errors of those dates, and the errors' correlation.

    The last axis has a place for each date and error, and then the values' distance from their means.
    """
    draws, lags, (count, dates, size) = batch.draws, batch.design.lags, values.shape
    sources = batch.latent(draws.last).shape[1] - draws.volatility.n_shared
    effects = np.zeros((count, lags + dates, size, dates * sources + 1))
    for k, position in enumerate(range(draws.last + 1 - dates, draws.last + 1)):
        system, errors = batch.at(position), batch.error_sources(batch.read("beta", position))
        lagged = effects[:, k : k + lags][:, ::-1].reshape(count, lags * size, effects.shape[-1])
        effects[:, lags + k] = system.reduced_slopes()[..., draws.lag_columns] @ lagged
        effects[:, lags + k, :, k * sources : (k + 1) * sources] = errors.loadings
        effects[:, lags + k, :, -1] += values[:, k] - system.mean(batch.regressors(position))
    return effects[:, lags:], errors.correlation


def _window(draws: Draws, earliest: int, chosen: Sequence[int]) -> tuple[Floats, Flags]:
    """What is published of the chosen variables, and which values are free at the dates that matter."""
    weights = draws.design.publication_weights(chosen)
    dates = len(weights) - earliest
    if dates >= len(draws.design.time):
        raise ValueError(f"The horizon {earliest} reaches back beyond the sample.")
    return weights, _untied(draws)[-dates:]


def _untied(draws: Draws) -> Flags:
    """Which values of `Design.series` are missing, and in no known aggregate or level."""
    free = np.isnan(draws.design.series)
    if draws.design.has_gaps:
        free[free] = read_missing(draws.design, draws.dataset)["gap_tied"] == 0
    return free


def _expected(future: Future, free: Flags) -> tuple[Floats, Floats]:
    """The last dates' mean (S, dates, M), and a root (S, f, f) of the covariance of those that are `free`."""
    batch, (dates, size), lags = future.batch, free.shape, future.batch.design.lags
    moves = np.zeros((lags + dates, size, free.sum()))
    moves[lags:][free] = np.eye(free.sum())
    # A regression has no draws of its missing responses or of their factors. Any value will do to start from.
    values = np.nan_to_num(batch.recent(dates)) * np.ones((batch.count, 1, 1))
    factors = batch.fitted_factors if batch.design.has_gaps else partial(batch.new_factors, rng=future.rng)
    unknown = given_the_rest(batch, values, moves, factors)
    values[:, free] += unknown.mean
    return values, unknown.root
