"""Where each response lies in its distribution given the other dates and its date's earlier variables."""

import numpy as np
from scipy import linalg, stats
from scipy.special import ndtr

from ..conjugate.posterior import Posterior
from ..kinds import Floats, Rng
from .coupled import one_draw
from .equations import errors_of, side_by_side
from .problem import Arrays, Problem


def _joint(problem: Problem, draws: Arrays, s: int, factors: Floats, rng: Rng) -> tuple[Floats, Floats]:
    """The standardised errors (T, M) of one draw, each given the earlier ones, and their sds."""
    residuals, volatility, _, loadings, joining, _ = one_draw(problem, draws, s)
    (dates, size), (i, j) = residuals.value.shape, loadings.pairs.T
    mixing = np.tile(np.eye(size), (dates, 1, 1))
    mixing[:, i, j] = -loadings.mean - loadings.sd * rng.standard_normal(loadings.mean.shape)
    variances = np.exp(problem.volatility.log_variances(volatility.draw(rng).T))
    sd = np.sqrt(factors * (variances[:, :size] + residuals.rounding))
    if joining.shape[1] < size:  # Loadings, and not a correlation.
        common = joining * np.sqrt(factors[:, :1] * variances[:, size:])[:, None]
        covariance = common @ common.mT + sd[:, None] ** 2 * np.eye(size)
    else:
        covariance = joining * sd[:, :, None] * sd[:, None]
    covariance += (mixing * residuals.spread[:, None]) @ mixing.mT
    root = np.linalg.cholesky(covariance + residuals.apart[:, None] * np.eye(size))
    terms = np.tril(mixing, -1)[:, :, : size - 1] @ residuals.source[:, : size - 1, None]
    white = np.linalg.solve(root, residuals.value[:, :, None] + terms)[:, :, 0]
    return np.asarray(white, float), root.diagonal(axis1=1, axis2=2)


def ranks_of(problem: Problem, draws: Arrays, rng: Rng) -> tuple[Floats, Floats]:
    """The probabilities (S, observed dates, M), and the log densities of the earlier variables.

    Those weight the draws too, unless the equations are independent.
    """
    count, dates, size = shape = draws["y"].shape
    factors = np.broadcast_to(problem.errors.new(draws.__getitem__, (count, dates), rng), shape)
    coupled, (z, sd) = problem.coupled_dates, np.ones((2, *shape))
    if len(coupled) < problem.observed.sum():
        error, spread, known = side_by_side(errors_of(problem, draws, i) for i in range(size))
        rows = range(size + problem.volatility.n_shared)
        latent = np.stack([problem.log_variances(draws, np.s_[:, k]).draw(rng) for k in rows], axis=-1)
        sd = np.sqrt(spread + factors * (known + np.exp(problem.volatility.log_variances(latent))))
        z = error / sd
    for s, own in enumerate(factors if len(coupled) else ()):
        z[s, coupled], sd[s, coupled] = (values[coupled] for values in _joint(problem, draws, s, own, rng))
    density = (-0.5 * z**2 - np.log(sd)) * (not problem.separable) * ~np.isnan(problem.design.y)
    earlier = np.concatenate([np.zeros_like(z[:, :, :1]), density[:, :, :-1].cumsum(axis=2)], axis=2)
    return ndtr(z[:, problem.observed]), earlier[:, problem.observed]


def exact_ranks(posterior: Posterior) -> Floats:
    """(T, M) of a conjugate VAR, whose deleted responses are multivariate Student t."""
    (residuals, _), scale = posterior.deletion, posterior.scale_root.T @ posterior.scale_root
    z = np.array(
        [
            linalg.solve_triangular(np.linalg.cholesky(scale - np.outer(e, e)), e, lower=True)
            for e in residuals
        ]
    )
    degrees = posterior.degrees - len(scale) + np.arange(len(scale))
    earlier = np.pad(z[:, :-1] ** 2, [(0, 0), (1, 0)]).cumsum(axis=1)
    return stats.t.cdf(z * np.sqrt(degrees / (1 + earlier)), degrees)
