"""Exact, independent draws from the conjugate posterior."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..blas import blas_limit
from ..kinds import Floats
from .posterior import Posterior

_ELEMENTS = 500_000


class ExactDraws(NamedTuple):
    beta0: Floats  # (count, n)
    beta: Floats  # (count, n), in the user's units
    precision: Floats  # (count, M, M), in the user's units


def draw(posterior: Posterior, count: int, seed: int, cores: int) -> ExactDraws:
    """O(M K (K + M)) a draw. Each chunk has a random stream of its own, so ``cores`` changes nothing."""
    design, scale_root, mean = posterior.design, posterior.scale_root, posterior.mean.T.copy()
    variables, columns = mean.shape
    coefficient_root = posterior.coefficient_root.T
    user_root = linalg.solve_triangular(scale_root, np.eye(variables)) / design.y_scale[:, None]
    beta0, beta = np.empty((count, mean.size)), np.empty((count, mean.size))
    precision = np.empty((count, variables, variables))
    step, diagonal = max(1, _ELEMENTS // mean.size), np.arange(variables)

    def fill(first: int) -> None:
        rng = np.random.default_rng([seed, first])
        size = min(step, count - first)
        rows = slice(first, first + size)
        # Bartlett: with S = R'R, the precision is R^-1 B B' R^-T, so Sigma = F'F for F = B^-1 R.
        bartlett = np.tril(rng.standard_normal((size, variables, variables)), -1)
        bartlett[:, diagonal, diagonal] = np.sqrt(
            rng.chisquare(posterior.degrees - diagonal, (size, variables))
        )
        root = user_root @ bartlett
        product = root @ root.mT
        precision[rows] = (product + product.mT) / 2
        noise = rng.standard_normal((size * variables, columns)) @ coefficient_root
        noise = np.linalg.solve(bartlett, scale_root[None]).mT @ noise.reshape(size, variables, columns)
        beta0[rows] = (noise + mean).reshape(size, -1)
        beta[rows] = design.to_user_units(beta0[rows])

    if count <= step:
        fill(0)
    else:
        with blas_limit(1), ThreadPoolExecutor(cores) as pool:
            list(pool.map(fill, range(0, count, step)))
    return ExactDraws(beta0, beta, precision)
