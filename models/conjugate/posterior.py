"""The normal-inverse-Wishart posterior in closed form, on the scale that the prior sees."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..data.design import Design
from ..kinds import Floats
from .minnesota import dummy_observations, level_rows

TIGHTNESSES = np.geomspace(1e-3, 1e2, 16)
"""Where a search begins."""


class ReducedRows(NamedTuple):
    """A few rows with the cross products of the first dates'."""

    rows: Floats
    n_dates: int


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
    sum_of_coefficients: float | None = None
    initial_observation: float | None = None
    error_scale: Floats | None = None
    """Multiplies each date's standard deviations."""
    reduced: ReducedRows | None = None

    @cached_property
    def extra_rows(self) -> Floats:
        """The dummy observations of the priors for levels."""
        rows = [np.empty((0, self.design.n_common + len(self.residual_scale)))]
        if self.sum_of_coefficients or self.initial_observation:
            every = level_rows(self.design).items()
            rows += [own / getattr(self, name) for name, own in every if getattr(self, name)]
        return np.vstack(rows)

    @property
    def prior_degrees(self) -> int:
        return len(self.residual_scale) + 2 + len(self.extra_rows)

    @property
    def degrees(self) -> int:
        return self.prior_degrees + len(self.design.y)

    @cached_property
    def dummies(self) -> Floats:
        """The whole prior, as an upper triangle with a positive diagonal."""
        dummies = dummy_observations(
            self.design, self.tightness, self.own_lag_mean, self.residual_scale, self.intercept_variance
        )
        if not len(self.extra_rows):
            return dummies
        dummies = _stacked(dummies, self.extra_rows)
        return dummies * np.sign(dummies.diagonal())[:, None]

    @property
    def prior_scale_root(self) -> Floats:
        return self.dummies[self.design.n_common :, self.design.n_common :]

    @property
    def scales(self) -> Floats:
        return np.ones(len(self.design.y)) if self.error_scale is None else self.error_scale

    @property
    def rows(self) -> Floats:
        """``[X, Y]``, with errors of one covariance."""
        return self._rows_from(0)

    def _rows_from(self, start: int) -> Floats:
        return np.hstack([self.design.X_std[start:], self.design.y_std[start:]]) / self.scales[start:, None]

    @cached_property
    def _factor(self) -> Floats:
        if self.reduced is None:
            return _stacked(self.dummies, self.rows)
        return _stacked(self.dummies, np.vstack([self.reduced.rows, self._rows_from(self.reduced.n_dates)]))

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
        ratio -= variables * np.log(self.scales).sum()
        return float(ratio - dates * np.log(np.sqrt(np.pi) * self.design.y_scale).sum())

    @cached_property
    def deletion(self) -> tuple[Floats, Floats]:
        """Residuals ``e_t / sqrt(1 - h_t)`` (T, M), and ``1 - h_t`` for the leverages h.

        Given Sigma and the other dates, ``y_t`` is off its mean by ``e_t / (1 - h_t)``, with covariance
        ``Sigma / (1 - h_t)``. All this is of the `rows`.
        """
        X, y = np.hsplit(self.rows, [columns := self.design.n_common])
        if (remaining := 1 - ((X @ self.coefficient_root) ** 2).sum(axis=1)).min() > 1e-3:
            return (y - X @ self.mean) / np.sqrt(remaining)[:, None], remaining
        # 1 - h cancels under a loose prior with more columns than dates. The inverse of I + X V0 X' does not.
        X = linalg.solve_triangular(self.dummies[:columns, :columns], X.T, trans="T").T
        basis, singular, _ = linalg.svd(X, full_matrices=len(X) > columns, lapack_driver="gesvd")
        shrinkage = 1 / (1 + np.pad(singular, (0, len(X) - len(singular))) ** 2)
        remaining = basis**2 @ shrinkage
        residuals = (basis * shrinkage) @ (basis.T @ (y - X @ self.dummies[:columns, columns:]))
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
            + variables / 2 * np.log(remaining / np.pi / self.scales**2)
            + (self.degrees - 1) / 2 * np.log1p(-share)
        )


def reduce_rows(posterior: Posterior, stop: int | None) -> ReducedRows:
    """Of the dates before `stop`, for many posteriors that differ in their hyperparameters."""
    rows = posterior.rows[:stop]
    return ReducedRows(linalg.qr(rows, mode="r")[0][: rows.shape[1]] if len(rows) else rows, len(rows))


def _stacked(triangle: Floats, rows: Floats) -> Floats:
    """The triangular factor of both. It costs O(rows (K + M)^2), however many dummies the triangle holds."""
    return linalg.lapack.dtpqrt(0, min(32, len(triangle)), triangle, rows)[0]
