"""Simulated predictive paths."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ..compat import Result
from ..data.transformations import Transformation
from ..kinds import Flags, Floats, Rng, Seed, Table
from ..results.components import is_own
from .arguments import check_memory, future_exog, whole_number
from .components import continue_components
from .conditional import Conditioning, Unconditioned
from .conditions import Condition, Restriction, read_conditions
from .draws import Draws
from .explosive import explosive_share, stable_rows
from .growth import BAND, Growth, forecast_remedy, warn_of_explosion
from .identification import Identification, selected_last
from .imputed import continued_levels, future_figures
from .scenarios import Drivers
from .spread import warn_if_breaks_decide_means, warn_if_too_wide, warn_if_unprecedented
from .unpublished import nowcasts


def forecast(
    idata: Result,
    steps: int,
    *,
    exog: Table = None,
    conditions: Condition | Table = None,
    identification: Identification | None = None,
    shocks: str | Sequence[str] | None = None,
    group: str = "posterior",
    levels: Table = None,
    transformations: Mapping[str, int | str | tuple[int | str, float]] | None = None,
    drop_explosive: bool = False,
    sweeps: int = 512,
    progressbar: bool = True,
    random_seed: Seed = None,
) -> xr.Dataset:
    """Simulate one future path for each draw, with coefficients and volatilities still moving.

    Where a VAR's last values are missing, each path starts from its own draw of them.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`.
    steps : int
        Number of periods after the last fitted date.
    exog : DataFrame or array, optional
        Future values of the regressors of a regression, or of a VAR's ``exog``. The table may begin
        earlier: the future is found by its dates or, without dates, after the fitted rows.
    conditions : DataFrame, Condition or a list of these, optional
        What the future is to be. A table has dates by variables, and NaN where they are free; rows without
        dates are steps. A `Condition` may be soft, or on a level, a mean or a sum. All hold jointly, and all
        shocks help to meet them. As new data would, they also inform the coefficients, the volatilities and
        the missing values at the end of the sample.
    identification : Signs, LongRun, Instrument or MaxShare, optional
        What the ``shocks`` are: by default recursive ones. The forecast takes the draws and impacts that
        `impulse_responses` has at the last date. Without conditions, that gives a scenario's baseline.
    shocks : str or list of str, optional
        These alone meet the conditions. The other shocks, the parameters and the missing values are as they
        would be without conditions.
    group : {"posterior", "posterior_sparse"}
        The draws to forecast from.
    levels : DataFrame, optional
        The untransformed series, up to the last fitted date at least. The result then has ``level``
        beside ``y``. How each column was transformed is recognised from the data, and so is its
        variable if the names differ.
    transformations : dict, optional
        For series that cannot be recognised because they were rounded: a FRED code from 1 to 7 or
        ``"growth"``, alone or with a factor, as in ``{"GDPC1": (5, 400)}``.
    drop_explosive : bool
        Leave out draws with a root outside the unit circle at the last date, and pool the rest into
        one chain.
    sweeps : int
        Under conditions, the most Metropolis steps in which the draws and their future volatilities and
        coefficients adapt to them. If the draws must be smoothed, the count starts again.
    progressbar : bool
        Show the progress of those steps, and of a search for rotations.
    random_seed : int or Generator, optional
        Calls with one seed share their random numbers, so scenarios differ by ``exog`` or the conditions.

    Returns
    -------
    xarray.Dataset
        ``y`` (chain, draw, time[, variable]) in the user's units and, on request, ``level``, which is
        NaN for variables that ``levels`` lacks. For a VAR with ``aggregate=``, ``aggregate`` holds those
        series' figures at the dates that end a period. The attribute ``explosive_share`` is measured on
        ``explosive_checked`` evenly spaced draws: all of them, except in large VARs.
        Conditions are listed along ``condition``, with ``condition_rank``, the share of unconditional
        forecasts below each. The attribute ``plausibility`` is the chance of shocks at least as large as
        they need together. ``source_draw`` is each path's position among the fit's pooled draws,
        ``effective_draws`` the effective number of those, and ``smoothed`` is 1 if they were too few by
        themselves. ``missing`` holds a VAR's missing values given the conditions.
        For a VAR with missing values, ``nowcast`` and ``nowcast_level`` hold those that each path continues,
        as they would be published, along the dim ``unpublished``.
        For a model of your own: its variables with the paths and log variances on the next dates, which
        ``pm.sample_posterior_predictive`` turns into predictions after ``pm.set_data``.

    Warns
    -----
    AccuracyWarning
        If explosive draws or huge future breaks decide the 90% band or the mean at the last step, or if that
        band is over ten times the widest move in the sample. Also if a VAR ends on a move five times any
        earlier one, and if conditions are implausible or leave few effective draws.

    Examples
    --------
    >>> paths = models.forecast(idata, steps=8, group="posterior_sparse", random_seed=1)
    >>> paths["y"].quantile([0.05, 0.5, 0.95], ["chain", "draw"])
    """
    if is_own(idata):
        given = (exog, conditions, identification, shocks, levels, transformations)
        if drop_explosive or any(one is not None for one in given):
            raise ValueError(
                "exog, conditions, identification, shocks, levels, transformations and drop_explosive are "
                "for the builders' models. Give your own its future regressors with pm.set_data."
            )
        rng = np.random.default_rng(random_seed)
        return continue_components(idata, whole_number(steps, "steps"), group, rng)
    draws, steps, sweeps = Draws(idata, group), whole_number(steps, "steps"), whole_number(sweeps, "sweeps")
    check_memory((draws.count, steps, len(draws.design.variables)), "Ask for fewer steps.")
    regressors = future_exog(draws.design, exog, steps)

    def read(own: Draws) -> list[Restriction]:
        undone = continued_levels(own, levels, transformations)
        return [] if conditions is None else read_conditions(own, conditions, steps, undone)

    attrs: dict[str, object] = {}
    restrictions, drivers = read(draws), None
    if identification is not None or shocks is not None:
        drivers = Drivers(draws, identification, shocks, restrictions, random_seed)
        draws, attrs = selected_last(drivers.identifier, progressbar)
    stable, rng = stable_rows(draws) if drop_explosive else None, np.random.default_rng(random_seed)
    source = Unconditioned(draws, regressors, stable)
    if restrictions:
        source = Conditioning(draws, read, regressors, drivers, stable, sweeps, progressbar, rng)
    draws, y = source.draws, _simulate(source, steps, rng)
    paths = source.annotate(_labelled(draws, y, continued_levels(draws, levels, transformations)))
    if "acceptance_rate" in attrs or source.resamples:
        paths = paths.assign_coords(source_draw=(("chain", "draw"), draws.source.reshape(draws.shape)))
    paths, share, checked = _stable_paths(paths, draws, source.stable)
    return source.report(paths).assign_attrs(
        attrs, group=group, explosive_share=share, explosive_checked=checked
    )


def _simulate(source: Unconditioned, steps: int, rng: Rng) -> Floats:
    """The paths (S, steps, M). Warns of what makes their last step unreliable."""
    draws, names = source.draws, source.draws.design.variables
    y, error_sizes = np.empty((draws.count, steps, len(names))), np.empty((draws.count, len(names)))
    growth = Growth(draws, steps, range(len(names)))
    for future in source.futures(rng):
        for step, (_, values) in enumerate(future.run(growth.watch(future), noise=True)):
            y[future.batch.rows, step] = future.center + values
        error_sizes[future.batch.rows] = future.latest.error_sizes()

    kept = slice(None) if source.stable is None else source.stable
    effect = growth.effect(y[kept, -1:], steps, kept)
    effect = effect * ~warn_if_breaks_decide_means(draws, y[kept, -1], steps, effect == BAND)
    remedy = forecast_remedy(dropping=source.stable is not None)
    warn_of_explosion(effect, names, f"At step {steps}, the forecasts", remedy)
    warn_if_too_wide(draws, y[kept, -1], error_sizes[kept], steps, effect == BAND)
    warn_if_unprecedented(draws)
    return y


def _labelled(draws: Draws, y: Floats, undone: Mapping[int, Transformation]) -> xr.Dataset:
    """The paths with their aggregates, their levels and the nowcasts that they continue."""
    design, arrays = draws.design, {"y": y}
    if design.aggregates:
        arrays["aggregate"] = future_figures(draws, y)
    if undone:
        arrays["level"] = np.full(y.shape, np.nan)
        for i, transformation in undone.items():
            arrays["level"][..., i] = transformation.undo(y[..., i])
    time = design.future_time(y.shape[1])
    labelled = {name: draws.label(own, time=time, variable=design.variables) for name, own in arrays.items()}
    return xr.Dataset(labelled).merge(nowcasts(draws, undone))


def _stable_paths(paths: xr.Dataset, draws: Draws, stable: Flags | None) -> tuple[xr.Dataset, float, int]:
    """Any `stable` paths as one chain, the share of explosive draws, and the number of draws checked."""
    if stable is None:
        return paths, *explosive_share(draws)
    chains, numbers = np.nonzero(stable.reshape(draws.shape))
    paths = paths.isel(chain=xr.Variable("pooled", chains), draw=xr.Variable("pooled", numbers))
    paths = paths.drop_vars(["chain", "draw"]).rename_dims(pooled="draw").transpose("draw", ...)
    paths = paths.assign_coords(draw=np.arange(stable.sum())).expand_dims(chain=[0])
    return paths, float(1 - stable.mean()), draws.count
