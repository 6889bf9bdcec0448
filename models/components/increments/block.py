"""Random walks whose steps have scales, in the graph and in a chain."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from ...blocks import Kept, Parameter, Variables, Window
from ...blocks.motion import Walks
from ...gibbs.increments import log_density
from ...gibbs.lanes import WIDTH
from ...gibbs.loop import Arrays
from ...gibbs.state import LOG_PSI, VARIANCE, Regression, aligned, round_up, scaled_steps
from ...kinds import Floats, Integers, Point, Rng, Tensor
from ...priors.options import lengths_of
from .law import KEYS, PREFIX
from .prior import DynamicTripleGamma


def add_walks(
    prefix: str, dims: Sequence[str], initial_variance: float, increments: DynamicTripleGamma | None
) -> tuple[Tensor, Walks]:
    """Add walks over the first dim to the model in context, from N(0, initial_variance) before it."""
    innovations = pm.Normal(f"{prefix}innovations", dims=tuple(dims))
    fields = (Parameter.of(innovations), lengths_of(dims)[1:], float(initial_variance))
    if increments is None:
        steps, first, block = innovations, 1.0, Walks(*fields)
    else:
        log_psi, scales = increments._add(f"{prefix}{PREFIX}", dims)
        steps, first = pt.exp(log_psi / 2) * innovations, pt.exp(log_psi[0])
        block = ScaledWalks(*fields, prior=increments, scales=scales)
    return pt.cumsum(steps, axis=0) + ((first + initial_variance) ** 0.5 - first**0.5) * innovations[0], block


@dataclass(eq=False, kw_only=True)
class ScaledWalks(Walks):
    prior: DynamicTripleGamma
    scales: list[Parameter]
    """log psi, and any of the others in `KEYS`. Each has a row of ``State.steps`` after the variances."""
    cost: ClassVar[int] = 16

    @property
    def parameters(self) -> list[Parameter]:
        return [self.innovations, *self.scales]

    @property
    def walk_parameters(self) -> list[Parameter]:
        return [self.innovations, self.scales[0]]

    @property
    def restart_variables(self) -> list[str]:
        return [parameter.name for parameter in self.scales]

    @property
    def equation_moves(self) -> list[str]:
        return [*super().equation_moves, "increments"]

    @property
    def _values(self) -> Floats:
        """(coefficients, keys, dates), a view of the state. A persistence stands at the first date."""
        return self.arrays.state.steps[:, LOG_PSI:, : self.arrays.data.n_dates]

    def extend(self, arrays: Arrays) -> Arrays:
        arrays = super().extend(arrays)
        return arrays._replace(data=arrays.data._replace(increment_prior=self.prior._constants))

    def new_steps(self, count: int, unit: Floats) -> Floats:
        steps = aligned(count, 1 + len(KEYS), len(unit))
        steps[:, VARIANCE] = unit
        return steps

    def step_variances(self, point: Point, unit: Floats, columns: Integers | slice) -> Floats:
        log_psi = point[self.scales[0].name]
        return scaled_steps(unit, log_psi.reshape(len(log_psi), -1)[:, columns])

    def _load_scales(self, point: Point) -> None:
        values = np.zeros(self._values.shape)
        for k, parameter in enumerate(self.scales):
            values[:, k] = np.reshape(point[parameter.value_name], (-1, len(values))).T
        _set_scales(self.arrays.state.steps, self.arrays.data.step_variance, values)

    def load(self, point: Point, rng: Rng) -> None:
        super().load(point, rng)
        self._load_scales(point)

    def dump(self) -> dict[str, Floats]:
        log_psi, log_lambda, logit = (
            self._values.transpose(1, 2, 0).reshape(len(KEYS), -1, *self.shape).copy()
        )
        values = (log_psi, log_lambda, logit[0])
        point = {parameter.value_name: value for parameter, value in zip(self.scales, values, strict=False)}
        return point | self._innovations(point)

    def restart(self, draw: xr.Dataset, time: pd.Index, rng: Rng) -> None:
        if draw.indexes["time"].dtype.kind == time.dtype.kind:
            own = draw[self.restart_variables].reindex(time=time, fill_value=0.0).transpose("time", ...)
            self._load_scales({p.value_name: p.unconstrain(own[p.name].to_numpy()) for p in self.scales})

    def lend(self, model: Regression, columns: Integers, dates: Integers, unit: Floats) -> None:
        super().lend(model, columns, dates, unit)
        _set_scales(model.steps, unit, self._values[columns])

    def take_back(self, model: Regression, columns: Integers, rows: Integers) -> None:
        super().take_back(model, columns, rows)
        self._values[columns] = model.steps[:, LOG_PSI:, : len(rows)]

    def randomise(self, rng: Rng) -> None:
        super().randomise(rng)
        self._values[:] = rng.uniform(-1, 1, self._values.shape)

    def log_prior(self) -> float:
        values = np.ascontiguousarray(self._values)
        scratch = aligned(2, round_up(values.shape[2]) + WIDTH)
        return super().log_prior() + log_density(
            np.random.default_rng(0), self.prior._constants, values, scratch
        )

    def kept(self) -> dict[str, Kept]:
        steps, data, kept = self.arrays.state.steps, self.arrays.data, {}
        owners = np.repeat(np.arange(len(data.y)), np.diff(data.first))
        for row, parameter in enumerate(self.scales, LOG_PSI):
            start, by_date = row * steps.shape[2], "time" in parameter.dims
            columns = range(start, start + (data.n_dates if by_date else 1))
            kept[parameter.name] = Kept(steps.reshape(len(steps), -1), columns, by_date, owners=owners)
        return kept

    def variables(self, window: Window) -> Variables:
        variables = {}
        for parameter in self.scales:
            values = window[parameter.name] if "time" in parameter.dims else window[parameter.name][..., 0, :]
            variables[parameter.name] = (parameter.dims, parameter.constrain(values))
        return variables

    @property
    def _settings(self) -> str:
        return json.dumps(asdict(self.prior), default=float)

    def describe(self, constant: xr.Dataset) -> None:
        constant.attrs |= {PREFIX: self._settings, f"{PREFIX}_variables": " ".join(self.restart_variables)}

    def description(self) -> dict[str, Any]:
        names = dict(zip(KEYS, self.restart_variables, strict=False))
        return super().description() | {"increments": self._settings, "parameters": names}


def _set_scales(steps: Floats, unit: Floats, values: Floats) -> None:
    """Write the scales (coefficients, keys, dates), and the variances that follow from them."""
    steps[:, LOG_PSI:, : values.shape[2]] = values
    steps[:, VARIANCE] = scaled_steps(unit, values[:, 0].T)
