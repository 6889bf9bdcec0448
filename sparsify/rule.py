"""The adaptive penalty and its two solvers: one soft threshold (SAVS), or coordinate descent."""

import numpy as np

from .checks import Floats


def adaptive_penalty(alpha: Floats, scale: Floats | float, exponent: float) -> Floats:
    """``scale / |alpha|^exponent``: infinite at a zero, unless the scale is zero too."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore", under="ignore"):
        return np.where(scale == 0, 0.0, scale / np.abs(alpha) ** exponent)


def soft_threshold(alpha: Floats, squared_norm: Floats, kappa: Floats) -> Floats:
    """SAVS (Ray and Bhattacharya, 2018): ``sign(alpha) max(|alpha| - kappa / squared_norm, 0)``."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        size = np.abs(alpha) - np.where(kappa == 0, 0.0, kappa / squared_norm)
    return np.where(size > 0, np.copysign(size, alpha), 0.0)


def solve(alpha: Floats, columns: Floats, weights: Floats, kappa: Floats, converge: bool) -> Floats:
    """Minimise ``sum_t w_t (z_t'(alpha - gamma))^2 / 2 + kappa'|gamma|`` over gamma, for each draw.

    Shapes: alpha and kappa (draws, K); columns (T, K) or (draws, T, K); weights (draws or 1, T or 1).
    Without ``converge`` each coefficient is solved for with the others held at alpha, which is SAVS.
    """
    if weights.shape[1] == 1:
        # A weight common to all dates moves into the penalty, and the draws can share one Gram matrix.
        with np.errstate(over="ignore"):
            weighted, kappa = columns, kappa / weights
    else:
        weighted = columns * weights[:, :, None]
    if not converge:
        return soft_threshold(alpha, np.einsum("...tk,...tk->...k", weighted, columns), kappa)

    from .lasso import descend  # Numba takes a second to import

    gram = (weighted.mT @ columns).reshape(-1, alpha.shape[1], alpha.shape[1])
    gradient = alpha @ gram[0] if len(gram) == 1 else (alpha[:, None] @ gram)[:, 0]
    # Starting the unpenalised coefficients at the draw keeps them there when the columns are collinear.
    gamma = np.where(kappa == 0, alpha, 0.0)
    if not descend(
        gram, np.einsum("dk,dk->d", alpha, gradient), gradient, np.ascontiguousarray(kappa), gamma
    ):
        raise RuntimeError("Coordinate descent did not converge. Raise penalty, or use converge=False.")
    return gamma
