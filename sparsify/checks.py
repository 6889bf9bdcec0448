"""Checks of the arguments and of the draws."""

from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..models.kinds import Floats


def non_negative(value: object, name: str) -> float:
    """The value as a float. Unlike `models.checks.check_number`, this allows zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, got {value!r}.")
    return float(value)


def check_finite(values: Floats, name: str) -> None:
    """A comparison with NaN is false, so a NaN would come out as a zero."""
    if not np.isfinite(values).all():
        raise ValueError(f"{name} has missing or infinite values, which cannot be sparsified.")


def penalty_vector(penalty: ArrayLike, labels: pd.Index) -> Floats:
    """The penalty's scale for each coefficient. Labelled input is matched by label."""
    if np.ndim(penalty) == 0:
        scalar = penalty.item() if hasattr(penalty, "item") else penalty
        return np.full(len(labels), non_negative(scalar, "penalty"))
    if isinstance(penalty, xr.DataArray) and penalty.ndim == 1 and penalty.dims[0] in penalty.indexes:
        penalty = penalty.to_series()
    if isinstance(penalty, pd.Series):
        unmatched = labels.symmetric_difference(penalty.index, sort=False)
        if len(unmatched):
            raise ValueError(
                f"penalty needs one value for each coefficient; unmatched: {list(unmatched[:5])}."
            )
        penalty = penalty.loc[labels]
    values = np.array(penalty, dtype=float)
    if values.shape != (len(labels),):
        raise ValueError(f"penalty must be one number or {len(labels)} numbers, got shape {values.shape}.")
    for j in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
        raise ValueError(f"penalty must be finite and at least 0, but is {values[j]} for {labels[j]!r}.")
    return values
