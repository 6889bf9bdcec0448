"""How much of each variable's forecast error comes from the others."""

import xarray as xr

from ..compat import Result
from ..kinds import Label
from ..predict.reduced_form import ChosenDates
from .generalized import Generalized
from .request import Request
from .responses import variance_shares
from .sizes import checked_horizon


def connectedness(
    idata: Result, steps: int = 10, *, time: Label = None, group: str = "posterior"
) -> xr.Dataset:
    """The spillovers of Diebold and Yilmaz (2012) for each draw, with the parameters held at those of a date.

    They are the variance shares of `Generalized` shocks, scaled to 100 for each variable, and do not depend
    on an order.

    Parameters
    ----------
    idata, time, group
        As in `impulse_responses`.
    steps : int
        The horizon of the forecast.

    Returns
    -------
    xarray.Dataset
        In percent, on (chain, draw[, time]): ``share`` (variable, source); its sums off the diagonal
        ``from_others`` and ``to_others`` (variable), and ``net``, the second less the first; and ``total``,
        the mean of either.

    Examples
    --------
    >>> models.plots.connectedness(models.connectedness(idata, steps=10, time="all"))
    """
    steps, dates = checked_horizon(steps, "steps", 1), ChosenDates(idata, group, time)
    request = Request(dates, None, None, Generalized(), order=None, random_seed=None, progressbar=False)
    shares = variance_shares(request, range(steps, steps + 1)).squeeze("horizon", drop=True)
    shares = shares.rename(shock="source")
    shares *= 100 / shares.sum("source")
    own = shares.sel(source=shares["variable"]).drop_vars("source")
    taken, given = 100 - own, shares.sum("variable").rename(source="variable") - own
    arrays = {"from_others": taken, "to_others": given, "net": given - taken, "total": taken.mean("variable")}
    return xr.Dataset({"share": shares, **arrays}, attrs={"steps": steps, **shares.attrs})
