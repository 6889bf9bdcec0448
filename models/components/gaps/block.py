"""A VAR's missing values in a chain."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ...blocks import Block, Kept, Parameter, Variables, Window
from ...data import Design
from ...data.gaps import Gaps
from ...gibbs.gaps import draw_gaps
from ...gibbs.loop import Arrays, Call
from ...kinds import Floats, Point, Rng
from .labels import MISSING, gap_coords
from .layout import directions_of


@dataclass(eq=False)
class GapBlock(Block):
    """Other moves see the current values in ``Data.x`` and ``Data.y``. A chain starts at the stand-ins."""

    design: Design
    gaps: Gaps
    position: Parameter
    """Along each direction in which the values can move."""
    joins_equations: ClassVar[bool] = True

    @property
    def parameters(self) -> list[Parameter]:
        return [self.position]

    def extend(self, arrays: Arrays) -> Arrays:
        self.state = directions_of(self.design, self.gaps)
        return arrays

    def _place(self, z: Floats) -> None:
        data, completed = self.arrays.data, self.design.completed(self.gaps.values(z))
        self.state.z[:] = z
        data.x[:, : data.n_dates], data.y[:, : data.n_dates] = completed.X_std.T, completed.y_std.T

    def load(self, point: Point, rng: Rng) -> None:
        self._place(point[self.position.value_name])

    def dump(self) -> dict[str, Floats]:
        return {self.position.value_name: self.state.z.copy()}

    @property
    def restart_variables(self) -> list[str]:
        return []

    def restart(self, draw: xr.Dataset, time: pd.Index, rng: Rng) -> None:
        """Values that the earlier fit did not draw start at their stand-ins."""
        values = self.gaps.stand_in
        if MISSING in draw:
            drawn = draw[MISSING].to_series().reindex(gap_coords(self.design)["gap"][1]).to_numpy()
            values = np.where(np.isnan(drawn), values, drawn)
        self._place(self.gaps.nearest(values))

    def moves(self, equations: range) -> list[Call]:
        return [Call(draw_gaps, self.state)]

    def kept(self) -> dict[str, Kept]:
        return {self.position.name: Kept(self.state.z.reshape(-1, 1), range(1))}

    def variables(self, window: Window) -> Variables:
        z = window[self.position.name][..., 0, :]
        return {MISSING: (("gap",), self.gaps.values(z)), self.position.name: (self.position.dims, z)}

    @property
    def computed_size(self) -> int:
        return len(self.gaps.stand_in)

    def describe(self, constant: xr.Dataset) -> None:
        constant.coords.update(gap_coords(self.design))

    def watch(self, last: xr.Dataset, quantities: dict[str, xr.DataArray]) -> None:
        quantities["the missing value"] = last[MISSING]
