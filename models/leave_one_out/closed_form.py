"""The terms of a VAR with constant coefficients and one precision matrix."""

import numpy as np

from ..conjugate.posterior import Posterior
from ..data.design import Design, Floats

_ELEMENTS = 500_000


def given_precision(posterior: Posterior, precision: Floats) -> Floats:
    """``log p(y_t | other dates, precision)``, (count, T), with the coefficients integrated out."""
    residuals, remaining = posterior.deletion
    residuals = residuals * posterior.design.y_scale
    terms = np.empty((len(precision), len(residuals)))
    step = max(1, _ELEMENTS // residuals.size)
    for first in range(0, len(precision), step):
        root = np.linalg.cholesky(precision[first : first + step])
        log_root = np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        terms[first : first + step] = log_root - ((residuals @ root) ** 2).sum(axis=2) / 2
    return terms + residuals.shape[1] / 2 * np.log(remaining / (2 * np.pi))


def given_draw(design: Design, beta: Floats, precision: Floats) -> Floats:
    """``log p(y_t | beta, precision)``, (count, T), in the user's units."""
    slopes = beta.reshape(len(beta), len(design.variables), design.n_common)
    root = np.linalg.cholesky(precision)
    white = (design.y - design.X @ slopes.mT) @ root
    log_height = np.log(np.diagonal(root, axis1=1, axis2=2) / np.sqrt(2 * np.pi)).sum(axis=1)
    return log_height[:, None] - 0.5 * (white**2).sum(axis=2)
