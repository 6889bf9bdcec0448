"""What the simulators share."""

from numbers import Integral, Real

import numpy as np
import xarray as xr

_BURN_IN = 500


def check_counts(**counts: int) -> None:
    for name, count in counts.items():
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
            raise ValueError(f"{name} must be a whole number of at least 1, got {count!r}.")


def check_share(sparsity: float) -> None:
    if not isinstance(sparsity, Real) or not 0 <= sparsity <= 1:
        raise ValueError(f"sparsity must be a probability, got {sparsity!r}.")


def check_scales(**scales: float) -> None:
    for name, scale in scales.items():
        if not isinstance(scale, Real) or not 0 <= scale < np.inf:
            raise ValueError(f"{name} must be a finite number of at least 0, got {scale!r}.")


def sparse_normal(rng: np.random.Generator, shape: tuple[int, ...], sparsity: float) -> np.ndarray:
    """Standard normals, of which the share `sparsity`, chosen at random, is zero."""
    values = rng.standard_normal(shape)
    values.flat[rng.permutation(values.size)[: round(sparsity * values.size)]] = 0.0
    return values


def constant_var(
    rng: np.random.Generator, matrices: np.ndarray, factor: np.ndarray, dates: int
) -> xr.Dataset:
    """Run a VAR of these lag matrices and this Cholesky factor, and label it as `reduced_form` does."""
    lags, variables, _ = matrices.shape
    stacked = np.concatenate(matrices, axis=1)
    y = rng.standard_normal((lags + _BURN_IN + dates, variables)) @ factor.T
    for t in range(lags, len(y)):
        y[t] += stacked @ y[t - lags : t][::-1].ravel()
    names = [f"y{j}" for j in range(variables)]
    return xr.Dataset(
        {
            "y": (("time", "variable"), y[-dates:]),
            "lag_matrices": (("lag", "variable", "variable_2"), matrices),
            "intercept": ("variable", np.zeros(variables)),
            "covariance": (("variable", "variable_2"), factor @ factor.T),
        },
        {"time": np.arange(dates), "lag": np.arange(1, lags + 1), "variable": names, "variable_2": names},
    )
