"""A drifting VAR in the manner of Cadonna, Frühwirth-Schnatter and Knaus (2020), section 5.3."""

import numpy as np
import xarray as xr

from .parts import check_counts, check_scales, check_share, sparse_normal

_ATTEMPTS = 1_000
_PERSISTENCE, _VOLATILITY_SCALE = 0.9, 0.2


def sparse_tvp_var(
    variables: int = 7,
    dates: int = 200,
    *,
    sparsity: float = 0.9,
    scale: float = 0.2,
    drift_scale: float = 0.02,
    random_seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Simulate a VAR of one lag, with stochastic volatility and zero, constant or drifting coefficients.

    A coefficient is ``beta0 + sqrt_theta * s_t``, where the unit random walk ``s_t`` is N(0, 1) before the
    first date. All are drawn again until the VAR is stable at every date. The errors are independent, and
    their log variances are AR(1) with mean 0, persistence 0.9 and innovations of standard deviation 0.2.
    The paper gives the sizes and the shares of zeros; the other values are this function's own.

    Parameters
    ----------
    variables : int, default 7
    dates : int, default 200
    sparsity : float, default 0.9
        The share of zeros in ``beta0``, and in ``sqrt_theta``. The paper's two regimes have 0.3 and 0.9.
    scale, drift_scale : float, default 0.2 and 0.02
        The standard deviations of the other, normal, elements of ``beta0`` and of ``sqrt_theta``.
    random_seed : int or Generator, optional

    Returns
    -------
    xarray.Dataset
        The data ``y`` (time, variable), and the true ``beta`` (time, coefficient), ``beta0``,
        ``sqrt_theta`` and ``log_variance``, in the data's units and labelled as in a fit's posterior.

    Examples
    --------
    >>> truth = models.simulate.sparse_tvp_var(7, 200, sparsity=0.3, random_seed=1)
    >>> model = models.tvp_var(truth["y"], lags=1, form="reduced", initial_variance=1.0)
    """
    check_counts(variables=variables, dates=dates)
    check_share(sparsity)
    check_scales(scale=scale, drift_scale=drift_scale)
    rng, shape = np.random.default_rng(random_seed), (variables, variables + 1)
    for _ in range(_ATTEMPTS):
        beta0 = scale * sparse_normal(rng, shape, sparsity)
        sqrt_theta = drift_scale * sparse_normal(rng, shape, sparsity)
        beta = beta0 + sqrt_theta * rng.standard_normal((dates + 1, *shape)).cumsum(axis=0)[1:]
        if np.abs(np.linalg.eigvals(beta[:, :, 1:])).max() < 1:
            break
    else:
        raise ValueError(
            f"No stable VAR came of {_ATTEMPTS} attempts. Lower scale or drift_scale, or raise sparsity."
        )

    log_variance = _VOLATILITY_SCALE * rng.standard_normal((dates, variables))
    log_variance[0] /= np.sqrt(1 - _PERSISTENCE**2)
    for t in range(1, dates):
        log_variance[t] += _PERSISTENCE * log_variance[t - 1]
    y = beta[:, :, 0] + np.exp(log_variance / 2) * rng.standard_normal((dates, variables))
    for t in range(1, dates):
        y[t] += beta[t, :, 1:] @ y[t - 1]

    names = [f"y{j}" for j in range(variables)]
    columns = ["intercept", *(f"{name}.L1" for name in names)]
    return xr.Dataset(
        {
            "y": (("time", "variable"), y),
            "beta": (("time", "coefficient"), beta.reshape(dates, -1)),
            "beta0": ("coefficient", beta0.ravel()),
            "sqrt_theta": ("coefficient", sqrt_theta.ravel()),
            "log_variance": (("time", "variable"), log_variance),
        },
        {
            "time": np.arange(dates),
            "variable": names,
            "coefficient": [f"{name} ~ {column}" for name in names for column in columns],
        },
    )
