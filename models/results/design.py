"""A builder's design in the description of its result, written and read."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..calendars import CALENDAR
from ..components.volatility import Law
from ..data.aggregates import Aggregate
from ..data.design import Design
from ..forms import FORMS, Form
from ..kinds import Floats
from .description import FORMAT, data_groups


def design_groups(description: xr.Dataset) -> dict[str, xr.Dataset]:
    """The groups of a builder's result that hold no draws."""
    return data_groups(description, [name for name in ("y", "aggregate") if name in description])


def describe_design(
    design: Design, law: Law, *, drifting: bool, initial_variance: float = 0.0, rounding: Floats | None = None
) -> xr.Dataset:
    """All that `design_of` needs, and the names of the form and the volatility."""
    arrays = {
        "y": (("time", "series"), design.y),
        "X": (("time", "column"), design.X),
        "x_center": ("column", design.x_center),
        "x_scale": ("column", design.x_scale),
        "y_center": ("series", design.y_center),
        "y_scale": ("series", design.y_scale),
        "equation_index": ("coefficient", design.equation_index),
        "column_index": ("coefficient", design.column_index),
        "rounding_variance": (
            ("time", "series"),
            np.zeros(design.y.shape) if rounding is None else rounding,
        ),
    }
    coords = {"column": np.array(design.columns), **design.coefficient_coords()}
    if design.aggregates:
        own = np.isin(np.arange(len(design.variables)), [one.variable for one in design.aggregates])
        arrays["aggregate"] = (("time", "series"), np.where(own, design.published, np.nan))
    if design.lags:
        arrays["presample"] = (("presample_time", "series"), design.presample)
        coords["presample_time"] = np.arange(-design.lags, 0)
    if design.own_lag_mean.any():
        arrays["prior_mean"] = ("coefficient", design.prior_mean)
    aggregates = {design.variables[own.variable]: (own.kind, own.period) for own in design.aggregates}
    optional = {"aggregates": json.dumps(aggregates) if aggregates else "", CALENDAR: design.calendar}
    return _dataset(design, arrays, coords).assign_attrs(
        {name: text for name, text in optional.items() if text},
        shrinkzoo_format=FORMAT,
        kind=design.kind,
        form=design.form,
        same_date=design.same_date,
        error_matrix=FORMS[design.form].error_matrix,
        lags=design.lags,
        n_dates=len(design.time),
        intercept=int(design.intercept),
        standardize=int(design.standardize),
        time_varying=int(drifting),
        initial_variance=initial_variance,
        **law.attributes(),
    )


def _dataset(design: Design, arrays: Mapping[str, object], coords: Mapping[str, object]) -> xr.Dataset:
    coords = {"time": design.time, "series": np.array(design.variables), **coords}
    # A copy, so that editing a result cannot change the model.
    dataset = xr.Dataset(arrays, coords).copy(deep=True)
    return dataset.isel(series=0, drop=True) if design.kind == "regression" else dataset


def design_of(constant: xr.Dataset, form: Form) -> Design:
    """Rebuild the design from the description, which must be in the fitted order."""
    time = constant.indexes["time"]

    def vector(name: str) -> Floats:
        return np.atleast_1d(constant[name].to_numpy())

    means = np.zeros(len(vector("y_scale")))
    if "prior_mean" in constant:
        means = np.bincount(vector("equation_index").astype(int), vector("prior_mean")).astype(float)
    variables = tuple(dict.fromkeys(map(str, constant["equation"].to_numpy())))
    aggregates = tuple(
        Aggregate(variables.index(name), kind, period, constant["aggregate"].sel(series=name).to_numpy())
        for name, (kind, period) in json.loads(constant.attrs.get("aggregates", "{}")).items()
    )
    return Design(
        kind=str(constant.attrs["kind"]),
        form=form.name,
        same_date=form.same_date,
        lags=int(constant.attrs["lags"]),
        intercept=bool(constant.attrs["intercept"]),
        standardize=bool(constant.attrs["standardize"]),
        time=time,
        variables=variables,
        columns=tuple(map(str, constant["column"].to_numpy())),
        y=constant["y"].transpose("time", ...).to_numpy().reshape(len(time), -1),
        X=constant["X"].transpose("time", "column").to_numpy(),
        y_center=vector("y_center"),
        y_scale=vector("y_scale"),
        x_center=vector("x_center"),
        x_scale=vector("x_scale"),
        own_lag_mean=means,
        aggregates=aggregates,
        calendar=str(constant.attrs.get(CALENDAR, "")),
    )
