"""A VAR's missing values in the graph."""

from dataclasses import fields
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...blocks import Block, Parameter
from ...data import Design
from ...data.gaps import Gaps
from ...kinds import Coords, Tensor
from .block import GapBlock
from .labels import MISSING, POSITION, gap_coords


class _Completed(Design):
    """Its responses and lags are tensors."""

    @cached_property
    def X_std(self) -> Tensor:
        X = (self.X - self.x_center) / self.x_scale
        if self.same_date == "none":
            return X
        return pt.set_subtensor(X[:, self.n_common :], self.y_std[:, :-1])  # type: ignore[index]


def gap_dims(design: Design) -> Coords:
    if not design.gaps:
        return {}
    return {"gap": gap_coords(design)["gap"][1], "gap_direction": np.arange(design.gaps.directions.shape[1])}


def add_gaps(design: Design) -> tuple[Design, list[Block]]:
    """Add any missing values to the model in context. Returns the design that they complete.

    The likelihood of that design is also their prior.
    """
    if not (gaps := design.gaps):
        return design, []
    z = _add_position(gaps)
    values = pm.Deterministic(MISSING, _values(gaps, z), dims="gap")
    known = design.series.ravel()
    series = pt.set_subtensor(pt.as_tensor(np.nan_to_num(known))[np.flatnonzero(np.isnan(known))], values)
    X = pt.concatenate([pt.as_tensor(design.X[:, : design.first_lag]), series[design.lag_cells]], axis=1)
    y = series.reshape(design.series.shape)[design.lags :]
    given = {field.name: getattr(design, field.name) for field in fields(design)}
    return _Completed(**given | {"y": y, "X": X}), [GapBlock(design, gaps, Parameter.of(z))]


def _values(gaps: Gaps, z: Tensor) -> Tensor:
    moves = gaps.directions.tocoo()
    return pt.inc_subtensor(pt.as_tensor(gaps.stand_in)[moves.row], moves.data * z[moves.col])


def _add_position(gaps: Gaps) -> Tensor:
    """Only values before the first fitted date have a prior. A prior predictive takes the stand-ins."""

    def dist(zeros: Tensor, size: Tensor) -> Tensor:
        return zeros * pm.Normal.dist(size=zeros.shape)

    def logp(z: Tensor, zeros: Tensor) -> Tensor:
        errors = (_values(gaps, z)[: len(gaps.prior_mean)] - gaps.prior_mean) / gaps.prior_sd
        return pt.sum(-0.5 * errors**2 - np.log(np.sqrt(2 * np.pi) * gaps.prior_sd))

    zeros = np.zeros(gaps.directions.shape[1])
    return pm.CustomDist(POSITION, zeros, dist=dist, logp=logp, signature="(n)->(n)", dims="gap_direction")
