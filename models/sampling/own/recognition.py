"""Give each random variable of a model its family, given the components that it reads."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
from numba import NumbaError

from ...components.families.custom import Custom
from ...gibbs.jit import INTERPRETED
from ...graphs import Function, random_point
from ...kinds import Tensor
from .dependence import linearity
from .likelihoods import Likelihood, Likelihoods, likelihood_of


def recognise(
    model: pm.Model, variable: Tensor, coefficients: Sequence[Tensor], cuts: Mapping[Tensor, str]
) -> Likelihood | None:
    """A named family if the `coefficients` enter it through its usual link, or else perhaps a custom one.

    The `cuts` are all the components, with their names.
    """
    named = likelihood_of(model, variable)
    stops = [own for own in (*model.basic_RVs, *cuts) if own not in coefficients]
    if named:
        _, predictor, *rest = named.graphs()
        linear = linearity([predictor, *rest], coefficients, stops)
        if linear.get(predictor, True) and not any(graph in linear for graph in rest):
            return named
    if INTERPRETED or variable not in model.observed_RVs or (named and named.chosen is not None):
        return named
    if (predictor := _predictor(variable, coefficients, stops)) is None:
        return named
    try:
        return _custom(model, variable, predictor, cuts) or named
    except (NotImplementedError, NumbaError):  # PyMC knows no density of it, or Numba cannot compile that.
        return named


def _predictor(variable: Tensor, coefficients: Sequence[Tensor], stops: list[Tensor]) -> Tensor | None:
    """The last linear function of the coefficients through which alone they reach the variable."""
    inputs = variable.owner.inputs
    for candidate, is_linear in reversed(linearity(inputs, coefficients, stops).items()):
        if is_linear and getattr(candidate, "ndim", None) == variable.ndim:
            others = [own for own in coefficients if own is not candidate]
            reached = [linearity(inputs, own, [*stops, candidate]) for own in ([candidate], others)]
            if [any(one in own for one in inputs) for own in reached] == [True, False]:
                return candidate
    return None


def _custom(
    model: pm.Model, variable: Tensor, predictor: Tensor, cuts: Mapping[Tensor, str]
) -> Likelihood | None:
    """None unless each element of the predictor decides the density of one observation."""
    point = random_point(model.initial_point(0), rng := np.random.default_rng(0))
    y, values = Function(model, [variable, predictor], transformed=True)(point)
    if y.shape != values.shape:
        return None
    family = Custom(model, variable, predictor, cuts)
    member = Likelihood(variable, family, family.arguments, None)
    seen = Likelihoods(model, [member], {}, transformed=True)(point)
    if family.size(seen) != y.size:
        return None
    for moved in rng.random((4, y.size)) < 0.5:
        old, new = (
            family.log_density(seen._replace(predictor=seen.predictor + step * moved)) for step in (0, 0.01)
        )
        if not np.allclose(old[~moved], new[~moved], rtol=1e-12, atol=0, equal_nan=True):
            return None
    return member
