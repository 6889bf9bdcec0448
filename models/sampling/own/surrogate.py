"""A Gaussian that stands in for each likelihood that no auxiliary variable makes Gaussian.

The surrogate is a quadratic in the predictor, fitted around a centre that is learned during tuning (Shephard
and Pitt 1997). A reversible move under it is a Metropolis proposal, whose ratio is the change in the
*excess*: the true log density less the surrogate's. The prior cancels, however sharp it is.

With many free rows, few proposals would be accepted. So each sweep also observes the current predictor with a
random error, which shortens the steps. That is an auxiliary variable, and leaves the excess as it is.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...gibbs.draws import accept
from ...gibbs.jit import kernel, move, step
from ...gibbs.observations import Observations, call_families
from ...kinds import Floats, Records, Rng

IS_TUNING, SWEEPS, LOG_DAMPING = range(3)
"""The elements of `Surrogate.progress`."""

# The first sweeps of tuning are Newton steps towards the mode. One is rejected only if it loses so much fit.
_SEARCH, _SLACK = 30, 10.0
_ACCEPTANCE = 0.4


class Surrogate(NamedTuple):
    """Arrays by observation, of which only those of the `likelihoods` are used. The first two are tuned."""

    centre: Floats
    width: Floats  # Of the finite differences, near the predictor's posterior standard deviation.
    response: Floats
    weight: Floats
    excess: Floats
    trial: Floats  # A proposed predictor.
    trial_excess: Floats
    progress: Floats
    likelihoods: Records  # Of type LIKELIHOOD, with the functions that write log densities.


def surrogate_starts(size: int) -> dict[str, Floats]:
    return {"centre": np.zeros(size), "width": np.full(size, 0.3), "progress": np.array([0.0, 0.0, -3.0])}


def new_surrogate(tuned: Mapping[str, Floats], likelihoods: Records) -> Surrogate:
    room = np.zeros((5, len(tuned["centre"])))
    return Surrogate._make([tuned["centre"], tuned["width"], *room, tuned["progress"], likelihoods])


@step
def _is_searching(own: Surrogate) -> bool:
    return own.progress[IS_TUNING] != 0.0 and own.progress[SWEEPS] <= _SEARCH


@kernel
def _log_densities(own: Surrogate, rng: Rng, seen: Observations, out: Floats) -> None:
    """At the trial predictor."""
    y, _predictor, dispersion, shape, response, precision, _error, given = seen
    trial = Observations(y, own.trial, dispersion, shape, response, precision, out, given)
    call_families(own.likelihoods, rng, trial, 0)


@kernel
def change_in_excess(own: Surrogate, rng: Rng, seen: Observations) -> float:
    """From the current predictor to the trial one. It writes the trial's excess."""
    _log_densities(own, rng, seen, own.trial_excess)
    change = 0.0
    for likelihood in own.likelihoods:
        for n in range(likelihood.start, likelihood.stop):
            error = own.response[n] - own.trial[n]
            own.trial_excess[n] += 0.5 * own.weight[n] * error * error
            change += own.trial_excess[n] - own.excess[n]
    return change


@kernel
def _true_change(own: Surrogate, seen: Observations) -> float:
    """In the log likelihood, from the current predictor to the trial one."""
    change = 0.0
    for n in range(len(own.trial)):
        shift, error = own.trial[n] - seen.predictor[n], seen.response[n] - seen.predictor[n]
        change += seen.precision[n] / seen.dispersion[n] * shift * (error - 0.5 * shift)
        change += own.trial_excess[n] - own.excess[n]
    return change


@kernel
def is_accepted(own: Surrogate, rng: Rng, seen: Observations, further: float, tunes: bool) -> bool:
    """Decide on the trial predictor, with a `further` log ratio. With `tunes`, the damping learns."""
    change = further + change_in_excess(own, rng, seen)
    if _is_searching(own):
        accepted = (_true_change(own, seen) > -_SLACK and further != -np.inf) or not np.isfinite(
            own.excess.sum()
        )
    else:
        accepted = accept(rng, change)
    if accepted:
        for n in range(len(own.trial)):
            seen.predictor[n], own.excess[n] = own.trial[n], own.trial_excess[n]
    if tunes and own.progress[IS_TUNING] and not _is_searching(own):
        damping = own.progress[LOG_DAMPING] + 0.2 * (_ACCEPTANCE - accepted)
        own.progress[LOG_DAMPING] = min(max(damping, -5.0), 10.0)
    return accepted


@kernel
def learning_rate(own: Surrogate) -> float:
    """The share of the current sweep in running moments, in which later sweeps count for more."""
    if not own.progress[IS_TUNING]:
        return 0.0
    return 1.0 if _is_searching(own) else 3.0 / (own.progress[SWEEPS] - _SEARCH + 10.0)


@step
def _learn(own: Surrogate, predictor: Floats) -> None:
    own.progress[SWEEPS] += 1.0
    share = learning_rate(own)
    for n in range(len(predictor)):
        error = predictor[n] - own.centre[n]
        own.centre[n] += share * error
        if _is_searching(own):
            wanted = 0.2 / np.sqrt(own.weight[n]) if own.weight[n] > 0.0 else own.width[n]
            own.width[n] = min(wanted, 2.0 * own.width[n], 0.3 * (1.0 + abs(predictor[n])))
        else:
            own.width[n] = np.sqrt((1.0 - share) * (own.width[n] ** 2 + share * error * error))


@step
def _fit(own: Surrogate, rng: Rng, seen: Observations) -> None:
    """Through three points: the nodes of Gauss and Hermite's rule, which also average out a cubic term."""
    below, middle, above = own.response, own.weight, own.excess
    for side, out in ((-1.0, below), (0.0, middle), (1.0, above)):
        for n in range(len(own.trial)):
            own.trial[n] = own.centre[n] + side * np.sqrt(3.0) * own.width[n]
        _log_densities(own, rng, seen, out)
    for likelihood in own.likelihoods:
        for n in range(likelihood.start, likelihood.stop):
            reach = np.sqrt(3.0) * own.width[n]
            slope = (above[n] - below[n]) / (2.0 * reach)
            curvature = (2.0 * middle[n] - above[n] - below[n]) / (reach * reach)
            if not np.isfinite(curvature):  # A point lies outside the support.
                slope, curvature = 0.0, 1.0 / (reach * reach)
            longest = 1.0 + 0.5 * abs(own.centre[n]) if _is_searching(own) else 1e3 * reach
            own.weight[n] = max(curvature, abs(slope) / longest, 1e-8 / (reach * reach))
            own.response[n] = own.centre[n] + slope / own.weight[n]


@move
def move_surrogate(own: Surrogate, rng: Rng, seen: Observations, sweep: int) -> None:
    """Write the response and precision of its observations."""
    if own.progress[IS_TUNING]:
        _learn(own, seen.predictor)
    _fit(own, rng, seen)
    for n in range(len(own.trial)):
        own.trial[n] = seen.predictor[n]
    change_in_excess(own, rng, seen)
    damping = np.exp(own.progress[LOG_DAMPING] + 2.0 * rng.standard_normal())
    for likelihood in own.likelihoods:
        mean = own.weight[likelihood.start : likelihood.stop].sum() / (likelihood.stop - likelihood.start)
        for n in range(likelihood.start, likelihood.stop):
            own.excess[n] = own.trial_excess[n]
            further = 0.5 * damping * (own.weight[n] + mean)
            score = further * seen.predictor[n] + np.sqrt(further) * rng.standard_normal()
            seen.precision[n] = own.weight[n] + further
            seen.response[n] = (own.weight[n] * own.response[n] + score) / seen.precision[n]
