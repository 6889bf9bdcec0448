"""A predictive distribution as a mixture of one Gaussian a draw, and its scores."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp
from scipy.stats import norm

from ..kinds import Flags, Floats, Integers, Rng
from ..weights import effective_terms
from .ahead import Ahead
from .draws import Draws
from .explosive import stable_rows
from .future import futures
from .growth import MEAN, Growth
from .moments import Moments, conditional_moments
from .nowcasts import Nowcast, Unpublished, nowcast_moments
from .outlook import Outlook, Sequential
from .spread import decided_by_breaks
from .tails import ENOUGH, DensityTerms, integrate

_LARGEST_OUTLOOK = 2**25  # Numbers.
_FAR = 2.5  # Standard deviations.


class Predictive(NamedTuple):
    """For H horizons and q variables."""

    mean: Floats  # (S, H, q), of each draw's Gaussian
    sd: Floats  # (S, H, q)
    log_density: Floats  # (H, q), of the outcomes
    joint_log_density: Floats  # (H,)
    normalized_error: Floats  # (H, q), the normal quantile of the PIT
    explosive: Floats
    """What explosive draws or huge future breaks decide (H, q): see `Growth.effect`."""


def predictive_mixture(
    draws: Draws,
    observed: Floats,
    horizons: Sequence[int],
    chosen: Sequence[int],
    exog: Floats,
    rng: Rng,
    drop_explosive: bool,
) -> Predictive:
    """The predictive distribution of the chosen variables at ascending horizons, one row of outcomes each.

    Horizons up to 0 are nowcasts, and NaN for what the data hold.
    """
    kept = np.arange(draws.count)[stable_rows(draws) if drop_explosive else slice(None)]
    mean, sd = np.empty((2, draws.count, *observed.shape))
    joint = np.full((draws.count, len(horizons)), np.nan)
    growth, past = Growth(draws, max(len(exog), 1), chosen), [h for h in horizons if h < 1]
    for future in futures(draws, exog, rng):
        rows = future.batch.rows
        moments = conditional_moments(future, horizons[len(past) :], chosen, growth.watch(future))
        each: Iterable[Nowcast | Moments] = chain(
            nowcast_moments(future, past, chosen), moments if len(exog) else ()
        )
        for h, own in enumerate(each):
            mean[rows, h], sd[rows, h] = own.mean, np.sqrt(np.diagonal(own.covariance, axis1=1, axis2=2))
            if not np.isnan(errors := observed[h] - own.mean).all(axis=0).any():
                joint[rows, h] = Sequential.at(errors, own.covariance).log_density()
    mean, sd, joint = mean[kept], sd[kept], joint[kept]
    integrals = _Integrals(draws, kept, observed, horizons, chosen, exog, rng)
    marginal, normalized = _marginal_scores((observed - mean) / sd, sd, integrals)
    joint_scores = marginal[:, 0] if len(chosen) == 1 else _joint_scores(joint, integrals)
    explosive = _explosive_effect(growth, kept, horizons, mean, sd)
    return Predictive(mean, sd, marginal, joint_scores, normalized, explosive)


class _Integrals:
    """Scores the outcomes for which one simulated future in each draw is too few."""

    def __init__(
        self,
        draws: Draws,
        kept: Integers,
        observed: Floats,
        horizons: Sequence[int],
        chosen: Sequence[int],
        exog: Floats,
        rng: Rng,
    ) -> None:
        self.draws, self.kept, self.observed = draws, kept, observed
        self.horizons, self.chosen, self.exog = horizons, chosen, exog
        self.seed = int(rng.integers(2**63))

    def needed(self, log_terms: Floats) -> Flags:
        """Where too few of the terms (S, ...) count. Missing outcomes need nothing."""
        with np.errstate(invalid="ignore"):
            few = effective_terms(log_terms) < ENOUGH
        return few & np.isfinite(log_terms).all(axis=0) & self._is_simulated

    @property
    def _is_simulated(self) -> bool:
        """Whether a draw's predictive distribution is other than the one normal of `conditional_moments`."""
        draws = self.draws
        drifting_lags = draws.time_varying and draws.design.lags > 0
        return draws.volatility.changes or draws.errors.is_random or draws.steps.has_scales or drifting_lags

    def terms(self, h: int, scored: list[int]) -> DensityTerms:
        """For row `h` of the outcomes, and its columns ``scored`` taken jointly."""
        draws, horizon, outcome = self.draws, self.horizons[h], self.observed[h, scored]
        variables = [self.chosen[k] for k in scored]
        # A stream of its own, so that a score does not depend on which others needed one.
        rng = np.random.default_rng([self.seed, horizon - self.horizons[0], *variables])

        ahead = Ahead(draws, self.exog[:horizon], variables, outcome, rng) if horizon > 0 else None
        target = ahead or Unpublished(draws, self.horizons[0], horizon, self.chosen, scored, outcome)
        with np.errstate(over="ignore", invalid="ignore"):
            rows = self._affordable(target.outlook)
            return integrate(rows, target.outlook(rows), ahead, rng)

    def _affordable(self, outlook_of: Callable[[Integers], Outlook]) -> Integers:
        """The kept draws, or as many evenly spaced ones as an outlook may hold."""
        one = outlook_of(self.kept[:1])
        most = max(ENOUGH, _LARGEST_OUTLOOK // sum(part.size for part in (*one.values, *one.law.arrays)))
        return self.kept[np.linspace(0, len(self.kept) - 1, min(most, len(self.kept))).round().astype(int)]


def _joint_scores(log_terms: Floats, integrals: _Integrals) -> Floats:
    scores = _log_mean(log_terms)
    for h in np.flatnonzero(integrals.needed(log_terms)).tolist():
        scores[h] = logsumexp(integrals.terms(h, list(range(len(integrals.chosen)))).logs)
    return scores


def _marginal_scores(errors: Floats, sd: Floats, integrals: _Integrals) -> tuple[Floats, Floats]:
    """Log densities and normalized errors (H, q), from each draw's standardised errors (S, H, q)."""
    log_terms = norm.logpdf(errors) - np.log(sd)
    # The PIT comes from the nearer tail, so that the normalized error of an outlier stays finite.
    below, above = log_ndtr(errors), log_ndtr(-errors)
    side = np.where(_log_mean(below) < _log_mean(above), -1.0, 1.0)
    log_tails = np.where(side < 0, below, above)
    density, tail, few_in_tail = _log_mean(log_terms), _log_mean(log_tails), integrals.needed(log_tails)
    for h, k in np.argwhere(integrals.needed(log_terms) | few_in_tail):
        terms = integrals.terms(h, [k])
        density[h, k] = logsumexp(terms.logs)
        if few_in_tail[h, k]:
            tail[h, k] = _log_tail(terms, side[h, k], errors[:, h, k])
    return density, -side * ndtri_exp(tail)


def _log_tail(terms: DensityTerms, side: float, errors: Floats) -> float:
    """The probability beyond the outcome: the density's terms times Mills' ratio.

    That ratio is huge where the mean lies far beyond the outcome. There a draw has nearly all its mass beyond
    the outcome too, so its own simulation will do.
    """
    scores = side * terms.scores
    near = terms.logs + log_ndtr(-scores) - norm.logpdf(scores) + np.log(terms.sds)
    far = log_ndtr(-side * errors) - np.log(len(errors))
    return logsumexp(np.concatenate([near[scores > -_FAR], far[side * errors <= -_FAR]]))


def _log_mean(terms: Floats) -> Floats:
    return logsumexp(terms, axis=0) - np.log(len(terms))


def _explosive_effect(
    growth: Growth, kept: Integers, horizons: Sequence[int], mean: Floats, sd: Floats
) -> Floats:
    # A stream of its own, so that the check leaves the caller's numbers as they are.
    values = mean + sd * np.random.default_rng(0).standard_normal(sd.shape)
    explosive = [
        growth.effect(values[:, [h]], horizon, kept) if horizon > 0 else np.zeros(sd.shape[2])
        for h, horizon in enumerate(horizons)
    ]
    return np.maximum(explosive, MEAN * decided_by_breaks(growth.draws, values, mean))
