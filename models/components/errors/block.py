"""The scales of a builder's errors, in the graph and in a chain."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ...blocks import Block, Kept, Parameter, Variables, Window
from ...data import Design
from ...gibbs.callbacks import SCALES
from ...gibbs.error_scales import Scales, update_error_scales
from ...gibbs.jit import INTERPRETED, address_of
from ...gibbs.loop import Arrays, Call
from ...gibbs.state import aligned
from ...kinds import Floats, Point, Rng, Tensor
from . import ERRORS
from .base import ErrorDensity, ErrorModel
from .law import SCALE, Tails

_START = -2.0  # Heavy enough that no outlier is taken for volatility from the start.


class Noise(NamedTuple):
    """The errors in the graph."""

    sd: Tensor
    """By date, in the user's units."""
    density: ErrorDensity
    parameter: Tensor


def check_errors(errors: object) -> None:
    if errors is not None and not isinstance(errors, ErrorModel):
        kinds = ", ".join(f"{kind.__name__}()" for kind in ERRORS)
        raise TypeError(f"errors must be {kinds} or None for normal ones, got {errors!r}.")


def add_errors(
    errors: ErrorModel | None, sd: Tensor, design: Design, shared: bool
) -> tuple[Noise, list[Block]]:
    """Add any learned parameter to the model in context. With `shared`, a date's errors have one scale."""
    if errors is None:
        return Noise(sd, ErrorDensity(), 0.0), []
    parameter, learned = errors._fixed, None
    if parameter is None:
        learned = errors._learned("series" if design.kind == "var" and not shared else None, design.time)
        parameter = pm.modelcontext(None)[learned.name]
    return Noise(sd, errors, parameter), [ErrorScales(errors, learned, design, shared)]


@dataclass(eq=False)
class ErrorScales(Block):
    """Other moves see the scales in ``Data.precision``."""

    model: ErrorModel
    learned: Parameter | None
    design: Design
    shared: bool
    reads_errors: ClassVar[bool] = True

    @property
    def parameters(self) -> list[Parameter]:
        return [self.learned] if self.learned else []

    def extend(self, arrays: Arrays) -> Arrays:
        if INTERPRETED:
            raise RuntimeError("errors= needs compiled code, also after NUTS. Unset NUMBA_DISABLE_JIT.")
        function, constants = self.model._kernel(self.design.time)
        size = arrays.data.y.shape
        self.state = Scales(
            address_of(function, SCALES),
            np.array(constants, float),
            self.shared,
            aligned(size[0], 1),
            np.ones(size),
        )
        return arrays

    def _learned_in(self, values: Floats) -> Floats:
        """From a value for each equation, along the last axis."""
        assert self.learned
        return values if self.learned.dims else values[..., 0]

    def scatter(self, rng: Rng, spread: Floats) -> None:
        self.state.parameter[:] = _START

    def load(self, point: Point, rng: Rng) -> None:
        for parameter in self.parameters:
            self.state.parameter[:, 0] = point[parameter.value_name]

    def dump(self) -> dict[str, Floats]:
        return {
            own.value_name: self._learned_in(self.state.parameter[:, 0].copy()) for own in self.parameters
        }

    def restart(self, draw: xr.Dataset, time: pd.Index, rng: Rng) -> None:
        for parameter in self.parameters:
            self.state.parameter[:, 0] = parameter.restarted(draw, self.state.parameter[:, 0])

    def moves(self, equations: range) -> list[Call]:
        return [Call(update_error_scales, (self.state, (equations.start, equations.stop), True))]

    def auxiliary_draws(self, equations: range) -> list[Call]:
        return [Call(update_error_scales, (self.state, (equations.start, equations.stop), False))]

    def kept(self) -> dict[str, Kept]:
        return {
            SCALE: Kept(self.state.scale, range(self.arrays.data.n_dates), by_date=True),
            f"{SCALE} parameter": Kept(self.state.parameter, range(1)),
        }

    def variables(self, window: Window) -> Variables:
        scales, is_var = window[SCALE], self.design.kind == "var"
        variables: Variables = {
            SCALE: (("time", "series"), scales) if is_var else (("time",), scales[..., 0])
        }
        for own in self.parameters:
            variables[own.name] = (
                own.dims,
                own.constrain(self._learned_in(window[f"{SCALE} parameter"][..., 0, :])),
            )
        return variables

    def describe(self, constant: xr.Dataset) -> None:
        law = Tails(type(self.model), self.model._fixed, 1 if self.shared else len(self.design.variables))
        constant.attrs |= law.attributes() | {"errors_prior": repr(self.model)}
