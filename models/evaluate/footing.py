"""Leave-one-out scores can be compared only if they are of the same observations."""

import numpy as np
import pandas as pd

from ..results.reader import Footing

_LAGS = "A VAR with p lags loses its first p rows: to compare lags up to P, fit each to data[P - p :]."


def check_footing(pair: dict[str, Footing]) -> None:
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
