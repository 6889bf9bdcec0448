"""The VAR of Hauzenberger, Huber and Onorante (2021), section 4."""

import numpy as np
import xarray as xr

from ..checks import check_flag
from .parts import check_counts, check_share, constant_var

_SCALES = {3: 0.3, 10: 0.2, 30: 0.1}
_ATTEMPTS = 1_000


def sparse_var(
    variables: int = 10,
    dates: int = 240,
    *,
    sparsity: float = 0.9,
    lags: int = 5,
    scale: float | None = None,
    sparse_own_lags: bool = False,
    random_seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Simulate a stable VAR with sparse lag matrices and a sparse Cholesky factor.

    The coefficients at lag l are N(0, (scale / l)^2), plus 0.25 on own first lags, and are drawn again
    until the VAR is stable. The intercepts are zero. The covariance's Cholesky factor has 0.5 on its
    diagonal and N(0, scale^2) below, and its rows are then rescaled to give every error a variance of 0.25.

    Parameters
    ----------
    variables : int, default 10
    dates : int, default 240
        Number of rows returned, after a burn-in.
    sparsity : float, default 0.9
        The probability that an element off the diagonal of a lag matrix or of the factor is zero. The
        paper's dense, moderate and sparse designs have 0.1, 0.6 and 0.9.
    lags : int, default 5
    scale : float, optional
        By default the paper's 0.3, 0.2 or 0.1, for 3, 10 or 30 variables. Other sizes need a value.
    sparse_own_lags : bool, default False
        Let own lags after the first be zero too. The paper's text spares them, but the note to its Table 1
        counts zeros among all coefficients.
    random_seed : int or Generator, optional

    Returns
    -------
    xarray.Dataset
        The data ``y`` (time, variable), and the true ``lag_matrices``, ``intercept`` and ``covariance`` as
        `reduced_form` lays them out.

    Examples
    --------
    >>> truth = models.simulate.sparse_var(10, 240, sparsity=0.6, random_seed=1)
    >>> model = models.conjugate_var(truth["y"], lags=5)
    """
    check_counts(variables=variables, dates=dates, lags=lags)
    check_share(sparsity)
    check_flag(sparse_own_lags, "sparse_own_lags")
    scale = _SCALES.get(variables) if scale is None else scale
    if scale is None or not 0 <= scale < np.inf:
        raise ValueError(f"Give a scale of at least 0. The paper has one for {list(_SCALES)} variables only.")
    rng, identity = np.random.default_rng(random_seed), np.eye(variables)

    def sparse_normal(count: int) -> np.ndarray:
        shape = (count, variables, variables)
        spared = np.broadcast_to(identity == 1, shape).copy()
        spared[1:] &= not sparse_own_lags
        return np.where((rng.random(shape) >= sparsity) | spared, rng.normal(0, scale, shape), 0.0)

    companion = np.eye(lags * variables, k=-variables)
    for _ in range(_ATTEMPTS):
        matrices = sparse_normal(lags) / np.arange(1, lags + 1)[:, None, None]
        matrices[0] += 0.25 * identity
        companion[:variables] = np.concatenate(matrices, axis=1)
        if np.abs(np.linalg.eigvals(companion)).max() < 1:
            break
    else:
        raise ValueError(f"No stable VAR came of {_ATTEMPTS} attempts. Lower scale, or raise sparsity.")
    factor = np.tril(sparse_normal(1)[0], -1) + 0.5 * identity
    factor *= 0.5 / np.linalg.norm(factor, axis=1, keepdims=True)
    return constant_var(rng, matrices, factor, dates)
