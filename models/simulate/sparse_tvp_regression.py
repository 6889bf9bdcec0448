"""The drifting regression of Huber, Koop and Onorante (2019), section 4."""

import numpy as np
import xarray as xr

from .parts import check_counts, check_scales, check_share, sparse_normal


def sparse_tvp_regression(
    regressors: int = 15,
    dates: int = 250,
    *,
    sparsity: float = 0.9,
    scale: float = 0.1,
    error_scale: float = 0.1,
    random_seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Simulate a regression whose coefficients are zero, constant or random walks.

    The regressors are uniform on (-1, 1), and there is no intercept. A coefficient is
    ``beta0 + sqrt_theta * s_t``, where the unit random walk ``s_t`` is zero before the first date.

    Parameters
    ----------
    regressors : int, default 15
    dates : int, default 250
    sparsity : float, default 0.9
        The share of zeros in ``beta0`` and ``sqrt_theta`` together, to the nearest whole number of them.
        The paper's dense, moderate and sparse designs have 0.3, 0.7 and 0.9.
    scale : float, default 0.1
        The other elements are N(0, scale^2).
    error_scale : float, default 0.1
        The errors' standard deviation.
    random_seed : int or Generator, optional

    Returns
    -------
    xarray.Dataset
        The data ``y`` (time) and ``X`` (time, coefficient), and the true ``beta`` (time, coefficient),
        ``beta0`` and ``sqrt_theta``, all in the data's units.

    Examples
    --------
    >>> truth = models.simulate.sparse_tvp_regression(15, 250, sparsity=0.7, random_seed=1)
    >>> model = models.tvp_regression(truth["y"], truth["X"], intercept=False)
    """
    check_counts(regressors=regressors, dates=dates)
    check_share(sparsity)
    check_scales(scale=scale, error_scale=error_scale)
    rng = np.random.default_rng(random_seed)
    beta0, sqrt_theta = scale * sparse_normal(rng, (2, regressors), sparsity)
    X = rng.uniform(-1, 1, (dates, regressors))
    beta = beta0 + sqrt_theta * rng.standard_normal(X.shape).cumsum(axis=0)
    return xr.Dataset(
        {
            "y": ("time", (X * beta).sum(axis=1) + error_scale * rng.standard_normal(dates)),
            "X": (("time", "coefficient"), X),
            "beta": (("time", "coefficient"), beta),
            "beta0": ("coefficient", beta0),
            "sqrt_theta": ("coefficient", sqrt_theta),
        },
        {"time": np.arange(dates), "coefficient": [f"x{j}" for j in range(regressors)]},
    )
