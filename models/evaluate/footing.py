"""What a leave-one-out score is of. Scores can be compared only if that is the same."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..compat import Result, get_group
from ..kinds import Floats
from ..results.components import is_own
from ..results.data_groups import read_design

_LAGS = "A VAR with p lags loses its first p rows: to compare lags up to P, fit each to data[P - p :]."


class Footing(NamedTuple):
    variables: list[str] | None  # A user's model does not name them.
    labels: pd.Index
    outcomes: Floats  # Summed over the variables, whose order does not matter.


def footing_of(idata: Result) -> Footing:
    if not is_own(idata):
        design = read_design(idata)
        seen = ~np.isnan(design.y).all(axis=1)
        return Footing(sorted(design.variables), design.time[seen], np.nansum(design.y[seen], axis=1))
    data = get_group(idata, "observed_data")
    arrays = [data[name] for name in get_group(idata, "log_likelihood")]
    outcomes = np.concatenate([np.ravel(array) for array in arrays]).astype(float)
    by_date = len(arrays) == 1 and arrays[0].ndim == 1
    return Footing(
        None, arrays[0].get_index(arrays[0].dims[0]) if by_date else pd.RangeIndex(len(outcomes)), outcomes
    )


def check_footing(pair: dict[Any, Footing]) -> None:
    (a, one), (b, other) = pair.items()
    if one.variables and other.variables and len(one.variables) != len(other.variables):
        raise ValueError(
            f"{a!r} scores {one.variables} and {b!r} {other.variables}. Densities of different variables "
            "cannot be compared: use a backtest, and select the variables that they share."
        )
    dated = all(isinstance(footing.labels, pd.DatetimeIndex) for footing in pair.values())
    if len(one.labels) != len(other.labels) or (dated and not one.labels.equals(other.labels)):
        spans = (f"{name!r} {len(f.labels)} from {f.labels[0]} to {f.labels[-1]}" for name, f in pair.items())
        raise ValueError(f"The fits score different dates: {', and '.join(spans)}. {_LAGS}")
    if not np.allclose(one.outcomes, other.outcomes, rtol=1e-6, atol=1e-9 * np.abs(one.outcomes).max()):
        raise ValueError(
            f"{a!r} and {b!r} score different values: their variables, units, transformations or rows "
            f"differ. {'' if dated else _LAGS}".rstrip()
        )
