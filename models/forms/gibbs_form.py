"""What the forms that the Gibbs sampler fits answer for, and the parts of the graph that they share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.raise_op import CheckAndRaise

from ..blocks import Block
from ..components.errors.block import Noise
from ..components.gaps.labels import OBSERVATION, OBSERVED
from ..components.volatility import Law, Volatility
from ..data.design import Design
from ..kinds import Coords, Flags, Floats, Tensor
from .base import Form, Recovered
from .coupling import Coupling
from .recovery import coefficients, paths
from .sparse_recovery import sparse_coefficients

IS_OBSERVED, OBSERVED_TIME = "y_is_observed", "observed_time"
"""Where a regression's response has missing values, the data that mark the other dates, and their dim."""


class Graph(NamedTuple):
    """What a builder has added to the model in context when it comes to the likelihood."""

    design: Design
    """With gaps, its responses and lags are tensors."""
    y: Floats
    """The responses as they were given."""
    beta: Tensor
    """On the scale that the prior sees."""
    noise: Noise
    volatility: Volatility
    drifting: bool

    @property
    def fit(self) -> Tensor:
        """(T, M), standardised, of the terms whose regressors are data."""
        design = self.design
        return (design.X_std[:, design.column_index] * ~design.on_residual * self.beta) @ design.by_equation

    def mean(self, fit: Tensor) -> Tensor:
        """Such a fit in the user's units."""
        return self.design.baseline + self.design.y_scale * fit


@dataclass(frozen=True)
class GibbsForm(Form):
    def coords(self, design: Design) -> Coords:
        """The dims of the form's own variables. Data that the form cannot take are refused here."""
        return {}

    @abstractmethod
    def observe(self, graph: Graph) -> tuple[list[Block], Coupling]:
        """Add ``y`` to the model in context. Returns any further blocks that it needs, and the coupling."""

    def graph_variables(
        self, design: Design, law: Law, constant: xr.Dataset, posterior: xr.Dataset
    ) -> tuple[list[Recovered], bool]:
        recovered = list(coefficients(posterior))
        if complete := posterior.sizes["time"] == constant.attrs["n_dates"]:
            recovered += paths(design, law, constant, posterior)
        return recovered, complete

    def sparse_variables(
        self, design: Design, law: Law, constant: xr.Dataset, sparse: xr.Dataset, dense: xr.Dataset
    ) -> list[Recovered]:
        return [*sparse_coefficients(sparse, dense), *paths(design, law, constant, sparse)]


def observe_independent(graph: Graph, fit: Tensor) -> None:
    """Add ``y`` to the model in context, with errors that are independent."""
    design, mean, (sd, density, parameter) = graph.design, graph.mean(fit), graph.noise
    y = design.y
    dims: tuple[str, ...] = ("time", "series")
    if design.kind == "regression":
        mean, y, dims = mean[:, 0], y[:, 0], ("time",)
        if not (observed := ~np.isnan(y)).all():
            rows = _add_observed_rows(design, observed)
            mean, sd, y, dims = mean[rows], sd[rows], y[observed], (OBSERVED_TIME,)

    def dist(mean: Tensor, sd: Tensor, parameter: Tensor) -> Tensor:
        return pm.Normal.dist(mean, sd * pt.sqrt(density._factor_dist(parameter, mean.shape)))

    def logp(value: Tensor, mean: Tensor, sd: Tensor, parameter: Tensor) -> Tensor:
        return density._log_density(((value - mean) / sd) ** 2, 1, parameter) - pt.log(sd)

    if design.gaps:
        _observe_beside_gaps(graph, (mean, sd, parameter), dist, logp)
    else:
        density._observe("y", mean, sd, parameter, observed=y, dims=dims)


def _observe_beside_gaps(
    graph: Graph, arguments: Sequence[Tensor], dist: Callable[..., Tensor], logp: Callable[..., Tensor]
) -> None:
    """PyMC observes only constants, so the likelihood of the completed responses is that of the known ones.

    `dist` and `logp` are those of all the responses, given the `arguments`.
    """
    known = np.nonzero(~np.isnan(graph.y))

    def dist_of_known(completed: Tensor, *rest: Tensor) -> Tensor:
        return dist(*rest[:-1])[known]  # The last is the size.

    def logp_of_known(value: Tensor, completed: Tensor, *rest: Tensor) -> Tensor:
        return logp(pt.set_subtensor(completed[known], value), *rest).sum()

    inputs = [pt.as_tensor(own) for own in (graph.design.y, *arguments)]
    cores = (",".join(f"d{k}{axis}" for axis in range(own.ndim)) for k, own in enumerate(inputs))
    pm.modelcontext(None).add_coord(OBSERVATION, np.arange(len(known[0])), length=pt.constant(len(known[0])))
    pm.CustomDist(
        OBSERVED,
        *inputs,
        dist=dist_of_known,
        logp=logp_of_known,
        signature=f"({'),('.join(cores)})->(n)",
        observed=graph.y[known],
        dims=OBSERVATION,
    )


def _add_observed_rows(design: Design, observed: Flags) -> Tensor:
    """Their positions. They are data, so that new rows of the regressors can all be predicted."""
    model = pm.modelcontext(None)
    model.add_coord(OBSERVED_TIME, design.time[observed])
    marks = pm.Data(IS_OBSERVED, observed, dims="time")
    check = CheckAndRaise(
        ValueError,
        "A copy of a regression with missing responses cannot predict new rows. Call pm.set_data on the "
        "builder's own model, and then copy that.",
    )
    return check(pt.flatnonzero(marks), pt.eq(marks.shape[0], model.dim_lengths["time"]))


def observe_jointly(
    graph: Graph,
    joining: Tensor,
    core: str,
    draw: Callable[..., Tensor],
    whiten: Callable[..., tuple[Tensor, Tensor]],
) -> None:
    """The same with errors that a tensor joins, whose core dims are `core`. They share any scale.

    ``draw(sd, joining)`` gives normal errors. ``whiten(errors, sd, joining)`` gives each date's sum of
    whitened squares, and the log of its volume.
    """
    sd, density, parameter = graph.noise

    def dist(mean: Tensor, sd: Tensor, joining: Tensor, parameter: Tensor, size: Tensor = None) -> Tensor:
        errors = draw(sd, joining)
        return mean + errors * pt.sqrt(density._factor_dist(parameter, (mean.shape[0],)))[:, None]

    def logp(value: Tensor, mean: Tensor, sd: Tensor, joining: Tensor, parameter: Tensor) -> Tensor:
        square, volume = whiten(value - mean, sd, joining)
        return density._log_density(square, value.shape[-1], parameter) - volume

    arguments, y = (graph.mean(graph.fit), sd, joining, parameter), graph.design.y
    if graph.design.gaps:
        _observe_beside_gaps(graph, arguments, dist, logp)
    else:
        signature = f"(m),(m),({core}),()->(m)"
        pm.CustomDist(
            "y", *arguments, dist=dist, logp=logp, signature=signature, observed=y, dims=("time", "series")
        )
