"""What a model of the error's log variance answers for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from ...checks import check_number
from ...gibbs.jit import address_of
from ...gibbs.law import LOG_PRIOR, MEAN, PERSISTENCE, PRIOR, SCALE
from ...kinds import Floats
from ...marks import mark
from ...priors.base import lengths_of
from ...priors.scope import Parameter
from .law import FACTOR, FACTOR_VARIANCE, PREFIX, Law


class Built(NamedTuple):
    """The log variance in the graph, and those of its parameters that the `Law` names."""

    log_variance: Any
    mean: Parameter | None
    persistence: Parameter | None = None
    scale: Parameter | None = None


class VolatilityKernel(NamedTuple):
    """One equation's prior, for the sampler. The fields are those of ``gibbs.law.PRIOR``."""

    density: Callable[..., float]
    """An `entry` of (prior, mean, logit, log_scale): their log density but for a constant."""
    constants: tuple[float, ...] = ()
    mean: float = 0.0
    sd: float = 1.0
    shape: float = 1.0
    rate: float = 1.0


def check_normal(value: Any, name: str) -> None:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name} must be a mean and a standard deviation, got {value!r}.")
    check_number(value[0], f"The mean in {name}", -math.inf)
    check_number(value[1], f"The standard deviation in {name}")


class Volatility(ABC):
    """The graph and the kernel's prior. Leave-one-out and forecasts follow from the `Law`."""

    _law: ClassVar[Law]

    @abstractmethod
    def _build(self, name: str, dims: tuple[str, ...], offset: Any, error_variance: Any) -> Built:
        """`offset` takes a log variance from the scale that the prior sees to the user's units.

        `error_variance` is a rough guess at the variance, on the first of those scales. Without an
        `offset`, the mean is fixed at zero, as a factor's is. A random walk is never asked for that.
        """

    @abstractmethod
    def _kernel(self, error_variance: float) -> VolatilityKernel: ...

    def create_variable(self, name: str, *, dims: str | Sequence[str]) -> Any:
        """Add a log variance to the model in context; the standard deviation is ``exp(log_variance / 2)``.

        Parameters
        ----------
        name
            Of the log variance. Its parameters are named after it, like ``h_scale``.
        dims
            Time first. Each element of any further dims is a series with parameters of its own.

        Examples
        --------
        >>> with pm.Model(coords={"time": range(len(y))}):
        ...     h = models.StochasticVolatility().create_variable("h", dims="time")
        ...     pm.StudentT("y", nu=5, sigma=pm.math.exp(h / 2), observed=y, dims="time")
        """
        dims = (dims,) if isinstance(dims, str) else tuple(dims)
        size = int(np.prod(lengths_of(dims)[1:]))
        return self._add(name, name, dims, np.zeros(size), np.ones(size))[0]

    def _add(
        self,
        name: str,
        prefix: str,
        dims: tuple[str, ...],
        offset: Floats,
        error_variance: Floats,
        wrap: Callable[[Any], Any] = lambda value: value,
    ) -> tuple[Any, "LogVariance"]:
        """The log variance and its mark. The arrays have a number for each series."""
        shape = lengths_of(dims)[1:]
        built = self._build(prefix, dims, offset.reshape(shape)[()], error_variance.reshape(shape)[()])
        values = wrap(built.log_variance)
        variable = pm.Deterministic(name, values, dims=dims)
        note = self._note(variable.name, prefix, built, offset, error_variance)
        mark(values, note)
        return variable, note

    def _add_for_factors(self) -> tuple[Any, "LogVariance"]:
        """Log variances of mean zero. They get no mark, since no likelihood of a known family holds them."""
        dims, prefix, ones = ("time", FACTOR), f"{FACTOR}_{PREFIX}", np.ones(lengths_of([FACTOR]))
        built = self._build(prefix, dims, None, ones)
        variable = pm.Deterministic(FACTOR_VARIANCE, built.log_variance, dims=dims)
        return variable, self._note(variable.name, prefix, built, 0 * ones, ones)

    def _note(
        self, name: str, prefix: str, built: Built, offset: Floats, error_variance: Floats
    ) -> "LogVariance":
        columns = {MEAN: built.mean, PERSISTENCE: built.persistence, SCALE: built.scale}
        by_column = {column: parameter for column, parameter in columns.items() if parameter}
        steps = Parameter.of(pm.modelcontext(None)[f"{prefix}_innovations"]) if self._law.changes else None
        return LogVariance(name, self, by_column, steps, offset, error_variance)


@dataclass(frozen=True, eq=False)
class LogVariance:
    """The mark on a log variance in a graph."""

    name: str
    volatility: Volatility
    by_column: dict[int, Parameter]  # Its parameters, by their column in the sampler's state.
    innovations: Parameter | None
    offset: Floats
    error_variance: Floats

    @property
    def parameters(self) -> list[Parameter]:
        """All its random variables."""
        return [*self.by_column.values(), *filter(None, [self.innovations])]

    def priors(self) -> Any:
        """For each series a record of type ``gibbs.law.PRIOR``, on the scale that the prior sees."""
        law, table = self.volatility._law, np.zeros(len(self.error_variance), PRIOR)
        table["changes"], table["stationary"] = law.changes, law.stationary
        for row, guess in zip(table, self.error_variance, strict=True):
            kernel = self.volatility._kernel(guess)
            for field in ("mean", "sd", "shape", "rate"):
                row[field] = getattr(kernel, field)
            row["density"] = address_of(kernel.density, LOG_PRIOR)
            row["constants"][: len(kernel.constants)] = kernel.constants
        if MEAN not in self.by_column:  # No sum of doubles can tell such a mean from zero.
            table["mean"], table["sd"] = 0.0, 1e-100
        return table

    def _dynamics(self, state: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each series' mean, persistence, scale and first standard deviation."""
        mean, logit, log_scale = state.T
        scale = np.exp(log_scale)
        if self.volatility._law.stationary:
            return mean, np.tanh(logit / 2), scale, scale * np.cosh(logit / 2)
        return mean, np.ones_like(mean), scale, scale

    def path(self, state: Floats, point: Mapping[str, Floats], dates: int) -> Floats:
        """(T, series), from the parameters' state and a point of the graph."""
        mean, phi, scale, first = self._dynamics(state)
        path = np.zeros((dates, len(mean)))
        if self.innovations:
            innovations = point[self.innovations.value_name].reshape(dates, -1)
            path = np.vstack([first * innovations[:1], scale * innovations[1:]])
            for reach in 2 ** np.arange((dates - 1).bit_length()):
                path[reach:] += phi**reach * path[:-reach]
        return mean + path

    def innovations_of(self, state: Floats, path: Floats) -> Floats:
        """The inverse of `path`."""
        mean, phi, scale, first = self._dynamics(state)
        path = path - mean
        return np.vstack([path[:1] / first, (path[1:] - phi * path[:-1]) / scale])
