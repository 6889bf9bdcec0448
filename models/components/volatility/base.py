"""What a model of the error's log variance answers for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import pymc as pm

from ...blocks import Block, Parameter
from ...checks import check_number
from ...data import Design
from ...gibbs.law import MEAN, PERSISTENCE, SCALE
from ...kinds import Floats, Tensor
from ...marks import mark
from ...priors.options import lengths_of
from .block import CentredLogVariance, LogVariance, SeriesUnits, VolatilityKernel
from .law import PREFIX, Law


class Built(NamedTuple):
    """The log variance in the graph, and those of its parameters that the `Law` names."""

    log_variance: Tensor
    mean: Parameter | None
    persistence: Parameter | None = None
    scale: Parameter | None = None


Wrap: TypeAlias = Callable[[Tensor], Tensor]
"""Applied to a log variance before it gets its name."""


def check_normal(value: object, name: str) -> None:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name} must be a mean and a standard deviation, got {value!r}.")
    check_number(value[0], f"The mean in {name}", -math.inf)
    check_number(value[1], f"The standard deviation in {name}")


class Volatility(ABC):
    """The graph and the kernel's prior. Leave-one-out and forecasts follow from the `Law`."""

    _law: ClassVar[Law]

    @abstractmethod
    def _build(
        self, name: str, dims: tuple[str, ...], offset: Floats | None, error_variance: Floats
    ) -> Built:
        """`offset` takes a log variance from the scale that the prior sees to the user's units.

        `error_variance` is a rough guess at the variance, on the first of those scales. Without an
        `offset`, the mean is fixed at zero, as a factor's is. A random walk is never asked for that.
        """

    @abstractmethod
    def _kernel(self, error_variance: float) -> VolatilityKernel: ...

    def create_variable(self, name: str, *, dims: str | Sequence[str]) -> Tensor:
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
        return self._add(name, name, dims, SeriesUnits.plain(size))[0]

    def _add(
        self,
        name: str,
        prefix: str,
        dims: tuple[str, ...],
        units: SeriesUnits,
        wrap: Wrap = lambda value: value,
    ) -> tuple[Tensor, LogVariance]:
        """The log variance, and its block, which is also its mark."""
        built = self._built(prefix, dims, units)
        values = wrap(built.log_variance)
        variable = pm.Deterministic(name, values, dims=dims)
        block = self._block(LogVariance, variable, prefix, built, units)
        mark(values, block)
        return variable, block

    def _add_to_builder(self, design: Design, units: SeriesUnits, wrap: Wrap) -> tuple[Tensor, list[Block]]:
        dims = ("time", "series") if design.kind == "var" else ("time",)
        variable, block = self._add("log_variance", PREFIX, dims, units, wrap)
        return variable, [block]

    def _add_centred(
        self, prefix: str, dims: tuple[str, ...], kind: type[LogVariance] = CentredLogVariance
    ) -> tuple[Tensor, LogVariance]:
        """Log variances of mean zero. They get no mark, since no likelihood of a known family holds them."""
        units = SeriesUnits.plain(int(np.prod(lengths_of(dims)[1:])))
        built = self._build(f"{prefix}_{PREFIX}", dims, None, units.error_variance)
        variable = pm.Deterministic(f"{prefix}_log_variance", built.log_variance, dims=dims)
        return variable, self._block(kind, variable, f"{prefix}_{PREFIX}", built, units)

    def _built(self, prefix: str, dims: tuple[str, ...], units: SeriesUnits) -> Built:
        shape = lengths_of(dims)[1:]
        return self._build(
            prefix, dims, units.offset.reshape(shape)[()], units.error_variance.reshape(shape)[()]
        )

    def _block(
        self, kind: type[LogVariance], variable: Tensor, prefix: str, built: Built, units: SeriesUnits
    ) -> LogVariance:
        model = pm.modelcontext(None)
        dims = tuple(model.named_vars_to_dims[variable.name])
        columns = {MEAN: built.mean, PERSISTENCE: built.persistence, SCALE: built.scale}
        return kind(
            name=variable.name,
            dims=dims,
            shape=lengths_of(dims)[1:],
            law=self._law,
            choice=repr(self),
            kernels=[self._kernel(guess) for guess in units.error_variance],
            by_column={column: parameter for column, parameter in columns.items() if parameter},
            innovations=Parameter.of(model[f"{prefix}_innovations"]) if self._law.changes else None,
            units=units,
        )
