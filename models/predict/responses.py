"""Impulse responses and variance decompositions under recursive identification."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..compat import Result
from ..data.design import Floats
from ..forms.system import System
from ..periods import describe
from .arguments import choose, whole_number
from .growth import REFIT, Growth, warn_of_explosion
from .reduced_form import Dates

_ADVICE = "Ask for fewer dates or steps, or choose variables= and shocks=."

Names = str | Sequence[str] | None


def impulse_responses(
    idata: Result,
    steps: int = 20,
    *,
    time: Any = None,
    variables: Names = None,
    shocks: Names = None,
    order: Sequence[str] | None = None,
    scale: Literal["sd", "unit"] = "sd",
    group: str = "posterior",
) -> xr.DataArray:
    """Responses to recursively identified shocks, with the parameters held at those of one date.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample` for a VAR of any form.
    steps : int
        The last horizon; the first is 0, the impact.
    time : date, list of dates, slice or "all", optional
        As in `reduced_form`; by default the last date.
    variables, shocks : str or list of str, optional
        The responding variables and the shocks to keep. By default all.
    order : list of str, optional
        All variables, in the order of identification: none responds on impact to the shocks of those
        after it. By default the order of the data.
    scale : {"sd", "unit"}
        A shock of one standard deviation at that date, or one that moves its own variable by one unit
        on impact, which is the choice for comparing dates.
    group : {"posterior", "posterior_sparse"}
        The draws to use.

    Returns
    -------
    xarray.DataArray
        (chain, draw[, time], horizon, variable, shock), in the user's units.

    Warns
    -----
    UserWarning
        If explosive draws decide the 90% band or the mean at the last horizon, at any of the dates.

    Examples
    --------
    >>> responses = models.impulse_responses(idata, 20, time=["1981Q3", "2006Q1"], scale="unit")
    >>> responses.median(["chain", "draw"])
    """
    if scale not in ("sd", "unit"):
        raise ValueError(f"scale must be 'sd' or 'unit', got {scale!r}.")
    request = _Request(Dates(idata, group, time), variables, shocks, order)
    horizons = np.arange(whole_number(steps, "steps", 0) + 1)
    values = request.allocate(horizons)
    for place, system in request.dates.systems():
        impact = request.impact(system)
        if scale == "unit":
            impact = impact / np.diagonal(impact, axis1=1, axis2=2)[:, None, :]
        responses = request.propagate(system, impact[..., request.shocks])
        for horizon, response in zip(horizons, responses, strict=False):
            values[(*place, horizon)] = response
    warn_of_explosion(*request.explosion(values, horizons, "responses"))
    return request.label(values, horizons).rename("response").assign_attrs(scale=scale)


def variance_decomposition(
    idata: Result,
    steps: int = 20,
    *,
    time: Any = None,
    variables: Names = None,
    shocks: Names = None,
    order: Sequence[str] | None = None,
    group: str = "posterior",
) -> xr.DataArray:
    """Each shock's share of the forecast error variance, with the parameters held at those of one date.

    Parameters
    ----------
    idata, time, variables, shocks, order, group
        As in `impulse_responses`.
    steps : int
        The last horizon; the first is 1.

    Returns
    -------
    xarray.DataArray
        (chain, draw[, time], horizon, variable, shock). The shares of all shocks sum to one.

    Warns
    -----
    UserWarning
        If explosive draws decide the 90% band or the mean at the last horizon, at any of the dates.

    Examples
    --------
    >>> models.variance_decomposition(idata, 20).sel(horizon=20).mean(["chain", "draw"])
    """
    request = _Request(Dates(idata, group, time), variables, shocks, order)
    horizons = np.arange(1, whole_number(steps, "steps") + 1)
    values = request.allocate(horizons)
    for place, system in request.dates.systems():
        variance: Any = 0.0
        responses = request.propagate(system, request.impact(system))
        for horizon, response in zip(horizons, responses, strict=False):
            variance = variance + response**2
            values[(*place, horizon - 1)] = variance[..., request.shocks] / variance.sum(2, keepdims=True)
    warn_of_explosion(*request.explosion(values, horizons, "variance shares"))
    return request.label(values, horizons).rename("share")


class _Request:
    """The dates, variables, shocks and ordering that were asked for."""

    def __init__(self, dates: Dates, variables: Names, shocks: Names, order: Names) -> None:
        self.dates, self.names = dates, dates.design.variables
        self.variables = choose(variables, self.names, "variables")
        self.shocks = choose(shocks, self.names, "shocks")
        self.order = choose(order, self.names, "order")
        if absent := [name for i, name in enumerate(self.names) if i not in self.order]:
            raise ValueError(f"order must list every variable, but lacks {absent}.")

    def allocate(self, horizons: Any) -> Floats:
        return self.dates.allocate(len(horizons), len(self.variables), len(self.shocks), advice=_ADVICE)

    def impact(self, system: System) -> Floats:
        """The factor of the covariance that is triangular in the order of identification."""
        if self.order == sorted(self.order):
            return system.impact
        upper: Any = np.linalg.qr(system.impact[:, self.order].mT, mode="r")
        lower = upper.mT * np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, None, :]
        back = np.argsort(self.order)
        return lower[:, back][:, :, back]

    def propagate(self, system: System, impact: Floats) -> Iterator[Floats]:
        """The responses (S, variables, shocks) at horizons 0, 1, ..., without end."""
        slopes = system.reduced_slopes()[..., self.dates.draws.lag_columns]
        response = history = impact
        while True:
            yield response[:, self.variables]
            response = slopes[..., : history.shape[1]] @ history
            history = np.concatenate([response, history], axis=1)[:, : slopes.shape[2]]

    def explosion(self, values: Floats, horizons: Any, what: str) -> tuple[Floats, list[str], str, str]:
        """The arguments of `warn_of_explosion`, for the dates at which explosive draws decide the most."""
        draws, positions, steps = self.dates.draws, self.dates.positions, int(horizons[-1])
        effect = np.zeros((len(positions), len(self.variables)))
        # The impact, which is all that the first horizon holds, owes nothing to the lags.
        for k, position in enumerate(positions if len(horizons) > 1 else []):
            growth = Growth(draws, steps, self.variables, position=position, dates=len(positions))
            effect[k] = growth.effect(values[:, k], steps).max(axis=1)
        hit = np.flatnonzero(effect.max(axis=1) == effect.max())
        when = describe(draws.design.time, positions[hit[0]])
        if len(hit) > 1:
            when = f"{len(hit)} dates from {when} to {describe(draws.design.time, positions[hit[-1]])}"
        names = [self.names[i] for i in self.variables]
        subject = f"At horizon {steps}, with the parameters of {when}, the {what}"
        remedy = f"ask for fewer steps{' or other dates' * draws.time_varying}, or {REFIT}"
        return effect.max(axis=0), names, subject, remedy

    def label(self, values: Floats, horizons: Any) -> xr.DataArray:
        names = np.array(self.names)
        return self.dates.label(
            values, horizon=horizons, variable=names[self.variables], shock=names[self.shocks]
        )
