"""A log variance that all equations share beside their own, in the graph and in a chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ...blocks import Block
from ...checks import check_fields, check_number
from ...data import Design
from ...gibbs.common_volatility import Common, update_common
from ...gibbs.loop import Arrays, Call, blank_arrays
from ...gibbs.observations import Reach, blank_observations
from ...gibbs.state import State, aligned
from ...kinds import Point, Rng, Tensor
from .base import Wrap
from .block import CentredLogVariance, LogVariance, SeriesUnits
from .common_law import COMMON, CommonLaw
from .law import LOG_VARIANCE, PREFIX, Law
from .stochastic import StochasticVolatility


@dataclass(frozen=True, kw_only=True)
class CommonVolatility(StochasticVolatility):
    """Each equation's log variance is the sum of its own and one that all equations share.

    Both are stationary AR(1) processes, whose steps are now and then much larger than usual. The common one
    has a mean of zero (Carriero, Clark and Marcellino, 2016). The result's ``log_variance`` is the sum, and
    ``common_log_variance`` is the shared part. It is for VARs in the structural and reduced forms.

    Parameters
    ----------
    mean_prior, persistence_prior, scale_prior
        As in `StochasticVolatility`. The last two also hold for the common log variance.
    jump_probability
        The probability that a step is a large one.
    jump_size
        The standard deviation of a large step, as a multiple of the usual one.

    Examples
    --------
    >>> idata = models.sample(models.var(data, lags=2, volatility=models.CommonVolatility()))
    >>> idata["posterior"]["common_log_variance"].mean(["chain", "draw"]).plot()
    """

    jump_probability: float = 0.05
    jump_size: float = 6.0
    _law: ClassVar[Law] = CommonLaw()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, jump_probability=_check_probability, jump_size=partial(check_number, lower=1.0))
        object.__setattr__(self, "_law", CommonLaw(self.jump_probability, self.jump_size))

    def create_variable(self, name: str, *, dims: str | Sequence[str]) -> Tensor:
        """Refused. In your own model, add two `StochasticVolatility` components."""
        raise ValueError(
            "CommonVolatility is for var and tvp_var. In a model of your own, add a StochasticVolatility on "
            "the dates to one on the dates and the series."
        )

    def _innovations(self, name: str, dims: tuple[str, ...]) -> Tensor:
        weights, sds = self._law.step
        return pm.NormalMixture(name, w=weights, mu=np.zeros(len(sds)), sigma=sds, dims=dims)

    def _add_to_builder(self, design: Design, units: SeriesUnits, wrap: Wrap) -> tuple[Tensor, list[Block]]:
        """Neither part gets a mark, since the moves for users' models know of no large steps."""
        if len(design.variables) < 2:
            raise ValueError("CommonVolatility needs a VAR of two or more series. Use StochasticVolatility.")
        if design.same_date == "none":
            raise ValueError(
                f"CommonVolatility cannot go with form={design.form!r}. Use form='structural' or 'reduced'."
            )
        dims = ("time", "series")
        own = self._built(PREFIX, dims, units)
        path, shared = self._add_centred(COMMON, ("time",), CommonLogVariance)
        variable = pm.Deterministic(LOG_VARIANCE, wrap(own.log_variance + path[:, None]), dims=dims)
        return variable, [shared, self._block(LogVariance, variable, PREFIX, own, units)]


def _check_probability(value: float, name: str) -> None:
    check_number(value, name, -np.inf)
    if not 0 <= value < 1:
        raise ValueError(f"{name} must be at least 0 and below 1, got {value!r}.")


class CommonLogVariance(CentredLogVariance):
    """The equations see it as their ``State.mean_shift``, so it comes before their block in the list."""

    law: CommonLaw
    joins_equations = True
    reads_errors = True

    def extend(self, arrays: Arrays) -> Arrays:
        """Its own row lies outside the shared state, in which further rows would count as factors."""
        self._state = super().extend(blank_arrays(arrays.data.n_dates)).state
        observed = arrays.data.observed.ravel()
        rows, (factor, known) = np.arange(len(observed)), aligned(2, len(observed))
        factor[:] = 1.0
        reach = Reach(len(rows), rows, rows % arrays.data.y.shape[1], factor, known, observed, observed)
        room = blank_observations(len(rows))
        jumps = float(self.law.jump_probability), float(self.law.jump_size)
        self.common = Common(self.series(0, reach), room, *jumps)
        return arrays

    @property
    def state(self) -> State:
        return self._state

    def load(self, point: Point, rng: Rng) -> None:
        super().load(point, rng)
        self.arrays.state.mean_shift[:] = self.state.log_variance

    def restart(self, draw: xr.Dataset, time: pd.Index, rng: Rng) -> None:
        super().restart(draw, time, rng)
        self.arrays.state.mean_shift[:] = self.state.log_variance

    def moves(self, equations: range) -> list[Call]:
        return [Call(update_common, self.common)]
