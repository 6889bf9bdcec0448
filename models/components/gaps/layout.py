"""A VAR's missing values as the kernel's arrays."""

from typing import Any

import numpy as np
from scipy import sparse

from ...data import Design
from ...data.gaps import Gaps
from ...gibbs.gaps import DATE, EFFECT, Directions
from ...gibbs.state import aligned
from ...kinds import Records


def directions_of(design: Design, gaps: Gaps) -> Directions:
    """What each direction adds to the kernels' data, so that `gibbs.gaps` knows of no lag or aggregate."""
    size, count = gaps.directions.shape[1], len(gaps.prior_mean)
    early = gaps.directions.tocsr()[:count]
    early = early[:, : early.indices.max(initial=-1) + 1].toarray()
    prior = np.vstack([early.T, gaps.stand_in[:count] - gaps.prior_mean]) / gaps.prior_sd

    moved = (_derivatives(design) @ gaps.directions).tocsr().tocoo()
    t, targets = np.divmod(moved.row, len(design.columns) + len(design.variables))
    dates, starts = np.unique(t, return_index=True)
    low = np.minimum.reduceat(moved.col, starts)
    high = np.maximum.accumulate(np.r_[early.shape[1], np.maximum.reduceat(moved.col, starts) + 1])[1:]
    width = 1 + (high - low).max(initial=len(prior) - 1)
    return Directions(
        on_residuals=design.same_date == "residuals",
        dates=_records(DATE, dates, starts, np.r_[starts[1:], len(t)], low, high),
        effects=_records(EFFECT, moved.col, targets, moved.data),
        prior=np.ascontiguousarray(prior),
        z=aligned(size),
        coefficients=aligned(3, len(design.labels)),
        errors=aligned(width, len(design.variables)),
        upper=aligned(size, width),
        early=aligned(*prior.shape),
    )


def _records(kind: np.dtype, *columns: Any) -> Records:
    return np.array(list(zip(*columns, strict=True)), kind)


def _derivatives(design: Design) -> sparse.csr_array:
    """Of each date's standardised columns and then responses, by the missing values."""
    (dates, size), first, common = design.y.shape, design.first_lag, design.n_common
    width, cells = len(design.columns) + size, design.lag_cells
    rows, current = np.arange(dates * width).reshape(dates, width), cells[:, :size] + size
    parts = [(rows[:, first:common], cells[:, : common - first], 1 / design.x_scale[first:common])]
    copies = [rows[:, common:-size]] * (design.same_date == "responses")
    for own in [rows[:, -size:], *copies]:
        used = slice(own.shape[1])
        parts.append((own, current[:, used], 1 / design.y_scale[used]))
        parts.append((own, cells[:, used], -design.own_lag_mean[used] / design.y_scale[used]))
    row, cell, weight = np.hstack([np.reshape(np.broadcast_arrays(*part), (3, -1)) for part in parts])
    matrix = sparse.csc_array((weight, (row.astype(int), cell.astype(int))), (rows.size, design.series.size))
    return matrix[:, np.flatnonzero(np.isnan(design.series))].tocsr()
