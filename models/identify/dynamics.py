"""How one date's system passes a shock on."""

from collections.abc import Iterator

import numpy as np

from ..forms.system import System, solve_rows
from ..kinds import Flags, Floats
from ..predict.draws import Batch
from ..predict.explosive import has_large_root

_SINGULAR = 1e-10  # A root this close to one is a unit root.


def lag_slopes(batch: Batch, system: System) -> Floats:
    """(S, M, lags M), of the reduced form."""
    return system.reduced_slopes()[..., batch.draws.lag_columns]


def unit_free_slopes(batch: Batch, system: System) -> Floats:
    """The `lag_slopes` of the series divided by their `error_sizes`, which have the same roots."""
    sizes = system.error_sizes()
    return lag_slopes(batch, system) * np.tile(sizes, batch.design.lags)[:, None] / sizes[..., None]


def propagate(slopes: Floats, impact: Floats, cumulative: Flags | bool = False) -> Iterator[Floats]:
    """The responses (S, M, shocks) at horizons 0, 1, ..., without end.

    `cumulative` marks the variables, or all, whose responses are summed up to the horizon.
    """
    response = history = total = impact
    while True:
        yield np.where(np.reshape(cumulative, (-1, 1)), total, response) if np.any(cumulative) else response
        response = slopes[..., : history.shape[1]] @ history
        history = np.concatenate([response, history], axis=1)[:, : slopes.shape[2]]
        total = total + response if np.any(cumulative) else total


def long_run(batch: Batch, system: System, impact: Floats) -> Floats:
    """The sums of the responses over all horizons. NaN for a draw in which they have no limit."""
    slopes, scale = unit_free_slopes(batch, system), system.error_sizes()[..., None]
    count, size = slopes.shape[:2]
    gap = np.eye(size) - slopes.reshape(count, size, -1, size).sum(axis=2)
    stable = ~has_large_root(slopes) & (np.linalg.svd(gap, compute_uv=False)[:, -1] > _SINGULAR)
    effects = np.full(impact.shape, np.nan)
    effects[stable] = scale[stable] * np.linalg.solve(gap[stable], (impact / scale)[stable])
    return effects


def errors_at(batch: Batch, system: System, position: int) -> Floats:
    """Those of the reduced form (S, M) at a fitted date."""
    responses = batch.draws.series(batch.design.lags + position, batch.rows)
    return responses - system.mean(batch.regressors(position))


def shocks_of(system: System, impact: Floats, errors: Floats) -> Floats:
    """(S, shocks), in standard deviations, for shocks that are uncorrelated with all others.

    Only the direction of an impact counts, since an `Instrument` estimates its size separately.
    """
    white = solve_rows(system.impact, np.concatenate([impact, errors[..., None]], axis=2))
    directions = white[..., :-1] / np.linalg.norm(white[..., :-1], axis=1, keepdims=True)
    return np.einsum("smk,sm->sk", directions, white[..., -1])
