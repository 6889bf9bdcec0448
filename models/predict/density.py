"""The log score of outcomes after the sample."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..compat import Result
from ..data.inputs import as_table, check_finite
from ..kinds import Seed, Table
from ..periods import describe
from .arguments import choose, future_exog, future_rows
from .draws import Draws
from .growth import BAND, forecast_remedy, warn_of_explosion
from .mixture import predictive_mixture


def log_predictive_density(
    idata: Result,
    observed: Table,
    *,
    variables: str | Sequence[str] | None = None,
    exog: Table = None,
    group: str = "posterior",
    drop_explosive: bool = False,
    random_seed: Seed = None,
) -> xr.Dataset:
    """Score outcomes after the sample by the log of their predictive density.

    The density is averaged over the posterior draws and over the future coefficients, volatilities and error
    scales. An outcome far in the tail, such as 2020Q2, takes some seconds longer. Each row is scored on its
    own, given the fitted sample alone.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`.
    observed : DataFrame, Series or array
        The outcomes 1, 2, ... periods ahead. Rows of the sample are skipped, as in `forecast`'s ``exog``.
        A missing outcome has a missing score. A series in the builder's ``aggregate=`` is given as it is
        published.
    variables : str or list of str, optional
        The variables to score, and to take jointly. By default all.
    exog, group, drop_explosive, random_seed
        As in `forecast`.

    Returns
    -------
    xarray.Dataset
        ``marginal`` (time[, variable]) and ``joint`` (time), in the user's units, with the coordinate
        ``horizon``.

    Warns
    -----
    AccuracyWarning
        If explosive draws decide the 90% band of the last row's distribution.

    Examples
    --------
    >>> idata = models.sample(models.tvp_var(data[:-4], lags=2))
    >>> models.log_predictive_density(idata, data[-4:])["joint"]
    """
    draws = Draws(idata, group)
    design = draws.design
    chosen = choose(variables, design.variables, "variables")
    names = [design.variables[i] for i in chosen]
    if design.kind == "regression" and len(columns := as_table(observed, "observed", "y").names) == 1:
        names = list(columns)
    table = future_rows(design, observed, "observed", names, "y", design.published[:, chosen])
    check_finite(table, allow_missing=True)
    for own in (own for own in design.aggregates if own.variable in chosen):
        rows = np.flatnonzero(~np.isnan(table.values[:, chosen.index(own.variable)]))
        if len(early := rows[~own.is_due(draws.last + 1 + rows)]):
            raise ValueError(
                f"observed has {design.variables[own.variable]!r} at {describe(table.dates, early[0])}, "
                "where none of its periods ends. Date its figures as in the data."
            )
    steps = len(table.time)
    if not steps:
        raise ValueError(
            f"observed has no rows after the sample, which ends at {describe(design.dates, -1)}."
        )
    horizons = range(1, steps + 1)
    regressors, rng = future_exog(design, exog, steps), np.random.default_rng(random_seed)
    mixture = predictive_mixture(draws, table.values, horizons, chosen, regressors, rng, drop_explosive)
    # A few wild draws can decide a mean, but take no more than their share from a density.
    effect = BAND * (mixture.explosive[-1] == BAND)
    fitted = [design.variables[i] for i in chosen]
    warn_of_explosion(effect, fitted, f"At step {steps}, the densities", forecast_remedy(drop_explosive))
    time = table.time if table.time.dtype.kind == "M" else design.future_time(steps)
    density = xr.Dataset(
        {
            "marginal": (("time", "variable"), mixture.log_density),
            "joint": ("time", mixture.joint_log_density),
        },
        {"time": time, "horizon": ("time", np.array(horizons)), "variable": np.array(names)},
    )
    return density.isel(variable=0, drop=True) if design.kind == "regression" else density
