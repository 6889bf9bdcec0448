"""Distributions that PyMC lacks. Scales of small shape underflow, so they are variables in logs."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from ..kinds import Tensor


def _log_gamma_draw(shape: Tensor, size: Tensor) -> Tensor:
    return pt.log(pm.Gamma.dist(shape + 1, 1, size=size)) - pm.Exponential.dist(1, size=size) / shape


def _zero(variable: Tensor, *_: Any) -> Tensor:
    return pt.zeros_like(variable)


def _custom(
    name: str, parameters: tuple[Tensor, ...], draw: Tensor, density: Tensor, **options: Any
) -> Tensor:
    parameters = tuple(pt.as_tensor_variable(value).astype("float64") for value in parameters)
    return pm.CustomDist(name, *parameters, dist=draw, logp=density, **options)


def log_gamma(name: str, shape: Tensor, shift: Tensor = 0.0, sign: float = 1.0, /, **options: Any) -> Tensor:
    """shift + sign * log G, with G ~ Gamma(shape, 1)."""

    def draw(shape: Tensor, shift: Tensor, size: Tensor) -> Tensor:
        return shift + sign * _log_gamma_draw(shape, size)

    def density(value: Tensor, shape: Tensor, shift: Tensor) -> Tensor:
        x = sign * (value - shift)
        return shape * x - pt.exp(x) - pt.gammaln(shape)

    return _custom(name, (shape, shift), draw, density, support_point=_zero, class_name="LogGamma", **options)


def log_beta_prime(name: str, a: Tensor, b: Tensor, *, shift: float = 0.0, **options: Any) -> Tensor:
    """`shift` plus the log of a ratio of Gamma(a, 1) and Gamma(b, 1) variables."""

    def draw(a: Tensor, b: Tensor, size: Tensor) -> Tensor:
        return shift + _log_gamma_draw(a, size) - _log_gamma_draw(b, size)

    def density(value: Tensor, a: Tensor, b: Tensor) -> Tensor:
        x = value - shift
        return a * x - (a + b) * pt.softplus(x) + pt.gammaln(a + b) - pt.gammaln(a) - pt.gammaln(b)

    return _custom(name, (a, b), draw, density, support_point=_zero, class_name="LogBetaPrime", **options)


def scaled_beta(name: str, a: Tensor, b: Tensor, lower: float, upper: float, **options: Any) -> Tensor:
    """A Beta(a, b) variable stretched over (lower, upper)."""
    width = upper - lower

    def draw(a: Tensor, b: Tensor, size: Tensor) -> Tensor:
        return lower + width * pm.Beta.dist(a, b, size=size)

    def density(value: Tensor, a: Tensor, b: Tensor) -> Tensor:
        return pm.logp(pm.Beta.dist(a, b), (value - lower) / width) - pt.log(
            pt.as_tensor(width, dtype="float64")
        )

    def mean(variable: Tensor, size: Tensor, a: Tensor, b: Tensor) -> Tensor:
        return pt.zeros_like(variable) + lower + width * a / (a + b)

    options |= {"default_transform": Interval(lower, upper), "support_point": mean}
    return _custom(name, (a, b), draw, density, class_name="ScaledBeta", **options)
