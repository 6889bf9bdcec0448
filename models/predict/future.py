"""Carry coefficients and volatilities beyond the sample, one batch of draws at a time."""

import copy
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from ..forms.system import System, times
from ..kinds import Floats, Rng
from .draws import Batch, Draws
from .numbers import Numbers


class Future:
    """The simulated systems of a batch of draws at the dates after the sample.

    Drift is defined on centred data, so a model with drift is carried forward there, and ``center`` leads
    back. Any other stays as the user has it, which spares a conversion. The drift may take its random
    numbers from a source of its own.

    Attributes
    ----------
    coefficients, drift
        Of the system that was made last: its flat coefficients, and the standard deviations of their steps.
    """

    def __init__(
        self, batch: Batch, exog: Floats, rng: Rng | Numbers, for_drift: Rng | Numbers | None = None
    ) -> None:
        self.batch, self.rng, self._for_drift = batch, cast(Rng, rng), cast(Rng, for_drift or rng)
        draws, design = batch.draws, batch.design
        self.beta = batch.read("beta", draws.last)
        self.center, self.exog = np.zeros(len(design.variables)), exog
        self.sqrt_theta = None
        if draws.time_varying:
            self.beta = design.to_centred(design.to_standard_units(self.beta))
            self.sqrt_theta = batch.read("sqrt_theta") * design.units
            self.center, self.exog = design.y_center, exog - design.x_center[: design.first_lag]
        newest_first = batch.recent(design.lags)[:, ::-1] - self.center
        self.lagged = newest_first.reshape(len(newest_first), -1)
        self._decided: tuple[list[System], Floats] | None = None

    def decided(self, systems: list[System], shocks: Floats) -> "Future":
        """The future that has these systems and shocks (S, steps, M)."""
        future = copy.copy(self)
        future._decided = systems, shocks
        return future

    def systems(self) -> Iterator[System]:
        """One system a date. Random numbers are used date by date, so a longer run extends a shorter."""
        return iter(self._decided[0]) if self._decided else self._simulate()

    def _simulate(self) -> Iterator[System]:
        batch, draws, beta = self.batch, self.batch.draws, self.beta
        latent, system, (lag0, lag1, mean) = batch.latent(draws.last), None, batch.design.carried
        steps = self._steps()
        for position in range(draws.last + 1, draws.last + 1 + len(self.exog)):
            if self.sqrt_theta is not None:
                self.drift, normals = next(steps)
                change = self.drift * normals
                change[:, lag1] -= mean * change[:, lag0]
                beta = beta + change
            latent = draws.volatility.advance(batch.read, latent, self.rng)
            if system is None or not draws.is_steady:
                system = batch.system(beta, latent, draws.last)
            self.coefficients = beta
            yield system.widened(batch.new_factors(position, self.rng))

    def _steps(self) -> Iterator[tuple[Floats, Floats]]:
        """The sds of the coefficients' steps at each date, and the steps in those sds."""
        assert self.sqrt_theta is not None
        draws = self.batch.draws
        for scales in draws.steps.future(self.batch.reader(draws.last), self.beta.shape, self._for_drift):
            yield self.sqrt_theta * np.sqrt(scales.psi), self._for_drift.standard_normal(self.beta.shape)

    def without_own_drift(self) -> Floats:
        """The slopes of the system that was made last, had they moved only with the terms at lag 0."""
        beta, (lag0, lag1, mean) = self.beta, self.batch.design.carried
        if len(lag0):
            beta = beta.copy()
            beta[:, lag1] -= mean * (self.coefficients - self.beta)[:, lag0]
        return self.batch.unpack(beta)[0]

    def shocks(self, step: int) -> Floats:
        """The independent errors (S, M) of a date, in standard deviations."""
        if self._decided:
            return self._decided[1][:, step]
        return self.rng.standard_normal((len(self.beta), len(self.center)))

    def run(
        self, systems: Iterator[System] | Sequence[System], *, noise: bool
    ) -> Iterator[tuple[Floats, Floats]]:
        """The regressors (S, K) and responses (S, M) of each date, with errors or with none."""
        count, unlagged = len(self.beta), self.exog.shape[1]
        lagged = np.broadcast_to(self.lagged, (count, self.lagged.shape[1]))
        for step, (exog, system) in enumerate(zip(self.exog, systems, strict=False)):
            self.latest = system
            x = np.hstack([np.broadcast_to(exog, (count, unlagged)), lagged])
            y = system.mean(x)
            if noise:
                y += times(system.impact, self.shocks(step))
            yield x, y
            lagged = np.hstack([y, lagged])[:, : lagged.shape[1]]


def futures(draws: Draws, exog: Floats, rng: Rng) -> Iterator[Future]:
    """The futures of all batches, each with a random stream of its own."""
    draws.fit.check_all_dates("a forecast")
    for batch in draws.batches():
        yield Future(batch, exog, np.random.default_rng(rng.integers(2**63, size=2)))
