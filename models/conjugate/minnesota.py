"""The conjugate Minnesota prior and its dummy observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..checks import check_number
from ..data.design import Design, Floats


@dataclass(frozen=True, kw_only=True)
class Minnesota:
    """The prior of `conjugate_var` (Banbura, Giannone and Reichlin, 2010).

    Given the error covariance Sigma, the coefficient of variable j at lag l in equation i has variance
    ``Sigma_ii (tightness / (l sigma_j))^2``, where ``sigma_j`` is the residual standard deviation of an
    autoregression of variable j. Sigma is inverse Wishart with M + 2 degrees of freedom and mean
    ``diag(sigma^2)``.

    Parameters
    ----------
    tightness : float or sequence of float, optional
        Smaller values shrink more. Left out, it is the value between 0.001 and 100 that maximises the
        marginal likelihood; given several values, it is the best of them.
    own_lag_mean : float or mapping, default 0
        Prior mean of each variable's own first lag: 0 for stationary series, 1 for levels. In a mapping
        from variable to mean, the variables left out get 0.
    intercept_variance : float, default 10,000
        Prior variance of the intercept and of exogenous regressors, as a multiple of ``Sigma_ii``.

    Examples
    --------
    >>> prior = models.Minnesota(tightness=0.2, own_lag_mean={"FEDFUNDS": 1})
    >>> model = models.conjugate_var(data, lags=4, prior=prior)
    """

    tightness: float | Sequence[float] | None = None
    own_lag_mean: float | Mapping[str, float] = 0.0
    intercept_variance: float = 1e4

    def __post_init__(self) -> None:
        if self.tightness is not None and np.ndim(self.tightness) == 1:
            grid = tuple(np.asarray(self.tightness, dtype=object))
            if not grid:
                raise ValueError("tightness is empty. Give at least one value, or leave it out.")
            for value in grid:
                check_number(value, "Each value of tightness")
            object.__setattr__(self, "tightness", tuple(map(float, grid)))
        elif self.tightness is not None:
            check_number(self.tightness, "tightness")
        if hasattr(self.own_lag_mean, "items"):
            for name, mean in self.own_lag_mean.items():
                check_number(mean, f"own_lag_mean[{name!r}]", -np.inf)
            means = {str(name): float(mean) for name, mean in self.own_lag_mean.items()}
            object.__setattr__(self, "own_lag_mean", means)
        elif np.ndim(self.own_lag_mean):
            raise TypeError("own_lag_mean must be one number, or a mapping such as {'FEDFUNDS': 1}.")
        else:
            check_number(self.own_lag_mean, "own_lag_mean", -np.inf)
        check_number(self.intercept_variance, "intercept_variance")

    def __hash__(self) -> int:
        # A mapping of means cannot be hashed.
        return hash((self.tightness, self.intercept_variance))


def own_lag_means(prior: Minnesota, variables: tuple[str, ...]) -> Floats:
    """The prior mean of each variable's own first lag."""
    means = prior.own_lag_mean
    if not isinstance(means, Mapping):
        return np.full(len(variables), float(means))
    if unknown := [name for name in means if name not in variables]:
        raise ValueError(f"own_lag_mean names {unknown}, which data lacks. It has {list(variables)}.")
    return np.array([means.get(name, 0.0) for name in variables])


def residual_scales(design: Design) -> Floats:
    """Residual standard deviation of each variable's own AR(p), on the scale that the prior sees."""
    dates, variables = design.y.shape
    spare = dates - design.lags - design.intercept
    if spare < 1:
        raise ValueError(
            f"The Minnesota prior is scaled by an AR({design.lags}) of each variable, which needs "
            f"{dates + design.lags + 1 - spare} rows of data, not {dates + design.lags}. Use fewer lags."
        )
    first_lag = design.n_common - design.lags * variables
    scales = np.empty(variables)
    for j, name in enumerate(design.variables):
        y, X = design.y_std[:, j], design.X_std[:, first_lag + j :: variables]
        if design.intercept:
            y, X = y - y.mean(), X - X.mean(axis=0)
        scales[j] = np.linalg.norm(y - X @ np.linalg.lstsq(X, y)[0]) / np.sqrt(spare)
        if scales[j] < 1e-9 * y.std():
            raise ValueError(
                f"Column {name!r} of data is fitted exactly by its own lags, as a trend or a seasonal dummy "
                "would be. Pass it in exog, or drop it."
            )
    return scales


def dummy_observations(
    design: Design, tightness: float, means: Floats, scales: Floats, intercept_variance: float
) -> Floats:
    """The prior as K + M rows of ``[X, Y]``, in an order that makes them upper triangular."""
    columns, variables = design.n_common, len(scales)
    first_lag = columns - design.lags * variables
    lagged = np.kron(np.arange(1, design.lags + 1), scales) / tightness
    dummies = np.diag(np.r_[np.full(first_lag, intercept_variance**-0.5), lagged, scales])
    own = np.arange(variables)
    dummies[first_lag + own, columns + own] = means * scales / tightness
    return dummies
