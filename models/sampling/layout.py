"""A recipe as the kernels' arrays."""

from typing import Any

import numpy as np

from ..builders.recipe import Recipe
from ..gibbs import law
from ..gibbs.jit import Floats
from ..gibbs.record import Units
from ..gibbs.state import Data, State, aligned, round_up, unit_steps
from ..priors.scope import Parameter
from .slots import Place, Slots


def _by_date(values: Any) -> Floats:
    """(T, k) as the kernels' (k, padded T)."""
    out = aligned(values.shape[1], round_up(len(values)))
    out[:, : len(values)] = values.T
    return out


class Layout(Slots):
    """Shared by all chains."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, design = recipe, recipe.design
        super().__init__(recipe.blocks, design.equation_index, recipe.drifting)
        self.n_dates = len(design.y)
        self.law = recipe.volatility._law
        self.data = Data(
            x=_by_date(design.X_std),
            y=_by_date(np.nan_to_num(design.y_std)),
            observed=_by_date(~np.isnan(design.y)),
            rounding=_by_date(recipe.rounding / design.y_scale**2),
            first=np.concatenate([[0], np.cumsum(design.equation_sizes)]).astype(np.int64),
            n_dates=self.n_dates,
            n_common=int(design.n_common),
            drifting=recipe.drifting,
            step_variance=unit_steps(self.n_dates, recipe.initial_variance),
            volatility_priors=recipe.log_variance.priors(),
        )
        self.units = Units(
            design.units, design.centers, np.array(design.y_center), 2 * np.log(design.y_scale)
        )
        series = np.arange(self.n_equations) if design.kind == "var" else 0
        for column, parameter in recipe.log_variance.by_column.items():
            offset = self.units.log_variance[series] if column == law.MEAN else 0.0
            self.places.append(Place(parameter, "volatility", (series, column), offset))
        self.places += [Place(own, "dependence", where) for own, where in recipe.form_parameters.items()]

    @property
    def parameters(self) -> list[Parameter]:
        """Every random variable of the graph that the kernels hold."""
        recipe = self.recipe
        return [*recipe.coefficients.parameters, *recipe.log_variance.parameters, *recipe.form_parameters]

    def empty_state(self) -> State:
        size, dates = self.n_equations, round_up(self.n_dates)
        state = super().empty_state()
        return state._replace(
            paths=aligned(self.n, dates if self.recipe.drifting else 0),
            log_variance=aligned(size, dates),
            volatility=aligned(size, len(law.COLUMNS)),
            dependence=aligned(size, self.recipe.form.dependence_width(size)),
        )
