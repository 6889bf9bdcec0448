"""Conditions that repeat a value or a change, as a rate that is held or raised in equal steps does.

Their likelihood grows without bound as the error variance falls, so a few draws that happen to fit them
exactly would take all the weight. A fit treats such data as rounded, and so does a conditional forecast.
"""

import copy

import numpy as np

from ..builders.rounding import last_step
from ..data.identities import rough_error_sds
from ..kinds import Floats
from .draws import Draws
from .restricted import Restricted


def with_rounding(draws: Draws, restricted: Restricted) -> Draws:
    """The draws with the rounding variance that the conditions would add, as data, from the last date on."""
    if not draws.volatility.changes:
        return draws
    design, sds = draws.design, np.zeros(len(draws.design.variables))
    for i in range(len(sds)):
        known = design.y[~np.isnan(design.y[:, i]), i]
        if (step := last_step(np.r_[known, _fixed_values(restricted, i)])) > last_step(known):
            sds[i] = step / np.sqrt(12)
    if not sds.any():
        return draws
    whole = design.completed(draws.missing.mean(axis=0)) if design.has_gaps else design
    sds = np.minimum(sds, rough_error_sds(whole) * design.y_scale)
    rounded = copy.copy(draws)
    rounded.rounding = np.vstack([draws.rounding[:-1], np.maximum(draws.rounding[-1], sds**2)])
    return rounded


def _fixed_values(restricted: Restricted, i: int) -> Floats:
    """The future values of a variable that the hard conditions decide, directly or through levels or sums."""
    own = restricted.weights[..., i].any(axis=0) & (restricted.sd == 0)
    weights = restricted.weights[:, own, i].T
    inverse = np.linalg.pinv(weights)
    is_fixed = np.isclose(np.diagonal(inverse @ weights), 1.0)
    return (inverse @ restricted.means[:, own].mean(axis=0))[is_fixed]
