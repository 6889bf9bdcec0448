"""The terms of a user's model, for one draw, with paths and each date's own log variance integrated out.

The filter needs a Gaussian likelihood, so the terms are given the other observations' auxiliary variables.
Where a likelihood has none, the other observations are approximated to second order around the draw.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..components.families import Family
from ..gibbs.observations import Observations
from ..gibbs.scratch import make_work
from ..kinds import Floats, Integers, Rng
from .integrals import Uncertainty, integrated_density
from .kernels import delete_dates
from .neighbours import LogVariances
from .problem import packed

_NO_WEIGHT = 1e-50


class Paths(NamedTuple):
    """K paths over rows in order of date."""

    observation: Integers  # Of each row, or -1.
    step_variance: Floats  # (K, rows)
    x: Floats  # (K, rows)
    drift: Floats  # (K,)
    walks: Floats  # (K, rows)


class Variances(NamedTuple):
    """dispersion[observation] = factor * (known + exp(power * h[series, date]))."""

    observation: Integers
    series: Integers
    date: Integers
    factor: Floats
    known: Floats
    power: Floats
    volatility: LogVariances


def _delete(paths: Paths, seen: Observations) -> tuple[Integers, Floats, Floats]:
    """The observations, and the mean and variance of each one's predictor given all the others."""
    filled = paths.observation >= 0
    rows = paths.observation[filled]
    weight, error, spread = np.zeros((3, 1, len(filled)))
    weight[0, filled] = seen.precision[rows] / seen.dispersion[rows] * (seen.precision[rows] > _NO_WEIGHT)
    error[0, filled] = seen.response[rows] - seen.predictor[rows]
    error += paths.drift @ (paths.x * paths.walks)
    work = make_work(len(filled), len(paths.x))
    drift = paths.drift[None]
    delete_dates(
        paths.x[None], 0 * drift, drift, weight, packed(paths.step_variance[None]), work, error, spread
    )
    rows = paths.observation[counted := weight[0] > 0]
    return rows, seen.response[rows] - error[0, counted], spread[0, counted]


def component_terms(
    rng: Rng,
    seen: Observations,
    parts: Sequence[tuple[Family, slice, Observations]],
    paths: Sequence[Paths],
    variances: Sequence[Variances],
) -> tuple[Floats, Floats]:
    """The terms, and a response drawn from the distribution of each.

    Where several `paths`, or several `variances`, reach an observation, the last is integrated out.
    """
    size, predictor = len(seen.y), seen.predictor.copy()
    doubt = Uncertainty(np.zeros(size), np.zeros(size), np.log(seen.dispersion), np.zeros(size))
    for family, _, part in parts if paths else ():
        family.make_gaussian(rng, part)
    for own in paths:
        rows, mean, spread = _delete(own, seen)
        predictor[rows], doubt.spread[rows] = mean, spread
    for observation, series, date, factor, known, power, volatility in variances:
        (mean,), (sd,) = volatility.mean, volatility.sd  # The steps of these laws are normal.
        place = series * mean.shape[1] + date
        alone = np.bincount(place)[place] == 1  # Other observations of the date would have a say.
        rows = observation[alone]
        doubt.known[rows] = (factor * known)[alone]
        doubt.mean[rows] = (np.log(factor) + power * mean[series, date])[alone]
        doubt.sd[rows] = (np.abs(power) * sd[series, date])[alone]
    terms, responses = np.empty((2, size))
    for family, span, part in parts:
        own_doubt = Uncertainty(*(array[span] for array in doubt))
        if own_doubt.spread.any() or own_doubt.sd.any():
            terms[span] = integrated_density(family, part._replace(predictor=predictor[span]), own_doubt)
        else:
            terms[span] = family.log_density(part)
        responses[span] = _replicated(rng, family, part._replace(predictor=predictor[span]), own_doubt)
    return terms, responses


def _replicated(rng: Rng, family: Family, seen: Observations, doubt: Uncertainty) -> ArrayLike:
    noise = rng.standard_normal((2, len(seen.y)))
    predictor = seen.predictor + np.sqrt(doubt.spread) * noise[0]
    dispersion = doubt.known + np.exp(doubt.mean + doubt.sd * noise[1])
    try:
        return family.draw(rng, seen._replace(predictor=predictor, dispersion=dispersion))
    except ValueError:  # NumPy refuses an absurd mean, which a trace from elsewhere may have.
        return np.nan
