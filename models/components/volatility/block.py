"""Log variances in a chain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...blocks import Block, Kept, Parameter, Variables, Window
from ...gibbs.jit import address_of
from ...gibbs.law import COLUMNS, LOG_PRIOR, MEAN, PRIOR, Parameters
from ...gibbs.loop import Arrays
from ...gibbs.observations import Reach, Series
from ...gibbs.scratch import make_work
from ...gibbs.state import State, aligned, round_up, stacked
from ...kinds import Floats, Point, Records, Rng
from .law import Law

_START = Parameters(mean=0.0, logit=2.0, log_scale=-1.5)


class VolatilityKernel(NamedTuple):
    """One equation's prior, for the sampler. The fields are those of ``gibbs.law.PRIOR``."""

    density: Callable[..., float]
    """An `entry` of (prior, mean, logit, log_scale): their log density but for a constant."""
    constants: tuple[float, ...] = ()
    mean: float = 0.0
    sd: float = 1.0
    shape: float = 1.0
    rate: float = 1.0


class SeriesUnits(NamedTuple):
    """Each field has a number for each series."""

    offset: Floats
    """Takes a log variance from the scale that the prior sees to the user's units."""
    error_variance: Floats
    """A rough guess, on the first of those scales."""

    @classmethod
    def plain(cls, count: int) -> "SeriesUnits":
        return cls(np.zeros(count), np.ones(count))


@dataclass(eq=False)
class LogVariance(Block):
    """The log variances of some series. They take the next rows of the shared state."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    """Of one date."""
    law: Law
    choice: str
    """As the user wrote it."""
    kernels: list[VolatilityKernel]
    by_column: dict[int, Parameter]
    """The parameters, by their column in ``State.volatility``."""
    innovations: Parameter | None
    units: SeriesUnits

    @property
    def parameters(self) -> list[Parameter]:
        return [*self.by_column.values(), *filter(None, [self.innovations])]

    @property
    def equation_moves(self) -> list[str]:
        return ["volatility"]

    def priors(self) -> Records:
        """For each series a record of type ``gibbs.law.PRIOR``."""
        table = np.zeros(len(self.kernels), PRIOR)
        table["changes"], table["stationary"] = self.law.changes, self.law.stationary
        for row, kernel in zip(table, self.kernels, strict=True):
            for field in ("mean", "sd", "shape", "rate"):
                row[field] = getattr(kernel, field)
            row["density"] = address_of(kernel.density, LOG_PRIOR)
            row["constants"][: len(kernel.constants)] = kernel.constants
        return table

    def extend(self, arrays: Arrays) -> Arrays:
        data, state, count = arrays.data, arrays.state, len(self.kernels)
        self.rows = slice(len(state.volatility), len(state.volatility) + count)
        self._n_dates = data.n_dates
        self._priors, paths = self.priors(), aligned(count, round_up(data.n_dates))
        return arrays._replace(
            data=data._replace(volatility_priors=np.concatenate([data.volatility_priors, self._priors])),
            state=state._replace(
                log_variance=stacked(state.log_variance, paths),
                volatility=stacked(state.volatility, aligned(count, len(COLUMNS))),
                mean_shift=stacked(state.mean_shift, paths),
                step_width=stacked(state.step_width, 1 + paths),
            ),
        )

    @property
    def state(self) -> State:
        """That which holds its rows."""
        return self.arrays.state

    @property
    def paths(self) -> Floats:
        """(series, dates), a view of the state."""
        return self.state.log_variance[self.rows, : self._n_dates]

    @property
    def values(self) -> Floats:
        """(series, 3), a view of the parameters in the state."""
        return self.state.volatility[self.rows]

    def series(self, row: int, reach: Reach) -> Series:
        """One of them, for the move on a log variance that has any number of observations at a date."""
        state, i = self.state, self.rows.start + row
        own = (
            state.log_variance[i],
            self._n_dates,
            state.volatility[i],
            state.mean_shift[i],
            state.step_width[i],
        )
        return Series(reach, self._priors[row:], *own, make_work(len(reach.power), 1))

    def _offset(self, column: int) -> Floats | float:
        return self.units.offset if column == MEAN else 0.0

    def _dynamics(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each series' mean by date, its persistence, its scale and its first standard deviation."""
        mean, logit, log_scale = self.values.T
        mean, scale = mean + self.state.mean_shift[self.rows, : self._n_dates].T, np.exp(log_scale)
        if self.law.stationary:
            return mean, np.tanh(logit / 2), scale, scale * np.cosh(logit / 2)
        return mean, np.ones_like(scale), scale, scale

    def set_paths(self, point: Point) -> None:
        """From the state's parameters and the point's innovations."""
        mean, phi, scale, first = self._dynamics()
        path = np.zeros(self.paths.T.shape)
        if self.innovations:
            innovations = point[self.innovations.value_name].reshape(path.shape)
            path = np.vstack([first * innovations[:1], scale * innovations[1:]])
            for reach in 2 ** np.arange((len(path) - 1).bit_length()):
                path[reach:] += phi**reach * path[:-reach]
        self.paths[:] = (mean + path).T

    def scatter(self, rng: Rng, spread: Floats) -> None:
        self.values[:] = np.array(_START) + rng.uniform(-1, 1, self.values.shape)
        self.values[:, MEAN] += 2 * np.log(spread)
        self.paths[:] = self.values[:, [MEAN]]

    def load(self, point: Point, rng: Rng) -> None:
        for column, parameter in self.by_column.items():
            self.values[:, column] = np.ravel(point[parameter.value_name]) - self._offset(column)
        self.set_paths(point)

    def dump(self) -> dict[str, Floats]:
        point = {
            parameter.value_name: (self.values[:, column] + self._offset(column)).reshape(self.shape)
            for column, parameter in self.by_column.items()
        }
        if self.innovations:
            mean, phi, scale, first = self._dynamics()
            path = self.paths.T - mean
            innovations = np.vstack([path[:1] / first, (path[1:] - phi * path[:-1]) / scale])
            point[self.innovations.value_name] = innovations.reshape(-1, *self.shape)
        return point

    @property
    def restart_variables(self) -> list[str]:
        return [self.name, *(parameter.name for parameter in self.by_column.values())]

    def restart(self, draw: xr.Dataset, time: pd.Index, rng: Rng) -> None:
        for column, parameter in self.by_column.items():
            offset = self._offset(column)
            self.values[:, column] = parameter.restarted(draw, self.values[:, column] + offset) - offset
        self.paths[:], known = self.values[:, [MEAN]], draw.indexes["time"]
        if self.law.changes and len(known) > 1 and known.dtype.kind == time.dtype.kind:
            path = draw[self.name].transpose("time", ...).to_numpy().reshape(len(known), -1)
            self.paths[:] = (path[known.get_indexer(time, method="nearest")] - self.units.offset).T

    def overflowed(self) -> list[int]:
        return (self.rows.start + np.flatnonzero(~(np.abs(self.paths) < 700).all(axis=1))).tolist()

    def kept(self) -> dict[str, Kept]:
        paths, dates = self.state.log_variance[self.rows], range(self._n_dates)
        return {
            self.name: Kept(paths, dates, by_date=True, offset=self.units.offset),
            f"{self.name} parameters": Kept(self.values, range(len(COLUMNS))),
        }

    def variables(self, window: Window) -> Variables:
        def shaped(values: Floats) -> Floats:
            return values.reshape(*values.shape[:-1], *self.shape)

        variables = {self.name: (self.dims, shaped(window[self.name]))}
        for column, parameter in self.by_column.items():
            values = window[f"{self.name} parameters"][..., column, :] + self._offset(column)
            variables[parameter.name] = (parameter.dims, shaped(parameter.constrain(values)))
        return variables

    def describe(self, constant: xr.Dataset) -> None:
        constant.attrs["volatility_prior"] = self.choice
        if not self.law.changes:
            rates = [float(kernel.rate) for kernel in self.kernels]
            constant["variance_rate"] = (self.dims[1:], np.reshape(rates, self.shape))
            constant.attrs |= {"variance_shape": float(self.kernels[0].shape), "variance_rate": min(rates)}

    def watch(self, last: xr.Dataset, quantities: dict[str, xr.DataArray]) -> None:
        quantities[f"the last {self.name}"] = last[self.name]


class CentredLogVariance(LogVariance):
    """With a mean of zero, since something else sets the level."""

    def priors(self) -> Records:
        table = super().priors()
        table["mean"], table["sd"] = 0.0, 1e-100  # No sum of doubles can tell such a mean from zero.
        return table

    def scatter(self, rng: Rng, spread: Floats) -> None:
        super().scatter(rng, np.ones(1))
        self.values[:, MEAN] = self.paths[:] = 0.0

    def describe(self, constant: xr.Dataset) -> None:
        """The series' own block has described the choice."""
