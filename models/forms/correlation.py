"""The errors have a constant correlation matrix, so that the order of the variables does not matter."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from ..blocks import Block, Kept, Parameter, Variables, Window
from ..checks import check_number
from ..components.coefficients import NORM
from ..components.volatility import Law
from ..data.design import Design
from ..gibbs import correlation
from ..gibbs.loop import Arrays, Call
from ..gibbs.state import aligned, round_up
from ..kinds import Coords, Floats, Point, Read, Rng, Tensor
from ..priors.distributions import scaled_beta
from .base import Integration, Recovered
from .coupling import Coupling
from .gibbs_form import GibbsForm, Graph, observe_jointly
from .recovery import values_of
from .system import Root, Sources


@dataclass(eq=False)
class Correlations(Coupling):
    concentration: float
    partial: Parameter

    @property
    def parameters(self) -> list[Parameter]:
        return [self.partial]

    def extend(self, arrays: Arrays) -> Arrays:
        size, dates = arrays.data.y.shape
        self._pairs = np.tril_indices(size, -1)
        self.state = correlation.Errors(
            concentration=self.concentration,
            partial=aligned(size, size),
            standard=aligned(size, dates),
            others=aligned(dates),
            precision=aligned(dates),
            factor=aligned(size, round_up(size)),
            root=aligned(size, round_up(size)),
            solved=aligned(size, round_up(size)),
        )
        return arrays._replace(whitening=self.state.solved)

    def load(self, point: Point, rng: Rng) -> None:
        self.state.partial[self._pairs] = point[self.partial.value_name]

    def dump(self) -> dict[str, Floats]:
        return {self.partial.value_name: self.state.partial[self._pairs]}

    def restart(self, draw: xr.Dataset, time: pd.Index, rng: Rng) -> None:
        self.state.partial[self._pairs] = self.partial.restarted(draw, self.state.partial[self._pairs])

    def moves(self, equations: range) -> list[Call]:
        return [Call(correlation.update_equations, self.state)]

    def measure_errors(self, equations: range) -> Call:
        return Call(correlation.measure_errors, self.state)

    def kept(self) -> dict[str, Kept]:
        return {self.partial.name: Kept(self.state.partial, range(len(self.state.partial)))}

    def records(self, window: Window, equations: range) -> list[Call]:
        return [Call(correlation.record, (self.state, window[NORM])), *super().records(window, equations)]

    def variables(self, window: Window) -> Variables:
        logits = np.ascontiguousarray(window[self.partial.name].mT)
        left = -np.log(np.cosh(logits / 2))
        factor = (np.tanh(logits / 2) + np.eye(logits.shape[-1])) * np.exp(left.cumsum(axis=-1) - left)
        return {
            "correlation": (("series", "series_2"), np.einsum("...ik,...jk->...ij", factor, factor)),
            self.partial.name: (self.partial.dims, self.partial.constrain(logits[(..., *self._pairs)])),
        }


@dataclass(frozen=True)
class Correlation(GibbsForm):
    lkj_concentration: float = 1.0
    name = "correlation"
    error_matrix = "correlation"
    one_scale = True  # A scale for each orthogonal error would bring the order back.

    def __post_init__(self) -> None:
        check_number(self.lkj_concentration, "lkj_concentration")

    def coords(self, design: Design) -> Coords:
        if len(names := design.variables) < 2:
            raise ValueError("form='correlation' needs two or more variables.")
        pairs = [f"{names[i]}, {names[j]}" for i, j in zip(*np.tril_indices(len(names), -1), strict=True)]
        return {"series_2": names, "pair": pairs}

    def observe(self, graph: Graph) -> tuple[list[Block], Coupling]:
        factor, parameter = _correlation_factor(len(graph.design.variables), self.lkj_concentration)
        observe_jointly(graph, factor, "m,m", _draw, _whiten)
        return [], Correlations(float(self.lkj_concentration), parameter)

    def sparse_variables(
        self, design: Design, law: Law, constant: xr.Dataset, sparse: xr.Dataset, dense: xr.Dataset
    ) -> list[Recovered]:
        compute = partial(_partial_correlations, values_of(sparse, "correlation"))
        own = Recovered("partial_correlation", {"pair": dense.sizes["pair"]}, compute)
        return [*super().sparse_variables(design, law, constant, sparse, dense), own]

    def leave_one_out(self, drifting: bool) -> Integration:
        return Integration.OWN_DATE

    def joining(self, design: Design, read: Read) -> Floats:
        return read("correlation")

    def error_root(self, read: Read) -> Root:
        return np.linalg.cholesky(read("correlation"))

    def errors(self, terms: Floats | None, sd: Floats, root: Root) -> tuple[Floats | None, Floats]:
        return None, sd[:, :, None] * root

    def error_sources(self, terms: Floats | None, identity: Floats, root: Root) -> Sources:
        return Sources(identity, root @ root.mT)

    def error_variables(self) -> dict[str, tuple[str, ...]]:
        return super().error_variables() | {"correlation": ("series", "series_2")}

    def precision_given_others(
        self, design: Design, read: Read, path: Floats, variance: Floats, own: Floats
    ) -> Floats:
        return own * np.linalg.inv(read("correlation")).diagonal(axis1=1, axis2=2)[:, None]


def _correlation_factor(size: int, concentration: float) -> tuple[Tensor, Parameter]:
    """The Cholesky factor of an LKJ matrix, from the partial correlations of a C-vine."""
    rows, columns = np.tril_indices(size, -1)
    shape = concentration + (size - 2 - columns) / 2
    partials = scaled_beta("partial_correlation", shape, shape, -1.0, 1.0, dims="pair")
    below = pt.set_subtensor(pt.zeros((size, size))[rows, columns], partials)
    left = pt.log1p(-(below**2))
    factor = (below + np.eye(size)) * pt.exp(0.5 * (pt.cumsum(left, axis=1) - left))
    pm.Deterministic("correlation", factor @ factor.T, dims=("series", "series_2"))
    return factor, Parameter.of(partials, (-1.0, 1.0))


def _partial_correlations(correlation: Floats, chain: int, draws: slice, pairs: slice) -> Floats:
    """The inverse of `_correlation_factor`: each element over the length of the rest of its row."""
    factor = np.linalg.cholesky(correlation[chain, draws])
    rest = np.sqrt(np.cumsum(factor[..., ::-1] ** 2, axis=-1))[..., ::-1]
    rows, columns = (index[pairs] for index in np.tril_indices(factor.shape[-1], -1))
    return factor[:, rows, columns] / rest[:, rows, columns]


def _draw(sd: Tensor, factor: Tensor) -> Tensor:
    return sd * (pm.Normal.dist(size=sd.shape) @ factor.T)


def _whiten(errors: Tensor, sd: Tensor, factor: Tensor) -> tuple[Tensor, Tensor]:
    factor = factor[0] if factor.ndim == 3 else factor
    shocks = pt.linalg.solve_triangular(factor, (errors / sd).T, lower=True).T
    return pt.sum(shocks**2, axis=-1), pt.sum(pt.log(sd) + pt.log(pt.diagonal(factor)), axis=-1)
