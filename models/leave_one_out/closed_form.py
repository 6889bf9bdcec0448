"""The terms of a VAR with constant coefficients and one precision matrix."""

from collections.abc import Iterable

import numpy as np
from scipy import stats

from ..conjugate.posterior import Posterior
from ..data.design import Design
from ..kinds import Floats

_ELEMENTS = 500_000
# The trapezoid rule over the log of a Pareto(1, 1) scale less 1, which is logistic.
_LOGITS = np.arange(-15, 12, 0.05)
_LOG_WEIGHTS = stats.logistic.logpdf(_LOGITS) + np.log(0.05)


def given_precision(posterior: Posterior, precision: Floats, extreme: Iterable[int] = ()) -> Floats:
    """``log p(y_t | other dates, precision)``, (count, T), with the coefficients integrated out.

    So are the scales of the dates `extreme`, under their prior.
    """
    (residuals, remaining), scales, size = posterior.deletion, posterior.scales, precision.shape[1]
    residuals = residuals * posterior.design.y_scale
    squares, log_root = np.empty((len(precision), len(residuals))), np.empty((len(precision), 1))
    step = max(1, _ELEMENTS // residuals.size)
    for first in range(0, len(precision), step):
        root, rows = np.linalg.cholesky(precision[first : first + step]), slice(first, first + step)
        log_root[rows, 0] = np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)
        squares[rows] = ((residuals @ root) ** 2).sum(axis=2)
    variance = scales**2 / remaining
    terms = -0.5 * (squares + size * np.log(variance))
    for t in extreme:
        each = variance[t] - scales[t] ** 2 + (1 + np.exp(_LOGITS)) ** 2
        logs = -0.5 * (squares[:, [t]] * variance[t] / each + size * np.log(each))
        terms[:, t] = np.logaddexp.reduce(logs + _LOG_WEIGHTS, axis=1)
    return terms + log_root - size / 2 * np.log(2 * np.pi)


def given_draw(design: Design, beta: Floats, precision: Floats, factors: Floats) -> Floats:
    """``log p(y_t | beta, precision, factors on the variances)``, (count, T), in the user's units."""
    slopes = beta.reshape(len(beta), len(design.variables), design.n_common)
    root = np.linalg.cholesky(precision)
    white = (design.y - design.X @ slopes.mT) @ root
    log_height = np.log(np.diagonal(root, axis1=1, axis2=2) / np.sqrt(2 * np.pi)).sum(axis=1)
    return log_height[:, None] - 0.5 * ((white**2).sum(axis=2) / factors + white.shape[2] * np.log(factors))
