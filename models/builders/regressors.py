"""A regression's regressors as the ``pm.Data`` named X, which ``pm.set_data`` replaces for predictions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.sharedvalue import SharedVariable

from ..data import Design
from ..data.inputs import as_dates, as_frame, as_table, check_finite, with_columns
from ..data.matching import matching_rows
from ..forms.gibbs_form import IS_OBSERVED, OBSERVED_TIME
from ..kinds import Flags, Floats, Label, Table
from ..periods import describe
from ..spacing import stamps

X, COLUMN = "X", "X_column"


class RegressionModel(pm.Model):
    """PyMC would take new regressors by position. This model reads their columns and dates first."""

    def set_data(self, name: str, values: Table, coords: Mapping[str, Sequence[Label]] | None = None) -> None:
        if name != X:
            super().set_data(name, values, coords)
            return
        design = self._shrinkzoo.design
        frame, _ = as_frame(values, X)
        # Rows that are only predicted need not be in the order of time.
        table = with_columns(as_table(frame.reset_index(drop=True), X, "x"), design.exog_names, "x")
        check_finite(table)
        labels = pd.Index((coords or {}).get("time", frame.index))
        if len(labels) != len(frame):
            raise ValueError(f"X has {len(frame)} rows, but coords has {len(labels)} labels for 'time'.")
        if _are_fitted_dates(labels, design):
            _set_rows(self, table.values, design.time, _observed(design))
        elif isinstance(self.dim_lengths["time"], SharedVariable):
            _set_rows(self, table.values, stamps(labels), np.ones(len(labels), bool))
        else:
            raise ValueError(
                "This model's coefficients or error variance change over time, so pm.set_data takes X only "
                f"for the {len(design.time)} fitted dates, {describe(design.dates, 0)} to "
                f"{describe(design.dates, -1)}, in order. For later dates, use "
                "models.forecast(idata, steps, exog=X)."
            )


def has_regressors(design: Design) -> bool:
    """A VAR's exogenous regressors do not count: other values of those would change its lags too."""
    return design.kind == "regression" and bool(design.exog_names)


def add_regressors(design: Design) -> Design:
    """Add X to the model in context. Returns the design with that tensor for its columns."""
    names = design.exog_names
    pm.modelcontext(None).add_coord(COLUMN, names, length=pt.constant(len(names), dtype="int64"))
    given = pm.Data(X, _regressors(design), dims=("time", COLUMN))
    ones = pt.ones((given.shape[0], int(design.intercept)))
    return replace(design, X=pt.concatenate([ones, given], axis=1))


def has_other_regressors(model: pm.Model, design: Design) -> bool:
    """Whether ``pm.set_data`` or ``pm.do`` has replaced those that the builder was given."""
    if not has_regressors(design) or not isinstance(data := model[X], SharedVariable):
        return False
    return not np.array_equal(data.get_value(borrow=True), _regressors(design).astype(data.dtype))


def with_fitted_regressors(model: pm.Model, design: Design) -> pm.Model:
    """The model itself, or a copy in which X is set back."""
    if has_other_regressors(model, design):
        model = model.copy()
        _set_rows(model, _regressors(design), design.time, _observed(design))
    return model


def saw_other_regressors(constant: xr.Dataset, design: Design) -> bool:
    """Whether the trace that has this ``constant_data`` was sampled after X had been replaced."""
    if X not in constant or COLUMN not in constant[X].dims:
        return False
    given = constant[X].reindex({"time": design.time, COLUMN: list(design.exog_names)})
    return not np.allclose(given.transpose("time", COLUMN), _regressors(design), rtol=1e-6, atol=0)


def _regressors(design: Design) -> Floats:
    return design.X[:, int(design.intercept) :].copy()


def _observed(design: Design) -> Flags:
    return ~np.isnan(design.y[:, 0])


def _are_fitted_dates(labels: pd.Index, design: Design) -> bool:
    """Rows that are numbered from zero, as an array's are, take the fitted dates if there are as many."""
    rows = pd.RangeIndex(len(design.time))
    if len(labels) != len(rows):
        return False
    try:
        return labels.equals(rows) or np.array_equal(
            matching_rows(as_dates(labels, X), design.dates, X), rows
        )
    except ValueError:  # They are no dates, are out of order, or have another frequency.
        return False


def _set_rows(model: pm.Model, values: Floats, time: pd.Index, observed: Flags) -> None:
    labels = time.to_numpy()
    pm.Model.set_data(model, X, values, {"time": labels})
    if IS_OBSERVED in model.named_vars:
        pm.Model.set_data(model, IS_OBSERVED, observed)
        model.set_dim(OBSERVED_TIME, int(observed.sum()), labels[observed])
