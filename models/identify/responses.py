"""Impulse responses and variance decompositions."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Literal

import numpy as np
import xarray as xr

from ..compat import Result
from ..forms.system import System
from ..kinds import Flags, Floats, Label, Seed
from ..predict.draws import Batch
from ..predict.identification import Identification
from ..predict.reduced_form import ChosenDates
from .dynamics import lag_slopes, propagate
from .request import Names, Request
from .sizes import checked_horizon


def impulse_responses(
    idata: Result,
    steps: int = 20,
    *,
    time: Label = None,
    variables: Names = None,
    shocks: Names = None,
    order: Sequence[str] | None = None,
    identification: Identification | None = None,
    scale: Literal["sd", "unit"] = "sd",
    cumulative: bool | Names = False,
    group: str = "posterior",
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Responses to identified shocks, with the parameters held at those of one date.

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
        All variables, in the order of recursive identification: none responds on impact to the shocks of
        those after it. By default the order of the data.
    identification : Signs, LongRun, Instrument, MaxShare or Generalized, optional
        By default the shocks are recursive, and named after the variables.
    scale : {"sd", "unit"}
        A shock of one standard deviation at that date, or one that moves its own variable by one unit
        on impact, which is the choice for comparing dates. Under `Signs`, that is the first variable with a
        sign on impact, and it moves by that sign.
    cumulative : bool, str or list of str
        Sum the responses of all or of these variables up to each horizon: the level of one in differences.
    group : {"posterior", "posterior_sparse"}
        The draws to use.
    random_seed : int or Generator, optional
        For the scheme. One number gives the same draws and rotations in every function that takes it.
    progressbar : bool
        Show the progress of a search for rotations.

    Returns
    -------
    xarray.DataArray
        (chain, draw[, time], horizon, variable, shock), in the user's units. The draws have equal weights,
        and the attribute ``effective_draws``. Where a scheme rejects some, the rest are resampled: the
        coordinate ``source_draw`` has each one's position among the fit's pooled draws, and the attribute
        ``acceptance_rate`` the share that passed. Both attributes are those of the worst date.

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
    steps, dates = checked_horizon(steps, "steps", 0), ChosenDates(idata, group, time)
    request = Request(dates, variables, shocks, identification, order, random_seed, progressbar)
    summed, units = request.summed(cumulative), [request.identifier.shocks[j] for j in request.shocks]
    if scale == "unit" and (loose := [shock.name for shock in units if shock.variable is None]):
        raise ValueError(f"scale='unit' needs a sign on impact for the shock {loose[0]!r}.")

    def compute(batch: Batch, system: System, impact: Floats) -> Floats:
        if scale == "unit":
            sizes = [shock.sign * impact[:, shock.variable, j] for j, shock in enumerate(units)]
            impact = impact / np.stack(sizes, axis=1)[:, None]
        responses = islice(propagate(lag_slopes(batch, system), impact, summed), steps + 1)
        return np.stack([response[:, request.variables] for response in responses], axis=1)

    responses = request.answer(np.arange(steps + 1), steps, "responses", compute)
    return responses.rename("response").assign_attrs(scale=scale)


def variance_decomposition(
    idata: Result,
    steps: int = 20,
    *,
    time: Label = None,
    variables: Names = None,
    shocks: Names = None,
    order: Sequence[str] | None = None,
    identification: Identification | None = None,
    cumulative: bool | Names = False,
    group: str = "posterior",
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Each shock's share of the forecast error variance, with the parameters held at those of one date.

    Parameters
    ----------
    idata, time, variables, shocks, order, identification, cumulative, group, random_seed, progressbar
        As in `impulse_responses`.
    steps : int
        The last horizon; the first is 1.

    Returns
    -------
    xarray.DataArray
        (chain, draw[, time], horizon, variable, shock). The shares of all shocks sum to one, those that
        are not identified included, unless they are `Generalized`.

    Warns
    -----
    UserWarning
        If explosive draws decide the 90% band or the mean at the last horizon, at any of the dates.

    Examples
    --------
    >>> models.variance_decomposition(idata, 20).sel(horizon=20).mean(["chain", "draw"])
    """
    steps, dates = checked_horizon(steps, "steps", 1), ChosenDates(idata, group, time)
    request = Request(dates, variables, shocks, identification, order, random_seed, progressbar)
    return variance_shares(request, range(1, steps + 1), request.summed(cumulative))


def variance_shares(request: Request, horizons: range, summed: Flags | bool = False) -> xr.DataArray:
    """At consecutive horizons."""

    def shares(batch: Batch, system: System, impact: Floats) -> Iterator[Floats]:
        variance = np.zeros(1)
        both, count = np.concatenate([impact, system.impact], axis=2), impact.shape[2]
        for response in propagate(lag_slopes(batch, system), both, summed):
            variance = variance + response[:, request.variables] ** 2
            # An instrument's shock has an estimated size, with which it could explain more than everything.
            yield np.minimum(variance[..., :count] / variance[..., count:].sum(axis=2, keepdims=True), 1)

    def compute(batch: Batch, system: System, impact: Floats) -> Floats:
        return np.stack(list(islice(shares(batch, system, impact), horizons[0] - 1, horizons[-1])), axis=1)

    steps = horizons[-1] if horizons[-1] > 1 else 0
    return request.answer(np.array(horizons), steps, "variance shares", compute).rename("share")
