"""The Gaussian distribution of future responses given one draw and its simulated future parameters."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..forms.system import System
from ..kinds import Floats
from .future import Future


class Moments(NamedTuple):
    """Of q variables at one horizon, in the user's units."""

    mean: Floats  # (S, q)
    covariance: Floats  # (S, q, q)
    drift: Floats  # (S, q, q), the part of the covariance that the coefficients' drift causes
    loadings: list[Floats]  # Each (S, q, M), on the errors 0, 1, ... dates before


def conditional_moments(
    future: Future, horizons: Sequence[int], chosen: Sequence[int], source: Iterable[System] | None = None
) -> Iterator[Moments]:
    """For each horizon, of what is published of the chosen variables.

    All errors up to the horizon are integrated out, and so is the drift of every coefficient whose
    regressor is known at the origin. The rest of the drift, its scales and the volatilities are simulated:
    they are the future's systems, which `source` may pass on one by one.
    """
    systems, steady, drifts = [], [], []
    weights = future.batch.design.publication_weights(chosen)
    for system in future.systems() if source is None else source:
        systems.append(system)
        if future.sqrt_theta is not None:
            steady.append(future.without_own_drift())
            drifts.append(future.batch.unpack(future.drift)[0])
    if future.sqrt_theta is None:
        # With constant coefficients one recursion serves every horizon.
        path = list(future.run(systems, noise=False))
        loadings = _loadings(systems, future.batch.draws.lag_columns, weights)
        drift = np.zeros((len(future.beta), len(chosen), len(chosen)))
    for horizon in horizons:
        if future.sqrt_theta is not None:
            path, loadings, drift = _with_drift(future, drifts[:horizon], systems[:horizon], steady, weights)
        latest = [*future.batch.recent(len(weights) - 1).swapaxes(0, 1)]
        latest += [future.center + y for _, y in path[:horizon]]
        # By index, since a weight of zero would not keep out another variable's overflow.
        own = weights[:, np.arange(len(chosen)), chosen]
        terms = (weight * y[:, chosen] for weight, y in zip(own[::-1], latest[::-1], strict=False))
        mean = sum(terms, np.zeros(()))
        covariance = drift + _error_covariance(loadings, systems[:horizon])
        yield Moments(mean, covariance, drift, loadings[:horizon])


def _with_drift(
    future: Future, drifts: list[Floats], systems: list[System], steady: list[Floats], weights: Floats
) -> tuple[list[tuple[Floats, Floats]], list[Floats], Floats]:
    """The mean path, the loadings on the errors, and the covariance that the drift adds."""
    batch = future.batch
    lag_columns = batch.draws.lag_columns
    column = np.arange(batch.design.n_common) - lag_columns.start
    known = (column < 0) | (column >= (len(systems) - 1) * len(batch.design.variables))
    pairs = zip(systems, steady, strict=False)
    systems = [system._replace(slopes=np.where(known, start, system.slopes)) for system, start in pairs]
    path = list(future.run(systems, noise=False))
    loadings = _loadings(systems, lag_columns, weights)
    covariance = np.zeros((len(future.beta), weights.shape[1], weights.shape[1]))

    # A coefficient's innovation at one date stays in it, so its effects at all later dates add up.
    effect = np.zeros(())
    for loading, system, (x, _), drift in zip(loadings, systems[::-1], path[::-1], drifts[::-1], strict=True):
        effect = effect + _mixed(loading, system)[..., None] * x[:, None, None, known]
        covariance += _square((effect * drift[:, None, :, known]).reshape(len(x), weights.shape[1], -1))
    return path, loadings, covariance


def _loadings(systems: list[System], lag_columns: slice, weights: Floats) -> list[Floats]:
    """How sums that end at the last date respond (S, q, M) to errors 0, 1, ... dates before."""
    padded = np.pad(weights, [(len(systems), 0), (0, 0), (0, 0)])
    return loadings_of(systems, lag_columns, padded[-len(systems) :])


def loadings_of(systems: list[System], lag_columns: slice, weights: Floats) -> list[Floats]:
    """The same for q sums of the responses over the dates, with ``weights`` (dates, q, M)."""
    count, size = systems[0].impact.shape[:2]
    width = lag_columns.stop - lag_columns.start
    pending = np.zeros((count, weights.shape[1], width + size))
    loadings = [np.tile(weights[-1], (count, 1, 1))]
    for system, earlier in zip(systems[:0:-1], weights[:-1][::-1], strict=True):
        pending[..., :width] = (
            pending[..., size:] + _mixed(loadings[-1], system) @ system.slopes[..., lag_columns]
        )
        loadings.append(pending[..., :size] + earlier)
    return loadings


def _error_covariance(loadings: list[Floats], systems: list[System]) -> Floats:
    pairs = zip(loadings, systems[::-1], strict=False)
    return _square(np.concatenate([loading @ system.impact for loading, system in pairs], axis=2))


def _mixed(loading: Floats, system: System) -> Floats:
    return loading if system.mixing is None else loading @ system.mixing


def _square(factor: Floats) -> Floats:
    return factor @ factor.mT
