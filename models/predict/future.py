"""Carry coefficients and volatilities beyond the sample, one block of draws at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..data.design import Floats
from ..forms.system import System, times
from ..results.labels import check_all_dates
from .draws import Block, Draws


class Future:
    """The simulated systems of a block of draws at the dates after the sample.

    Drift is defined on standardised data, so a model with drift is carried forward there; ``center``
    and ``scale`` lead back to the user's units. Any other stays in them, which spares a conversion.
    """

    def __init__(self, block: Block, exog: Floats, rng: np.random.Generator) -> None:
        self.block, self.rng = block, rng
        draws, design = block.draws, block.design
        self.beta = block.read("beta", draws.last)
        self.center, self.scale = np.zeros(len(design.variables)), np.ones(len(design.variables))
        self.exog = exog
        self.sqrt_theta = None
        if draws.time_varying:
            self.beta = design.to_standard_units(self.beta)
            self.sqrt_theta = block.read("sqrt_theta")
            self.center, self.scale = design.y_center, design.y_scale
            unlagged = slice(draws.lag_columns.start)
            self.exog = (exog - design.x_center[unlagged]) / design.x_scale[unlagged]
        newest_first = np.vstack([design.presample, design.y])[::-1][: design.lags]
        self.lagged = ((newest_first - self.center) / self.scale).ravel()

    def systems(self) -> Iterator[System]:
        """One system a date. Random numbers are used date by date, so a longer run extends a shorter."""
        block, beta = self.block, self.beta
        log_variance = block.log_variance(block.draws.last)
        system = None
        for _ in self.exog:
            if self.sqrt_theta is not None:
                beta = beta + self.sqrt_theta * self.rng.standard_normal(beta.shape)
            log_variance = block.draws.law.advance(block.read, log_variance, self.rng)
            if system is None or self.sqrt_theta is not None or block.draws.law.changes:
                whole = block.rounded(log_variance, block.draws.last)
                system = block.system(beta, whole - 2 * np.log(self.scale))
            yield system

    def error_sds(self) -> Floats:
        """Of the errors (S, M) at the last date that was run, in the user's units."""
        return np.linalg.norm(self.latest.impact, axis=2) * self.scale

    def run(self, systems: Iterator[System] | Sequence[System], *, noise: bool) -> Iterator[tuple[Any, Any]]:
        """The regressors (S, K) and responses (S, M) of each date, with errors or with none."""
        count, unlagged = len(self.beta), self.exog.shape[1]
        lagged = np.tile(self.lagged, (count, 1))
        for exog, system in zip(self.exog, systems, strict=False):
            self.latest = system
            x = np.hstack([np.broadcast_to(exog, (count, unlagged)), lagged])
            y = system.mean(x)
            if noise:
                y += times(system.impact, self.rng.standard_normal(y.shape))
            yield x, y
            lagged = np.hstack([y, lagged])[:, : lagged.shape[1]]


def futures(draws: Draws, exog: Floats, rng: np.random.Generator) -> Iterator[Future]:
    """The futures of all blocks, each with a random stream of its own."""
    check_all_dates(draws.constant, "a forecast")
    for block in draws.blocks():
        yield Future(block, exog, np.random.default_rng(rng.integers(2**63, size=2)))
