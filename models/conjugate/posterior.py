"""The normal-inverse-Wishart posterior in closed form, on the scale that the prior sees."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special

from ..data.design import Design, Floats
from .minnesota import Minnesota, dummy_observations, own_lag_means, residual_scales

_SEARCHED = np.geomspace(1e-3, 1e2, 16)


@dataclass(frozen=True, eq=False)
class Posterior:
    """``Sigma ~ InverseWishart(degrees, S)`` and ``vec(A) | Sigma ~ N(vec(mean), Sigma x V)``; A is (K, M).

    Everything is read from the triangular factor of the data stacked under the dummy observations. No
    cross product is formed, so collinear or trending data cannot make a factorisation fail.
    """

    design: Design
    tightness: float
    own_lag_mean: Floats
    residual_scale: Floats
    intercept_variance: float

    @property
    def prior_degrees(self) -> int:
        return len(self.residual_scale) + 2

    @property
    def degrees(self) -> int:
        return self.prior_degrees + len(self.design.y)

    @cached_property
    def dummies(self) -> Floats:
        return dummy_observations(
            self.design, self.tightness, self.own_lag_mean, self.residual_scale, self.intercept_variance
        )

    @cached_property
    def _factor(self) -> Floats:
        data = np.hstack([self.design.X_std, self.design.y_std])
        # LAPACK's QR of a triangle above a rectangle costs O(T (K + M)^2), however many dummies there are.
        return linalg.lapack.dtpqrt(0, min(32, data.shape[1]), self.dummies, data)[0]

    @cached_property
    def coefficient_root(self) -> Floats:
        """Upper triangular R with ``V = R R'``."""
        columns = self.design.n_common
        return linalg.solve_triangular(self._factor[:columns, :columns], np.eye(columns))

    @cached_property
    def scale_root(self) -> Floats:
        """Upper triangular R with ``S = R'R``."""
        return self._factor[self.design.n_common :, self.design.n_common :]

    @cached_property
    def mean(self) -> Floats:
        top = self._factor[: self.design.n_common]
        return linalg.solve_triangular(top[:, : len(top)], top[:, len(top) :])

    @cached_property
    def log_marginal_likelihood(self) -> float:
        """The log density of the fitted dates in the user's units, given the first ``lags`` rows."""
        (dates, variables), columns = self.design.y.shape, self.design.n_common

        def log_normaliser(root: Floats, degrees: int) -> float:
            logs = np.log(np.abs(root.diagonal()))
            volume = variables * logs[:columns].sum() + degrees * logs[columns:].sum()
            return special.multigammaln(degrees / 2, variables) - volume

        ratio = log_normaliser(self._factor, self.degrees) - log_normaliser(self.dummies, self.prior_degrees)
        return float(ratio - dates * np.log(np.sqrt(np.pi) * self.design.y_scale).sum())

    @cached_property
    def deletion(self) -> tuple[Floats, Floats]:
        """Residuals ``e_t / sqrt(1 - h_t)`` (T, M), and ``1 - h_t`` for the leverages h.

        Given Sigma and the other dates, ``y_t`` is off its mean by ``e_t / (1 - h_t)``, with covariance
        ``Sigma / (1 - h_t)``.
        """
        # 1 - h cancels under a loose prior with more columns than dates. The inverse of I + X V0 X' does not.
        X, roots = self.design.X_std, self.dummies.diagonal()[: self.design.n_common]
        prior_mean = self.dummies[: len(roots), len(roots) :] / roots[:, None]
        basis, singular, _ = linalg.svd(X / roots, full_matrices=len(X) > len(roots), lapack_driver="gesvd")
        shrinkage = 1 / (1 + np.pad(singular, (0, len(X) - len(singular))) ** 2)
        remaining = basis**2 @ shrinkage
        residuals = (basis * shrinkage) @ (basis.T @ (self.design.y_std - X @ prior_mean))
        return residuals / np.sqrt(remaining)[:, None], remaining

    @cached_property
    def exact_loo(self) -> Floats:
        """``log p(y_t | the other dates)`` in the user's units, with Sigma integrated out too."""
        residuals, remaining = self.deletion
        variables = residuals.shape[1]
        share = (linalg.solve_triangular(self.scale_root, residuals.T, trans="T") ** 2).sum(axis=0)
        return (
            special.gammaln(self.degrees / 2)
            - special.gammaln((self.degrees - variables) / 2)
            - np.log(np.abs(self.scale_root.diagonal()) * self.design.y_scale).sum()
            + variables / 2 * np.log(remaining / np.pi)
            + (self.degrees - 1) / 2 * np.log1p(-share)
        )


def fit_posterior(design: Design, prior: Minnesota) -> Posterior:
    """The posterior at the prior's tightness, or at the one with the highest marginal likelihood."""
    means, scales = own_lag_means(prior, design.variables), residual_scales(design)

    def at(tightness: float) -> Posterior:
        return Posterior(design, float(tightness), means, scales, float(prior.intercept_variance))

    if prior.tightness is None:
        candidates = np.array([_search(lambda tightness: at(tightness).log_marginal_likelihood)])
    else:
        candidates = np.atleast_1d(prior.tightness)
    posterior = max(map(at, candidates), key=lambda fit: fit.log_marginal_likelihood)
    if prior.tightness is None or len(candidates) > 1:
        _warn_if_loose(posterior)
    return posterior


def _search(evidence: Callable[[float], float]) -> float:
    # A grid first, since the marginal likelihood can have several modes.
    best = int(np.argmax([evidence(tightness) for tightness in _SEARCHED]))
    bounds = np.log(_SEARCHED[[max(best - 1, 0), min(best + 1, len(_SEARCHED) - 1)]])
    found = optimize.minimize_scalar(lambda log: -evidence(np.exp(log)), bounds=bounds, method="bounded")
    return float(np.exp(found.x))


def _warn_if_loose(posterior: Posterior) -> None:
    dates, columns = posterior.design.X.shape
    if columns > dates and (used := np.sum(1 - posterior.deletion[1])) > dates / 2:
        # With many variables the inverse Wishart favours small variances, which a loose prior delivers.
        warnings.warn(
            f"The marginal likelihood chose a tightness of {posterior.tightness:.2g}, at which each equation "
            f"has {used:.0f} effective coefficients for {dates} dates and probably overfits. With more "
            "regressors than dates, fix it: for example prior=Minnesota(tightness=0.05).",
            stacklevel=4,
        )
