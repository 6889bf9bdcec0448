"""The triple gamma. The kernel holds logit 2a, logit 2c and the log global variance."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..checks import check_fields, check_flag, check_number, check_pair, optional
from ..gibbs.draws import log_gamma_lanes, logit_beta_densities, logit_beta_density, store_column
from ..gibbs.jit import entry, kernel
from ..gibbs.lanes import WIDTH, splat
from ..kinds import Floats, Rng, Tensor
from .base import Prior, PriorKernel, refuse_unused
from .distributions import log_beta_prime, scaled_beta
from .links import bounded
from .scope import Scope

_LEARNED, _TIED = -1.0, -2.0  # In the place of a fixed shape.


@kernel
def _shapes(constants: Floats, hyper: Floats) -> tuple[float, float]:
    a = bounded(hyper[0], 0.0, 0.5) if constants[0] == _LEARNED else constants[0]
    c = bounded(hyper[1], 0.0, 0.5) if constants[1] == _LEARNED else constants[1]
    return a, a if constants[1] == _TIED else c


@entry
def _draw(rng: Rng, constants: Floats, hyper: Floats, local: Floats) -> None:
    a, c = _shapes(constants, hyper)
    for j in range(0, len(local), WIDTH):
        store_column(local, j, 0, log_gamma_lanes(rng, splat(a)) - log_gamma_lanes(rng, splat(c)))


@entry
def _density(constants: Floats, hyper: Floats, local: Floats, out: Floats) -> float:
    a, c = _shapes(constants, hyper)
    normaliser = math.lgamma(a + c) - math.lgamma(a) - math.lgamma(c)
    for j in range(len(local)):
        out[j] = local[j, 0]
    logit_beta_densities(out, a, c, normaliser)
    shapes = logit_beta_density(hyper[0], constants[2], constants[3])
    shapes += logit_beta_density(hyper[1], constants[4], constants[5])
    return shapes + constants[6] * (logit_beta_density(hyper[2], c, a) + normaliser)


@entry
def _link(constants: Floats, hyper: Floats, local: Floats, feature: Floats, out: Floats) -> None:
    for j in range(len(local)):
        out[j] = hyper[2] + local[j, 0]


def _log_confluent(a: float, c: float, log_z: float) -> float:
    """log of Gamma(c + 1/2) U(c + 1/2, 3/2 - a, z), by the trapezoid rule on U's integral over log t.

    SciPy's hyperu returns NaN for large shapes.
    """
    if log_z == -np.inf:
        return special.betaln(c + 0.5, a - 0.5) if a > 0.5 else np.inf
    if not np.isfinite(log_z):
        return -log_z
    low, high = min(-log_z, -np.log(a + c)) - 70, np.log(2 * c + 60) - log_z
    step = 0.25 / np.sqrt(1 + c)
    u = np.arange(low, high, step)
    terms = (c + 0.5) * u - np.exp(log_z + u) - (a + c) * np.logaddexp(0, u)
    return np.logaddexp.reduce(terms) + np.log(step)


@dataclass(frozen=True)
class TripleGamma(Prior):
    """The triple gamma of Cadonna, Frühwirth-Schnatter and Knaus (2020).

    A coefficient's variance is a global variance, BetaPrime(c, a), times a local one, BetaPrime(a, c).
    ``a = c = 0.5`` is the horseshoe.

    Parameters
    ----------
    a, c
        The smaller ``a``, the sharper the spike; the smaller ``c``, the heavier the tails. Fixed if given.
    a_prior, c_prior
        The Beta priors of 2a and 2c, where these are learned.
    symmetric
        Tie ``c`` to ``a``.
    global_scale
        Fixes the square root of the global variance, the paper's 2c / (a kappa_B^2).

    Examples
    --------
    >>> model = models.tvp_var(data, lags=2, prior=models.TripleGamma(a=0.1, c=0.1))
    """

    a: float | None = None
    c: float | None = None
    _: KW_ONLY
    a_prior: tuple[float, float] = (6.0, 1.0)
    c_prior: tuple[float, float] = (6.0, 1.0)
    symmetric: bool = False
    global_scale: float | None = None

    def __post_init__(self) -> None:
        shape = optional(check_number)
        check_fields(self, a=shape, c=shape, a_prior=check_pair, c_prior=check_pair)
        check_fields(self, symmetric=check_flag, global_scale=shape)
        if self.symmetric and self.c is not None:
            raise ValueError("A symmetric TripleGamma sets c = a: leave c out.")
        if self.a is not None:
            refuse_unused(self, "a_prior", "when a is fixed")
        if self.symmetric or self.c is not None:
            refuse_unused(self, "c_prior", "when c is fixed or tied to a")

    def build(self, scope: Scope) -> Tensor:
        def shape(label: str, value: float | None, prior: tuple[float, float]) -> Tensor:
            if value is not None:
                return scope.fixed(value)
            return scope.shared(label, scaled_beta, *prior, 0.0, 0.5, bounds=(0.0, 0.5))

        a = shape("a", self.a, self.a_prior)
        c = scope.fixed(0.0) + a if self.symmetric else shape("c", self.c, self.c_prior)
        if self.global_scale is None:
            shared = scope.shared("log_global_variance", log_beta_prime, c, a)
        else:
            shared = scope.fixed(2 * np.log(self.global_scale), 2 * np.log(self.global_scale))
        local = scope.local("log_local_variance", log_beta_prime, scope.spread(a), scope.spread(c))
        return scope.normal(scope.spread(shared) + local)

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        shapes = (self.a or _LEARNED, _TIED if self.symmetric else self.c or _LEARNED)
        constants = (*shapes, *self.a_prior, *self.c_prior, self.global_scale is None)
        return PriorKernel(_draw, _density, _link, constants, (0.0, 0.0, 1.0))

    def _fixed(self) -> tuple[float, float, float]:
        c = self.a if self.symmetric else self.c
        if self.a is None or c is None or self.global_scale is None:
            raise ValueError(
                "The closed forms need a, c and global_scale fixed, as in TripleGamma(0.1, 0.1, "
                "global_scale=1.0). models.shrinkage_profile integrates learned ones out."
            )
        return self.a, c, self.global_scale**2

    def marginal_density(self, x: ArrayLike) -> Floats:
        """The density of a coefficient at `x` (the paper's Theorem 1). At 0 it is infinite if a <= 1/2.

        Examples
        --------
        >>> models.TripleGamma(0.1, 0.1, global_scale=1.0).marginal_density([0.01, 1.0])
        """
        a, c, variance = self._fixed()
        with np.errstate(divide="ignore"):
            log_z = 2 * np.log(np.abs(np.asarray(x, dtype=float))) - np.log(2 * variance)
        integral = np.reshape([_log_confluent(a, c, value) for value in log_z.flat], log_z.shape)
        return np.exp(integral - special.betaln(a, c)) / np.sqrt(2 * np.pi * variance)

    def shrinkage_density(self, factor: ArrayLike) -> Floats:
        """The shrinkage profile: the density of 1 / (1 + the prior variance) (the paper's equation 15).

        Examples
        --------
        >>> models.TripleGamma(0.1, 0.1, global_scale=1.0).shrinkage_density([0.05, 0.5, 0.95])
        """
        a, c, variance = self._fixed()
        factor = np.asarray(factor, dtype=float)
        inside = np.clip(factor, 0.0, 1.0)
        value = special.xlogy(c - 1, inside) + special.xlog1py(a - 1, -inside) - special.betaln(a, c)
        value += c * np.log(variance) - (a + c) * np.log(1 - inside + variance * inside)
        return np.where((factor < 0) | (factor > 1), 0.0, np.exp(value))
