"""The dynamic triple gamma as the user chooses it, and its graph."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from scipy.special import betaln, gammaln

from ...blocks import Parameter
from ...checks import check_fields, check_number, check_pair, optional
from ...gibbs.increments import MOST_PERSISTENCE
from ...gibbs.state import IncrementPrior
from ...kinds import Floats, Rng, Tensor
from ...priors.base import refuse_unused
from ...priors.distributions import log_beta_prime, log_gamma
from ...priors.options import lengths_of
from .law import KEYS, TripleGammaSteps

# Below the first, scales span more digits than the filter has. At the second, they hardly vary any more.
_SHAPES = (0.1, 20.0)


def _check_between(lower: float, upper: float, value: float, name: str) -> None:
    check_number(value, name, -np.inf)
    if not lower <= value <= upper:
        raise ValueError(f"{name} must be from {lower:g} to {upper:g}, got {value!r}.")


@dataclass(frozen=True)
class DynamicTripleGamma:
    """The dynamic triple gamma of Knaus and Frühwirth-Schnatter (2023): long calms and a few breaks.

    A coefficient's increment at date t is N(0, theta psi_t), and psi_t is F(2a, 2c). With ``persistence=0``
    and the default shapes, that is a horseshoe on the increments.

    Parameters
    ----------
    a, c
        From 0.1 to 20. The smaller ``a``, the calmer most dates; the smaller ``c``, the larger the breaks.
        Forecasts have a mean only if ``c`` exceeds 0.5, and those of a VAR may have none even then.
    persistence
        How far large scales cluster in time, from 0 for independent dates to 0.95. By default it is learned
        for each coefficient.
    persistence_prior
        The Beta prior of (persistence / 0.95)^2.

    Examples
    --------
    >>> idata = models.sample(models.tvp_regression(y, X, increments=models.DynamicTripleGamma()))
    >>> models.break_probabilities(sparsify.project(idata))
    """

    a: float = 0.5
    c: float = 0.5
    _: KW_ONLY
    persistence: float | None = None
    persistence_prior: tuple[float, float] = (0.5, 3.0)

    def __post_init__(self) -> None:
        shape, fixed = partial(_check_between, *_SHAPES), partial(_check_between, 0.0, MOST_PERSISTENCE)
        check_fields(self, a=shape, c=shape, persistence=optional(fixed), persistence_prior=check_pair)
        if self.persistence is not None:
            refuse_unused(self, "persistence_prior", "when persistence is fixed")

    @property
    def _law(self) -> TripleGammaSteps:
        return TripleGammaSteps(self.a, self.c, self.persistence)

    @property
    def _constants(self) -> IncrementPrior:
        persistence = np.nan if self.persistence is None else self.persistence
        return IncrementPrior(*map(float, (self.a, self.c, persistence, *self.persistence_prior)))

    def _add(self, prefix: str, dims: Sequence[str]) -> tuple[Tensor, list[Parameter]]:
        """Add log psi to the model in context. Returns it, and the random variables in the order of `KEYS`.

        The counts that join the dates are summed out.
        """
        if lengths_of(dims)[0] < 2:
            raise ValueError("increments needs at least two dates.")
        a, c, dims, names = self.a, self.c, tuple(dims), [f"{prefix}_{key}" for key in KEYS]
        if self.persistence == 0:
            log_psi = log_beta_prime(names[0], a, c, shift=np.log(c / a), dims=dims)
            return log_psi, [Parameter.of(log_psi)]
        rho, learned = pt.as_tensor(self.persistence or 0.0, dtype="float64"), []
        if self.persistence is None:
            rho = _persistence(names[2], *self.persistence_prior, dims[1:])
            learned = [Parameter.of(rho, (0.0, MOST_PERSISTENCE))]
        log_lambda = pm.CustomDist(
            names[1],
            rho,
            random=partial(_draw_chain, self, -len(dims)),
            logp=partial(_chain_density, a, c),
            support_point=_zero,
            class_name="AutoregressiveLogGamma",
            dtype="float64",
            dims=dims,
        )
        log_psi = log_gamma(names[0], c, log_lambda, -1.0, dims=dims)
        return log_psi, [Parameter.of(log_psi), Parameter.of(log_lambda), *learned]


def check_increments(increments: object) -> None:
    if increments is not None and not isinstance(increments, DynamicTripleGamma):
        raise TypeError(
            f"increments must be DynamicTripleGamma(), or None for a random walk; got {increments!r}."
        )


def _zero(variable: Tensor, *_: Any) -> Tensor:
    return pt.zeros_like(variable)


def _persistence(name: str, alpha: float, beta: float, dims: tuple[str, ...]) -> Tensor:
    def draw(size: Tensor) -> Tensor:
        return MOST_PERSISTENCE * pt.sqrt(pm.Beta.dist(alpha, beta, size=size))

    def density(value: Tensor) -> Tensor:
        share = value / MOST_PERSISTENCE
        constant = np.log(2 / MOST_PERSISTENCE) - betaln(alpha, beta)
        return (2 * alpha - 1) * pt.log(share) + (beta - 1) * pt.log1p(-(share**2)) + constant

    def typical(variable: Tensor, *_: Any) -> Tensor:
        return pt.zeros_like(variable) + MOST_PERSISTENCE * np.sqrt(alpha / (alpha + beta))

    options = {"default_transform": Interval(0.0, MOST_PERSISTENCE), "support_point": typical}
    return pm.CustomDist(name, dist=draw, logp=density, class_name="Persistence", dims=dims, **options)


def _draw_chain(law: DynamicTripleGamma, axis: int, rho: Tensor, rng: Rng, size: Tensor) -> Floats:
    """log lambda, along that axis. The first date has the stationary law, as any has at a rho of 0."""
    chain = [np.zeros(())]
    for t, own in enumerate(np.moveaxis(np.broadcast_to(rho, size), axis, 0)):
        chain.append(law._law.next_lambda(chain[-1], own * (t > 0), own.shape, rng))
    return np.log(np.stack(chain[1:], axis))


def _chain_density(a: float, c: float, value: Tensor, rho: Tensor) -> Tensor:
    """Of each date's log lambda given the one before: a non-central gamma."""
    logs, rho = value + np.log(a / c), pt.broadcast_to(rho, value.shape)[1:]
    first = a * logs[:1] - pt.exp(logs[:1]) - gammaln(a)
    now, before = logs[1:] - pt.log1p(-rho), logs[:-1] + pt.log(rho) - pt.log1p(-rho)
    # The log of the sum over the counts, times Gamma(a). Near 0 the Bessel function would underflow.
    log_u = now + before
    safe = pt.maximum(log_u, -16.0)
    z = 2 * pt.exp(safe / 2)
    bessel = pt.log(pt.ive(np.float64(a - 1), z)) + z - (a - 1) / 2 * safe + gammaln(a)
    series = pt.switch(log_u < -16.0, pt.exp(log_u) / a, bessel)
    return pt.concatenate([first, a * now - pt.exp(now) - pt.exp(before) - gammaln(a) + series])
