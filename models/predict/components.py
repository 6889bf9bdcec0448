"""Continue the paths and log variances of a user's model."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result, get_group
from ..components.volatility import LAWS
from ..gibbs.jit import Floats, Rng
from ..notices import warn
from ..periods import check_order, future
from ..results.components import Description, comparable_dates, descriptions, draws_of, fitted_dates
from .arguments import check_memory


def _future_dates(time: pd.Index, dim: str, steps: int) -> pd.Index:
    if isinstance(time, pd.PeriodIndex):
        check_order(time.to_timestamp(), f"The dim {dim!r}")
        return pd.period_range(time[-1] + 1, periods=steps, name=dim)
    if not isinstance(time, pd.DatetimeIndex) and time.dtype.kind not in "iuf":
        return pd.RangeIndex(len(time), len(time) + steps, name=dim)  # Labels such as strings have no next.
    check_order(time, f"The dim {dim!r}")
    return future(time, steps).rename(dim)


class _Component:
    """Its arrays are (chain, draw, time, ...), with a time axis of length 1 for a parameter."""

    def __init__(self, idata: Result, group: str, about: Description) -> None:
        self.idata, self.group, self.about = idata, group, about
        self.dims = ("chain", "draw", *about.dims)

    def read(self, name: str | None) -> Floats:
        draws = draws_of(self.idata, self.group, str(name), self.about.time)
        draws = draws if self.about.time in draws.dims else draws.expand_dims(self.about.time)
        return draws.transpose(*self.dims).to_numpy()

    def paths(self, steps: int, rng: Rng) -> tuple[Floats, Floats]:
        """With the innovations from which the graph makes them: the first carries the past."""
        about, past = self.about, self.read(self.about.innovations)
        first = np.sqrt(1 + about.initial_variance)
        innovations = rng.standard_normal((*past.shape[:2], steps, *past.shape[3:]))
        innovations[:, :, 0] += past.sum(axis=2) + (first - 1) * past[:, :, 0]
        paths = self.read(about.level) + self.read(about.drift) * innovations.cumsum(axis=2)
        innovations[:, :, 0] /= first
        return paths, innovations

    def log_variances(self, steps: int, rng: Rng) -> tuple[Floats, Floats | None]:
        law, names = LAWS[str(self.about.law)], self.about.parameters or {}
        parameters = {key: self.read(name) for key, name in names.items()}
        path = [self.read(self.about.name)[:, :, -1:]]
        for _ in range(steps):
            path.append(law.advance(parameters.__getitem__, path[-1], rng))
        h = np.concatenate(path[1:], axis=2)
        if not law.changes:
            return h, None
        mean, persistence, scale = law.dynamics(parameters.__getitem__)
        first = (h[:, :, :1] - mean) * (np.sqrt(1 - persistence**2) if law.stationary else 1.0)
        later = h[:, :, 1:] - mean - persistence * (h[:, :, :-1] - mean)
        return h, np.concatenate([first, later], axis=2) / scale


def continue_components(idata: Result, steps: int, group: str, rng: Rng) -> xr.Dataset:
    """Draws of the model's variables on the next dates, for ``pm.sample_posterior_predictive``."""
    draws, attrs = get_group(idata, group), get_group(idata, "constant_data").attrs
    dated = [about for about in descriptions(idata) if about.time]
    if not dated:
        raise ValueError(
            "The model has no path or volatility to continue. Give it new data with pm.set_data, and pass "
            "the result to pm.sample_posterior_predictive."
        )
    dims = dict.fromkeys(str(about.time) for about in dated)
    dates = {dim: _future_dates(fitted_dates(idata, dim), dim, steps) for dim in dims}
    others = set(json.loads(attrs["other_variables"])) - set(json.loads(attrs["missing_responses"]))
    if lost := [name for name in sorted(others) if name in draws and set(dims) & set(draws[name].dims)]:
        warn(
            f"The forecast leaves out {lost}, which lie on the dates and are not our components. PyMC would "
            "draw them from their prior, as if no date had passed: add their future values yourself."
        )
    rows = [f"{about.name}_row" for about in descriptions(idata)]
    stale = [name for about in descriptions(idata) for name in about.dependents or ()]
    stale += [f"{part}_norm" for about in descriptions(idata) for part in (about.level, about.drift)]
    out = (
        draws.drop_dims([*dims, *rows], errors="ignore")
        .drop_vars(stale, errors="ignore")
        .assign_coords(dates)
    )
    for about in dated:
        component = _Component(idata, group, about)
        check_memory((2, *component.read(about.name)[:, :, 0].shape, steps), "Ask for fewer steps.")
        values, innovations = (component.log_variances if about.law else component.paths)(steps, rng)
        out[about.name] = (component.dims, values)
        if innovations is not None:
            out[about.innovations] = (component.dims, innovations)
    return comparable_dates(out).drop_attrs(deep=False).assign_attrs(group=group)
