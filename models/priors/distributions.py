"""Distributions that PyMC lacks. Scales of small shape underflow, so they are variables in logs."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval


def _log_gamma_draw(shape: Any, size: Any) -> Any:
    return pt.log(pm.Gamma.dist(shape + 1, 1, size=size)) - pm.Exponential.dist(1, size=size) / shape


def _zero(variable: Any, *_: Any) -> Any:
    return pt.zeros_like(variable)


def _custom(name: str, parameters: tuple[Any, ...], draw: Any, density: Any, **options: Any) -> Any:
    parameters = tuple(pt.as_tensor_variable(value).astype("float64") for value in parameters)
    return pm.CustomDist(name, *parameters, dist=draw, logp=density, **options)


def log_gamma(name: str, shape: Any, shift: Any = 0.0, sign: float = 1.0, /, **options: Any) -> Any:
    """shift + sign * log G, with G ~ Gamma(shape, 1)."""

    def draw(shape: Any, shift: Any, size: Any) -> Any:
        return shift + sign * _log_gamma_draw(shape, size)

    def density(value: Any, shape: Any, shift: Any) -> Any:
        x = sign * (value - shift)
        return shape * x - pt.exp(x) - pt.gammaln(shape)

    return _custom(name, (shape, shift), draw, density, support_point=_zero, class_name="LogGamma", **options)


def log_beta_prime(name: str, a: Any, b: Any, *, shift: float = 0.0, **options: Any) -> Any:
    """`shift` plus the log of a ratio of Gamma(a, 1) and Gamma(b, 1) variables."""

    def draw(a: Any, b: Any, size: Any) -> Any:
        return shift + _log_gamma_draw(a, size) - _log_gamma_draw(b, size)

    def density(value: Any, a: Any, b: Any) -> Any:
        x = value - shift
        return a * x - (a + b) * pt.softplus(x) + pt.gammaln(a + b) - pt.gammaln(a) - pt.gammaln(b)

    return _custom(name, (a, b), draw, density, support_point=_zero, class_name="LogBetaPrime", **options)


def scaled_beta(name: str, a: Any, b: Any, lower: float, upper: float, **options: Any) -> Any:
    """A Beta(a, b) variable stretched over (lower, upper)."""
    width = upper - lower

    def draw(a: Any, b: Any, size: Any) -> Any:
        return lower + width * pm.Beta.dist(a, b, size=size)

    def density(value: Any, a: Any, b: Any) -> Any:
        return pm.logp(pm.Beta.dist(a, b), (value - lower) / width) - pt.log(
            pt.as_tensor(width, dtype="float64")
        )

    def mean(variable: Any, size: Any, a: Any, b: Any) -> Any:
        return pt.zeros_like(variable) + lower + width * a / (a + b)

    options |= {"default_transform": Interval(lower, upper), "support_point": mean}
    return _custom(name, (a, b), draw, density, class_name="ScaledBeta", **options)
