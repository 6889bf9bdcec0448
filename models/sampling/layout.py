"""A recipe as the kernels' arrays."""

from typing import Any

import numpy as np

from ..builders.recipe import Recipe
from ..gibbs import callbacks, law
from ..gibbs.jit import INTERPRETED, address_of
from ..gibbs.record import Units
from ..gibbs.state import Data, IncrementPrior, Moves, State, aligned, make_steps, round_up, unit_steps
from ..kinds import Floats
from ..priors.scope import Parameter
from ..results.missing import POSITION
from .gap_layout import GapLayout
from .slots import Place, Slots

_PERSISTENT = 0.7  # An autocorrelation.


def _by_date(values: Any) -> Floats:
    """(T, k) as the kernels' (k, padded T)."""
    out = aligned(values.shape[1], round_up(len(values)))
    out[:, : len(values)] = values.T
    return out


def _any_persistent(series: Floats) -> bool:
    """Drift in such a series' coefficient is a rival to others' drift, and to the noise."""
    centred = np.nan_to_num(series - np.nanmean(series, axis=0))
    products, squares = np.sum(centred[1:] * centred[:-1], axis=0), np.sum(centred**2, axis=0)
    return bool(np.any(products > _PERSISTENT * squares))


def _scales(recipe: Recipe) -> tuple[int, tuple[float, ...]]:
    if recipe.errors is None:
        return 0, ()
    if INTERPRETED:
        raise RuntimeError("errors= needs compiled code, also after NUTS. Unset NUMBA_DISABLE_JIT.")
    function, constants = recipe.errors._kernel(recipe.design.time)
    return address_of(function, callbacks.SCALES), constants


class Layout(Slots):
    """Shared by all chains."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, design, latent = recipe, recipe.design, recipe.latent
        super().__init__(
            recipe.blocks, design.equation_index, recipe.drifting, latent.loadings if latent else None
        )
        self.n_dates = len(design.y)
        self.law = recipe.volatility._law
        self.gaps = GapLayout(design)
        volatility_priors = np.concatenate([note.priors() for note, _ in recipe.log_variances])
        self.n_variances, (address, constants) = len(volatility_priors), _scales(recipe)
        factors = [(0, 0), (0, self.n_variances - self.n_equations)]
        observed = _by_date(np.pad(~np.isnan(design.rough.y), factors, constant_values=True))
        self.data = Data(
            x=_by_date(design.rough.X_std),
            y=_by_date(np.nan_to_num(design.rough.y_std)),
            observed=observed,
            precision=observed,
            rounding=_by_date(np.pad(recipe.rounding / design.y_scale**2, factors)),
            first=np.concatenate([[0], np.cumsum(design.equation_sizes)]).astype(np.int64),
            n_dates=self.n_dates,
            n_common=int(design.n_common),
            drifting=recipe.drifting,
            persistent=_any_persistent(np.hstack([design.rough.X_std, design.rough.y_std])),
            step_variance=unit_steps(self.n_dates, recipe.initial_variance),
            increment_prior=recipe.increments._constants if recipe.increments else IncrementPrior(),
            volatility_priors=volatility_priors,
            draw_scales=address,
            tail_prior=np.array(constants, float),
            moves=Moves(),
        )
        self.units = Units(
            factor=design.units,
            center=design.centers,
            y_center=np.array(design.y_center),
            log_variance=2 * np.log(design.y_scale),
            first_lag=int(design.first_lag),
            own_lag_mean=np.array(design.own_lag_mean),
            carried=design.own_lag_mean * (design.same_date == "responses"),
        )
        series = np.arange(self.n_equations) if design.kind == "var" else 0
        for column, parameter in recipe.log_variance.by_column.items():
            offset = self.units.log_variance[series] if column == law.MEAN else 0.0
            self.places.append(Place(parameter, "volatility", (series, column), offset))
        for column, parameter in latent.log_variance.by_column.items() if latent else ():
            self.places.append(Place(parameter, "volatility", (slice(self.n_equations, None), column)))
        self.places += [Place(own, "dependence", where) for own, where in recipe.form_parameters.items()]
        if tails := recipe.tail_parameter:
            self.places.append(Place(tails, "tails", (series if tails.dims else 0, 0)))

    @property
    def parameters(self) -> list[Parameter]:
        """Every random variable of the graph that the kernels hold."""
        recipe = self.recipe
        own = [*recipe.form_parameters, *filter(None, [recipe.tail_parameter])]
        own += [Parameter(POSITION, POSITION, ("gap_direction",))] * bool(self.gaps.size)
        own += (
            [*recipe.latent.loadings.parameters, *recipe.latent.log_variance.parameters]
            if recipe.latent
            else []
        )
        return [*recipe.coefficients.parameters, *recipe.log_variance.parameters, *own]

    def empty_state(self) -> State:
        size, dates = self.n_equations, round_up(self.n_dates)
        state = super().empty_state()
        return state._replace(
            paths=aligned(self.n, dates if self.recipe.drifting else 0),
            steps=make_steps(self.n, self.data.step_variance, bool(self.recipe.increments)),
            log_variance=aligned(self.n_variances, dates),
            volatility=aligned(self.n_variances, len(law.COLUMNS)),
            dependence=aligned(size, self.recipe.form.dependence_width(size)),
            tails=aligned(size, 1),
        )
