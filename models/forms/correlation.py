"""The errors have a constant correlation matrix, so that the order of the variables does not matter."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..checks import check_number
from ..components.errors import ErrorModel
from ..data.design import Design
from ..gibbs.correlation import Errors, run_correlation
from ..gibbs.state import Data, aligned, round_up
from ..kinds import Floats, Read
from ..priors.distributions import scaled_beta
from ..priors.scope import Parameter
from .base import Integration
from .gibbs_form import DENSITY, GibbsForm, Noise, Sweeps, fit_of
from .system import Sources


@dataclass(frozen=True)
class Correlation(GibbsForm):
    """``State.dependence`` holds the logits of (partial correlation + 1) / 2 below its diagonal."""

    lkj_concentration: float = 1.0
    name = "correlation"
    error_matrix = "correlation"
    one_scale = True  # A scale for each orthogonal error would bring the order back.

    def __post_init__(self) -> None:
        check_number(self.lkj_concentration, "lkj_concentration")

    def coords(self, design: Design) -> dict[str, Any]:
        if len(names := design.variables) < 2:
            raise ValueError("form='correlation' needs two or more variables.")
        pairs = [f"{names[i]}, {names[j]}" for i, j in zip(*np.tril_indices(len(names), -1), strict=True)]
        return {"variable_2": names, "pair": pairs}

    def likelihood(self, design: Design, beta: Any, noise: Noise) -> dict[Parameter, tuple[Any, ...]]:
        size, mean = len(design.variables), design.baseline + design.y_scale * fit_of(design, beta)
        factor, parameter = _correlation_factor(size, self.lkj_concentration)
        tails = [] if noise.errors is None else [noise.parameter]
        arguments = (mean, noise.sd, factor, *tails)
        if design.gaps:
            pm.Potential(DENSITY, _correlated_density(noise.errors, design.y, *arguments), dims="time")
        else:
            pm.CustomDist(
                "y",
                *arguments,
                dist=partial(_correlated_draw, noise.errors),
                logp=partial(_correlated_density, noise.errors),
                signature=f"(m),(m),(m,m){',()' * len(tails)}->(m)",
                observed=design.y,
                dims=("time", "variable"),
            )
        return {parameter: np.tril_indices(size, -1)}

    def dependence_width(self, n_equations: int) -> int:
        return n_equations

    def sweeps(self, data: Data, joined: bool, threads: int) -> Sweeps:
        size, dates = data.y.shape
        errors = Errors(
            concentration=float(self.lkj_concentration),
            standard=aligned(size, dates),
            others=aligned(dates),
            precision=aligned(dates),
            factor=aligned(size, round_up(size)),
            root=aligned(size, round_up(size)),
            solved=aligned(size, round_up(size)),
        )
        return Sweeps(run_correlation, data, [len(data.x)], [errors])

    def deterministics(self, dependence: Floats) -> dict[str, tuple[tuple[str, ...], Floats]]:
        left = -np.log(np.cosh(dependence / 2))
        factor = (np.tanh(dependence / 2) + np.eye(dependence.shape[-1])) * np.exp(
            left.cumsum(axis=-1) - left
        )
        return {"correlation": (("variable", "variable_2"), np.einsum("...ik,...jk->...ij", factor, factor))}

    def leave_one_out(self, drifting: bool) -> Integration:
        return Integration.OWN_DATE

    def joining(self, design: Design, read: Read) -> Floats:
        return read("correlation")

    def error_root(self, read: Read) -> Any:
        return np.linalg.cholesky(read("correlation"))

    def errors(self, terms: Floats | None, sd: Floats, root: Any) -> tuple[Floats | None, Floats]:
        return None, sd[:, :, None] * root

    def error_sources(self, terms: Floats | None, identity: Floats, root: Any) -> Sources:
        return Sources(identity, root @ root.mT)

    def error_variables(self) -> dict[str, tuple[str, ...]]:
        return super().error_variables() | {"correlation": ("variable", "variable_2")}

    def precision_given_others(
        self, design: Design, read: Read, path: Floats, variance: Floats, own: Floats
    ) -> Floats:
        return own * np.linalg.inv(read("correlation")).diagonal(axis1=1, axis2=2)[:, None]


def _correlation_factor(size: int, concentration: float) -> tuple[Any, Parameter]:
    """The Cholesky factor of an LKJ matrix, from the partial correlations of a C-vine."""
    rows, columns = np.tril_indices(size, -1)
    shape = concentration + (size - 2 - columns) / 2
    partials = scaled_beta("partial_correlation", shape, shape, -1.0, 1.0, dims="pair")
    below = pt.set_subtensor(pt.zeros((size, size))[rows, columns], partials)
    left = pt.log1p(-(below**2))
    factor = (below + np.eye(size)) * pt.exp(0.5 * (pt.cumsum(left, axis=1) - left))
    pm.Deterministic("correlation", factor @ factor.T, dims=("variable", "variable_2"))
    return factor, Parameter.of(partials, (-1.0, 1.0))


def _correlated_draw(errors: ErrorModel | None, mean: Any, sd: Any, factor: Any, *rest: Any) -> Any:
    """`rest` is any parameter of the error model, and the size."""
    if errors is not None:
        sd = sd * pt.sqrt(errors._factor_dist(rest[0], (mean.shape[0],)))[:, None]
    return mean + sd * (pm.Normal.dist(size=mean.shape) @ factor.T)


def _correlated_density(
    errors: ErrorModel | None, value: Any, mean: Any, sd: Any, factor: Any, *tails: Any
) -> Any:
    factor = factor[0] if factor.ndim == 3 else factor
    shocks = pt.linalg.solve_triangular(factor, ((value - mean) / sd).T, lower=True).T
    square, count = pt.sum(shocks**2, axis=-1), value.shape[-1]
    volume = pt.sum(pt.log(sd) + pt.log(pt.diagonal(factor)), axis=-1)
    if errors is None:
        return -0.5 * (square + count * np.log(2 * np.pi)) - volume
    return errors._log_density(square, count, *tails) - volume
