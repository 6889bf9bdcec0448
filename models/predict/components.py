"""Continue the paths and log variances of a user's model."""

import json
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result, get_group
from ..components.increments.law import PREFIX, StepScales, from_settings
from ..components.volatility import LAWS
from ..kinds import Floats, Rng
from ..notices import IncompleteWarning, warn
from ..periods import check_order
from ..results.components import Description, comparable_dates, descriptions, draws_of, fitted_dates
from ..results.description import get_description
from ..results.effects import ENTRY, ROW
from ..spacing import Dated, following
from .arguments import check_memory


def _future_dates(time: pd.Index, dim: str, steps: int) -> pd.Index:
    if time.inferred_type == "date":
        return pd.Index(_future_dates(pd.DatetimeIndex(time), dim, steps).date, name=dim)
    if not isinstance(time, Dated) and time.dtype.kind not in "iuf":
        return pd.RangeIndex(len(time), len(time) + steps, name=dim)  # Labels such as strings have no next.
    check_order(time, f"The dim {dim!r}")
    return following(time, steps).rename(dim)


class _Component:
    """Its arrays are (chain, draw, time, ...), with a time axis of length 1 for a parameter."""

    def __init__(self, idata: Result, group: str, about: Description) -> None:
        self.idata, self.group, self.about = idata, group, about
        self.dims = ("chain", "draw", *about.dims)

    def read(self, name: str | None) -> Floats:
        draws = draws_of(self.idata, self.group, str(name), self.about.time)
        draws = draws if self.about.time in draws.dims else draws.expand_dims(self.about.time)
        return draws.transpose(*self.dims).to_numpy()

    def paths(self, steps: int, rng: Rng) -> dict[str, Floats]:
        """With the variables from which the graph makes them: the first innovation carries the past."""
        about, law = self.about, from_settings(self.about.increments)
        names = {f"{PREFIX}_{key}": name for key, name in (about.parameters or {}).items()}
        fitted, past = {key: self.read(name) for key, name in names.items()}, self.read(about.innovations)
        innovations = rng.standard_normal((*past.shape[:2], steps, *past.shape[3:]))
        scales = np.empty((len(StepScales._fields), *innovations.shape))
        future = law.future(lambda key: fitted[key][:, :, -1], past[:, :, 0].shape, rng)
        for step, own in enumerate(islice(future, steps)):
            scales[0, :, :, step], scales[1, :, :, step] = own
        earlier, later = np.ones_like(past[:1, :1]) * law.psi(fitted.__getitem__), scales[0]
        earlier[:, :, 0] += about.initial_variance
        moves = np.sqrt(later) * innovations
        moves[:, :, 0] += np.sum(np.sqrt(earlier) * past, axis=2)
        innovations[:, :, 0] = moves[:, :, 0] / np.sqrt(later[:, :, 0] + about.initial_variance)
        paths = self.read(about.level) + self.read(about.drift) * moves.cumsum(axis=2)
        # The first stays only if the paths are positive, and so have two names.
        return {about.shown: np.abs(paths), about.name: paths, str(about.innovations): innovations} | dict(
            zip(names.values(), np.log(scales), strict=False)
        )

    def log_variances(self, steps: int, rng: Rng) -> dict[str, Floats]:
        law, names = LAWS[str(self.about.law)], self.about.parameters or {}
        parameters = {key: self.read(name) for key, name in names.items()}
        path = [self.read(self.about.name)[:, :, -1:]]
        for _ in range(steps):
            path.append(law.advance(parameters.__getitem__, path[-1], rng))
        h = np.concatenate(path[1:], axis=2)
        if not law.changes:
            return {self.about.name: h}
        dynamics = law.dynamics(parameters.__getitem__)
        return {self.about.name: h, str(self.about.innovations): dynamics.changes(h, axis=2) / dynamics.scale}


def continue_components(idata: Result, steps: int, group: str, rng: Rng) -> xr.Dataset:
    """Draws of the model's variables on the next dates, for ``pm.sample_posterior_predictive``."""
    draws, attrs = get_group(idata, group), get_description(idata).attrs
    dated = [about for about in descriptions(idata) if about.time]
    if not dated:
        raise ValueError(
            "The model has no path or volatility to continue. Give it new data with pm.set_data, and pass "
            "the result to pm.sample_posterior_predictive."
        )
    per_date = sum(draws[about.name].size // draws.sizes[str(about.time)] for about in dated)
    check_memory((2, per_date, steps), "Ask for fewer steps.")
    dims = dict.fromkeys(str(about.time) for about in dated)
    dates = {dim: _future_dates(fitted_dates(idata, dim), dim, steps) for dim in dims}
    others = set(json.loads(attrs["other_variables"])) - set(json.loads(attrs["missing_responses"]))
    if lost := [name for name in sorted(others) if name in draws and set(dims) & set(draws[name].dims)]:
        warn(
            IncompleteWarning,
            f"The forecast leaves out {lost}, which lie on the dates and are not our components. PyMC would "
            "draw them from their prior, as if no date had passed: add their future values yourself.",
        )
    rows = [ROW, ENTRY, *(f"{about.name}_row" for about in descriptions(idata))]
    stale = [name for about in descriptions(idata) for name in about.dependents or ()]
    stale += [f"{part}_norm" for about in descriptions(idata) for part in (about.level, about.drift)]
    out = (
        draws.drop_dims([*dims, *rows], errors="ignore")
        .drop_vars(stale, errors="ignore")
        .assign_coords(dates)
    )
    for about in dated:
        component = _Component(idata, group, about)
        for name, values in (component.log_variances if about.law else component.paths)(steps, rng).items():
            out[name] = (component.dims, values)
    return comparable_dates(out).drop_attrs(deep=False).assign_attrs(group=group)
