"""One leave-one-out term from new chains, where importance sampling fails.

The term is a ratio of normalising constants, with the date and without it. An outlier's density is decided by
draws that a chain without it never makes. So the response is first drowned in a known variance, and then
led from its prediction to its value, and the ratio between neighbouring rungs is estimated by bridge sampling
(Meng and Wong 1996).
"""

import threading
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, softmax

from ..kinds import Floats
from ..leave_one_out.one_date import OneDate, one_date
from ..weights import effective_terms
from .builder_chain import BuilderChain
from .builder_store import BuilderStore
from .diagnostics import diagnostics

CHAINS = 2
_THIN, _BATCH = 6, 100
_WIDE = 1e6  # Times the square of the largest response.
_ENOUGH, _BRIDGED = 0.4, 0.1  # Shares of effective draws: to finish by weighting alone, and for a next rung.
_MOST_RUNGS = 16
# Refits share their indexes of dates, whose first lookup pandas 2 gets wrong if two threads make it at once.
_LOADING = threading.Lock()


class _Rung(NamedTuple):
    shift: Floats
    variance: Floats


class _Draws:
    """Of the chains at one rung."""

    def __init__(self, rung: _Rung, batches: list[OneDate]) -> None:
        self.rung, self._batches = rung, batches
        self.errors = np.concatenate([batch.errors for batch in batches])
        self.own = self._log_density(rung)
        self.influence = np.zeros(len(self.own))

    def _log_density(self, rung: _Rung) -> Floats:
        return np.concatenate([batch.log_density(*rung) for batch in self._batches])

    def log_ratio(self, rung: _Rung) -> Floats:
        return self._log_density(rung) - self.own

    def log_mean(self, logs: Floats, sign: float = 1.0) -> float:
        """Which enters the term with this sign, and its error too."""
        self.influence += sign * len(logs) * softmax(logs)
        return sign * float(logsumexp(logs) - np.log(len(logs)))

    def variance(self) -> float:
        (ess,) = diagnostics(self.influence.reshape(1, CHAINS, -1))[1]
        return float(np.nan_to_num(self.influence.var() / ess))


def _effective_share(logs: Floats) -> float:
    return float(effective_terms(logs)) / len(logs)


def _bridge(lower: _Draws, upper: _Draws) -> float:
    """The log ratio of their constants, under the optimal bridge."""
    up, down = lower.log_ratio(upper.rung), upper.log_ratio(lower.rung)
    ends = min(up.min(), -down.max()) - 1, max(up.max(), -down.min()) + 1
    ratio = brentq(lambda c: expit(up - c).mean() - expit(down + c).mean(), *ends)
    return (
        ratio
        + lower.log_mean(-np.logaddexp(0, ratio - up))
        + upper.log_mean(-np.logaddexp(0, -ratio - down), -1)
    )


class _Chains:
    """They sample one part of the model, with one date's response at a rung."""

    def __init__(
        self, store: BuilderStore, starts: xr.Dataset, t: int, part: int, seed: np.random.SeedSequence
    ) -> None:
        self._store, self._t, self._part, self._chains = store, t, part, []
        self.rows = (
            slice(part, part + 1) if store.problem.separable else slice(len(store.recipe.design.variables))
        )
        self._rng = np.random.default_rng(seed)
        self._shift: Floats | float = 0.0
        for own, c in zip(
            seed.spawn(CHAINS), self._rng.permutation(CHAINS * starts.sizes["chain"]), strict=False
        ):
            self._chains.append(chain := BuilderChain(store.recipe, own))
            with _LOADING:
                chain.restart(starts.isel(chain=c % starts.sizes["chain"]))

    def run(self, rung: _Rung, sweeps: int) -> _Draws:
        store, data, at = self._store, self._store.template.data, (self.rows, self._t)
        for chain in self._chains:
            chain.data.rounding[at] = data.rounding[at] + rung.variance
            chain.data.y[at] += rung.shift - self._shift  # Under own_lag_mean it moves with a missing lag.
        self._shift = rung.shift
        problem, burn, batches = store.problem, sweeps // (6 * CHAINS), []
        count = (sweeps // CHAINS - burn) // _THIN
        for chain in self._chains:
            chain.advance(self._part, chain.scratch(), 0, burn)
            for first in range(0, count, _BATCH):
                out = chain.window(
                    min(_BATCH, count - first),
                    data.n_dates if problem.drifting and not problem.separable else 1,
                )
                chain.advance(self._part, out, burn + first * _THIN, _THIN)
                chain.check_finite()
                seed = int(self._rng.integers(2**62))
                batches.append(one_date(problem, store.arrays(out), self._t, self._part, seed))
        return _Draws(rung, batches)


def refit(
    store: BuilderStore, starts: xr.Dataset, t: int, part: int, sweeps: int, seed: np.random.SeedSequence
) -> tuple[float, float]:
    """The log density of one part's responses at date t given the other dates, and its Monte Carlo variance.

    Each rung takes `sweeps` sweeps, of chains that begin at some of the `starts`.
    """
    chains, design = _Chains(store, starts, t, part, seed), store.problem.design
    wide = _WIDE * np.nanmax(design.rough.y_std[:, chains.rows] ** 2, axis=0)
    rungs = [now := chains.run(_Rung(np.zeros(len(wide)), wide), sweeps)]
    total, error, spread = now.log_mean(-now.own, -1), np.median(now.errors, axis=0), now.errors.var(axis=0)

    def rung(left: float) -> _Rung:
        return _Rung(-left * error, left**2 * spread)

    left = 1.0
    while left:
        if _effective_share(logs := now.log_ratio(rung(0.0))) >= _ENOUGH:
            total += now.log_mean(logs)
            break
        steps = left * (1 - 0.6 ** np.arange(1 if len(rungs) == _MOST_RUNGS else 8))
        left = next(
            (step for step in steps if _effective_share(now.log_ratio(rung(step))) >= _BRIDGED), steps[-1]
        )
        rungs.append(now := chains.run(rung(left), sweeps))
        total += _bridge(*rungs[-2:])
    return total - np.log(design.y_scale[chains.rows]).sum(), sum(draws.variance() for draws in rungs)
