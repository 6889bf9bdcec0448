"""The Gaussian distribution of future responses given one draw and its simulated future parameters."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..data.design import Floats
from ..forms.system import System
from .future import Future


def conditional_moments(
    future: Future, horizons: Sequence[int], chosen: Sequence[int], systems: Iterable[System] | None = None
) -> Iterator[tuple[Floats, Floats]]:
    """For each horizon, the mean (S, q) and covariance (S, q, q) of q variables in the user's units.

    All errors up to the horizon are integrated out, and so is the drift of every coefficient whose
    regressor is known at the origin. The rest of the drift, and the volatilities, are simulated:
    they are ``systems``, by default fresh ones of the future.
    """
    systems = list(future.systems() if systems is None else systems)
    lag_columns = future.block.draws.lag_columns
    center, scale = future.center[chosen], future.scale[chosen]
    if future.sqrt_theta is None:
        # With constant coefficients one recursion serves every horizon.
        path = list(future.run(systems, noise=False))
        loadings = _loadings(systems, lag_columns, chosen)
    for horizon in horizons:
        if future.sqrt_theta is None:
            mean, covariance = path[horizon - 1][1], _error_covariance(loadings, systems[:horizon])
        else:
            mean, covariance = _with_drift(future, future.sqrt_theta, systems[:horizon], chosen)
        yield center + scale * mean[:, chosen], covariance * np.outer(scale, scale)


def _with_drift(
    future: Future, sqrt_theta: Floats, systems: list[System], chosen: Sequence[int]
) -> tuple[Floats, Floats]:
    block = future.block
    lag_columns = block.draws.lag_columns
    column = np.arange(block.design.n_common) - lag_columns.start
    known = (column < 0) | (column >= (len(systems) - 1) * len(block.design.variables))
    start = block.unpack(future.beta)[0]
    systems = [system._replace(slopes=np.where(known, start, system.slopes)) for system in systems]
    path = list(future.run(systems, noise=False))
    loadings = _loadings(systems, lag_columns, chosen)
    covariance = _error_covariance(loadings, systems)

    # A coefficient's innovation at one date stays in it, so its effects at all later dates add up.
    drift = block.unpack(sqrt_theta)[0][:, None, :, known]
    effect: Any = 0.0
    for loading, system, (x, _) in zip(loadings, systems[::-1], path[::-1], strict=True):
        effect = effect + _mixed(loading, system)[..., None] * (drift * x[:, None, None, known])
        covariance += _square(effect.reshape(len(x), len(chosen), -1))
    return path[-1][1], covariance


def _loadings(systems: list[System], lag_columns: slice, chosen: Sequence[int]) -> list[Floats]:
    """How the chosen variables at the last date respond (S, q, M) to errors 0, 1, ... dates before."""
    count, size = systems[0].impact.shape[:2]
    width = lag_columns.stop - lag_columns.start
    pending = np.zeros((count, len(chosen), width + size))
    loadings = [np.tile(np.eye(size)[chosen], (count, 1, 1))]
    for system in systems[:0:-1]:
        pending[..., :width] = (
            pending[..., size:] + _mixed(loadings[-1], system) @ system.slopes[..., lag_columns]
        )
        loadings.append(pending[..., :size].copy())
    return loadings


def _error_covariance(loadings: list[Floats], systems: list[System]) -> Floats:
    pairs = zip(loadings, systems[::-1], strict=False)
    return _square(np.concatenate([loading @ system.impact for loading, system in pairs], axis=2))


def _mixed(loading: Floats, system: System) -> Floats:
    return loading if system.mixing is None else loading @ system.mixing


def _square(factor: Floats) -> Floats:
    return factor @ factor.mT
