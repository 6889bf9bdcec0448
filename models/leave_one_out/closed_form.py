"""The terms of a VAR with constant coefficients and one precision matrix."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from ..conjugate.posterior import Posterior
from ..data.design import Design
from ..kinds import Floats, Rng

_ELEMENTS = 500_000
# The trapezoid rule over the log of a Pareto(1, 1) scale less 1, which is logistic.
_LOGITS = np.arange(-15, 12, 0.05)
_LOG_WEIGHTS = stats.logistic.logpdf(_LOGITS) + np.log(0.05)


def _whitened(posterior: Posterior, precision: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
    """Some draws, their standardised errors (S, T, M) given the other dates and earlier series, and the sds.

    The sds are (S, 1, M), and lack the root of each date's `_inflation`.
    """
    residuals = posterior.deletion[0] * posterior.design.y_scale
    step = max(1, _ELEMENTS // residuals.size)
    for first in range(0, len(precision), step):
        rows = slice(first, first + step)
        # An upper triangular root, so that an error depends on the earlier series alone.
        root = np.ascontiguousarray(np.linalg.cholesky(precision[rows, ::-1, ::-1])[:, ::-1, ::-1])
        yield rows, residuals @ root, 1 / root.diagonal(axis1=1, axis2=2)[:, None]


def _inflation(posterior: Posterior) -> Floats:
    """(T, 1): the factor on the errors' covariance at a date that is left out."""
    return (posterior.scales**2 / posterior.deletion[1])[:, None]


def _over_scales(posterior: Posterior, white: Floats, t: int) -> tuple[Floats, Floats]:
    """A date's inflation at G values of its scale, and the weighted log densities (S, M + 1, G) there.

    Row i is that of the first i errors, less a constant.
    """
    fitted = _inflation(posterior)[t, 0]
    each = fitted - posterior.scales[t] ** 2 + (1 + np.exp(_LOGITS)) ** 2
    logs = -0.5 * (white[:, t, :, None] ** 2 * fitted / each + np.log(each))
    return each, np.pad(logs.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)]) + _LOG_WEIGHTS


def given_precision(posterior: Posterior, precision: Floats, extreme: Iterable[int] = ()) -> Floats:
    """``log p(y_ti | other dates, earlier series, precision)``, (count, T, M).

    The coefficients are integrated out, and so are the scales of the dates `extreme`, under their prior.
    """
    terms, log_inflation = (
        np.empty((len(precision), *posterior.design.y.shape)),
        np.log(_inflation(posterior)),
    )
    for rows, white, sd in _whitened(posterior, precision):
        terms[rows] = -0.5 * (white**2 + log_inflation)
        for t in extreme:
            so_far = logsumexp(_over_scales(posterior, white, t)[1][:, 1:], axis=2)
            terms[rows, t] = np.diff(so_far, axis=1, prepend=0.0)
        terms[rows] -= np.log(np.sqrt(2 * np.pi) * sd)
    return terms


def replicated_given_precision(
    posterior: Posterior, precision: Floats, extreme: Iterable[int], rng: Rng
) -> Floats:
    """Responses (count, T, M) from the distributions whose densities `given_precision` gives."""
    y, root = np.empty((len(precision), *posterior.design.y.shape)), np.sqrt(_inflation(posterior))
    for rows, white, sd in _whitened(posterior, precision):
        new = root * rng.standard_normal(white.shape)
        for t in extreme:
            each, logs = _over_scales(posterior, white, t)
            chosen = np.argmax(logs[:, :-1] + rng.gumbel(size=logs[:, :-1].shape), axis=2)
            new[:, t] *= np.sqrt(each[chosen]) / root[t]
        y[rows] = posterior.design.y + sd * (new - root * white)
    return y


def given_draw(design: Design, beta: Floats, precision: Floats, factors: Floats) -> Floats:
    """``log p(y_t | beta, precision, factors on the variances)``, (count, T), in the user's units."""
    slopes = beta.reshape(len(beta), len(design.variables), design.n_common)
    root = np.linalg.cholesky(precision)
    white = (design.y - design.X @ slopes.mT) @ root
    log_height = np.log(np.diagonal(root, axis1=1, axis2=2) / np.sqrt(2 * np.pi)).sum(axis=1)
    return log_height[:, None] - 0.5 * ((white**2).sum(axis=2) / factors + white.shape[2] * np.log(factors))
