"""The three VARs of Follett and Yu (2017), section 4."""

import numpy as np
import xarray as xr

from .parts import check_counts, constant_var

# The weights, means and standard deviations of the normals that a coefficient comes from.
_MIXTURES = {
    "sparse": ((0.5, 0.5), (0.0, 0.0), (0.0, 0.3)),
    "dense": ((1.0,), (0.0,), (0.15,)),
    "strong": ((0.8, 0.1, 0.1), (0.0, 0.5, -0.5), (0.15, 0.05, 0.05)),
}
_ERROR_VARIANCE = 0.1
_PASSES = 10


def _stable_coefficients(rng: np.random.Generator, design: str, variables: int, lags: int) -> np.ndarray:
    """Metropolis steps on the mixture given stability, which is too rare to wait for by rejection."""
    weights, means, scales = map(np.array, _MIXTURES[design])
    companion = np.eye(lags * variables, k=-variables)
    coefficients = companion[:variables].reshape(-1)
    for _ in range(_PASSES):
        for j in rng.permutation(coefficients.size):
            component, old = rng.choice(len(weights), p=weights), coefficients[j]
            coefficients[j] = rng.normal(means[component], scales[component])
            if np.abs(np.linalg.eigvals(companion)).max() >= 1:
                coefficients[j] = old
    return companion[:variables]


def mixture_var(
    variables: int = 8,
    dates: int = 200,
    *,
    design: str = "sparse",
    lags: int = 4,
    random_seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Simulate a stable VAR whose coefficients come from a mixture of normals.

    The intercepts are zero, and the errors are independent with variance 0.1. At the paper's size nearly
    every draw of its first and third designs is explosive. So, from zero, each coefficient is drawn again
    ten times, and a new value is kept only if the VAR stays stable. Large values are then somewhat rarer
    than in the mixture, and now and then a coefficient never leaves zero.

    Parameters
    ----------
    variables : int, default 8
    dates : int, default 200
        Number of rows returned, after a burn-in.
    design : {"sparse", "dense", "strong"}
        The paper's simulations 1 to 3. A coefficient is zero or N(0, 0.3^2), with equal probabilities; or
        N(0, 0.15^2); or that with probability 0.8, and otherwise N(0.5, 0.05^2) with a random sign.
    lags : int, default 4
    random_seed : int or Generator, optional

    Returns
    -------
    xarray.Dataset
        The data ``y`` (time, variable), and the true ``lag_matrices``, ``intercept`` and ``covariance`` as
        `reduced_form` lays them out.

    Examples
    --------
    >>> truth = models.simulate.mixture_var(design="dense", random_seed=1)
    >>> model = models.var(truth["y"], lags=4, form="correlation", intercept=False)
    """
    check_counts(variables=variables, dates=dates, lags=lags)
    if design not in list(_MIXTURES):
        raise ValueError(f"design must be one of {list(_MIXTURES)}, got {design!r}.")
    rng = np.random.default_rng(random_seed)
    matrices = np.stack(np.split(_stable_coefficients(rng, design, variables, lags), lags, axis=1))
    return constant_var(rng, matrices, np.sqrt(_ERROR_VARIANCE) * np.eye(variables), dates)
