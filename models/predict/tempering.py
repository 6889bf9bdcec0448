"""Bringing in a likelihood by stages, for sequential Monte Carlo (Del Moral, Doucet and Jasra 2006)."""

import numpy as np
from scipy.optimize import brentq

from ..kinds import Floats, Integers


class Tempering:
    """The power of the likelihood, which rises from 0 to 1. Between stages, particles resample and move."""

    def __init__(self) -> None:
        self.power, self.stages = 0.0, 0

    @property
    def is_finished(self) -> bool:
        return self.power == 1

    def advance(self, logs: Floats, share: float, classes: Integers | None = None) -> Floats:
        """Raise the power, and return the log weights that this gives particles of these log likelihoods.

        The weights leave that effective `share` of the particles that have any likelihood. With `classes`,
        particles are compared within their class only.
        """
        alive, rest = np.isfinite(logs), 1 - self.power
        classes = np.zeros(len(logs), np.int64) if classes is None else classes
        rise = _largest_rise(logs[alive], classes[alive], share, rest)
        # The search may end on its bound, rounded by log and exp.
        self.power = 1.0 if np.isclose(rise, rest, atol=0) else self.power + rise
        self.stages += 1
        return (rest if self.is_finished else rise) * logs


def _largest_rise(logs: Floats, classes: Integers, share: float, most: float) -> float:
    is_used, logs = np.bincount(classes) > 0, logs - largest_in_class(logs, classes)

    def surplus(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * logs)
        totals, squares = (np.bincount(classes, own)[is_used] for own in (weights, weights**2))
        return (totals**2 / squares).sum() / len(logs) - share

    if surplus(np.log(most)) >= 0:
        return most
    # Over so small a step no weight is more than 1.01 times another.
    return float(np.exp(brentq(surplus, np.log(-0.01 / logs.min()), np.log(most), xtol=0.01)))


def largest_in_class(values: Floats, classes: Integers) -> Floats:
    """For each of the values, the largest in its class."""
    largest = np.full(classes.max() + 1, -np.inf)
    np.maximum.at(largest, classes, values)
    return largest[classes]
