"""The adaptive penalty and its two solvers: one soft threshold (SAVS), or coordinate descent."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def check_number(value: Any, name: str) -> float:
    """A finite number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, got {value!r}.")
    return float(value)


def check_flags(**flags: Any) -> None:
    """Refuse anything but True and False, since a string such as "no" would count as True."""
    for name, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, got {value!r}.")


def check_finite(values: Floats, name: str) -> None:
    """A comparison with NaN is false, so a NaN would come out as a zero."""
    if not np.isfinite(values).all():
        raise ValueError(f"{name} has missing or infinite values, which cannot be sparsified.")


def penalty_vector(penalty: Any, labels: pd.Index) -> Floats:
    """The penalty's scale for each coefficient. Labelled input is matched by label."""
    if np.ndim(penalty) == 0:
        scalar = penalty.item() if hasattr(penalty, "item") else penalty
        return np.full(len(labels), check_number(scalar, "penalty"))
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


def adaptive_penalty(alpha: Floats, scale: Floats | float, exponent: float) -> Floats:
    """``scale / |alpha|^exponent``: infinite at a zero, unless the scale is zero too."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore", under="ignore"):
        return np.where(scale == 0, 0.0, scale / np.abs(alpha) ** exponent)


def soft_threshold(alpha: Floats, squared_norm: Floats, kappa: Floats) -> Floats:
    """SAVS (Ray and Bhattacharya, 2018): ``sign(alpha) max(|alpha| - kappa / squared_norm, 0)``."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        size = np.abs(alpha) - np.where(kappa == 0, 0.0, kappa / squared_norm)
    return np.where(size > 0, np.copysign(size, alpha), 0.0)


def solve(alpha: Floats, columns: Floats, weights: Floats, kappa: Floats, converge: bool) -> Floats:
    """Minimise ``sum_t w_t (z_t'(alpha - gamma))^2 / 2 + kappa'|gamma|`` over gamma, for each draw.

    Shapes: alpha and kappa (draws, K); columns (T, K) or (draws, T, K); weights (draws or 1, T or 1).
    Without ``converge`` each coefficient is solved for with the others held at alpha, which is SAVS.
    """
    if weights.shape[1] == 1:
        # A weight common to all dates moves into the penalty, and the draws can share one Gram matrix.
        with np.errstate(over="ignore"):
            weighted, kappa = columns, kappa / weights
    else:
        weighted = columns * weights[:, :, None]
    if not converge:
        return soft_threshold(alpha, np.einsum("...tk,...tk->...k", weighted, columns), kappa)

    from .lasso import descend  # Numba takes a second to import

    gram = (weighted.mT @ columns).reshape(-1, alpha.shape[1], alpha.shape[1])
    gradient = alpha @ gram[0] if len(gram) == 1 else (alpha[:, None] @ gram)[:, 0]
    # Starting the unpenalised coefficients at the draw keeps them there when the columns are collinear.
    gamma = np.where(kappa == 0, alpha, 0.0)
    if not descend(
        gram, np.einsum("dk,dk->d", alpha, gradient), gradient, np.ascontiguousarray(kappa), gamma
    ):
        raise RuntimeError("Coordinate descent did not converge. Raise penalty, or use converge=False.")
    return gamma
