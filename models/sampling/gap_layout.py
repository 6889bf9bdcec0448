"""A VAR's missing values as the kernel's arrays."""

from typing import Any

import numpy as np
from scipy import sparse

from ..data import Design
from ..gibbs.gaps import DATE, EFFECT, Gaps
from ..gibbs.state import aligned


class GapLayout:
    """Shared by all chains. It is empty for complete data."""

    def __init__(self, design: Design) -> None:
        self.design, self.size = design, 0
        self.dates, self.effects, self.prior = np.zeros(0, DATE), np.zeros(0, EFFECT), np.zeros((1, 0))
        if not (gaps := design.gaps):
            return
        self.size, count = gaps.directions.shape[1], len(gaps.prior_mean)
        early = gaps.directions.tocsr()[:count]
        early = early[:, : early.indices.max(initial=-1) + 1].toarray()
        self.prior = np.vstack([early.T, gaps.stand_in[:count] - gaps.prior_mean]) / gaps.prior_sd

        moved = (_derivatives(design) @ gaps.directions).tocsr().tocoo()
        t, targets = np.divmod(moved.row, len(design.columns) + len(design.variables))
        self.effects = _records(EFFECT, moved.col, targets, moved.data)
        dates, starts = np.unique(t, return_index=True)
        high = np.maximum.accumulate(np.r_[early.shape[1], np.maximum.reduceat(moved.col, starts) + 1])[1:]
        spans = (starts, np.r_[starts[1:], len(t)], np.minimum.reduceat(moved.col, starts), high)
        self.dates = _records(DATE, dates, *spans)

    def for_chain(self) -> Gaps:
        """At the stand-ins, and without its address."""
        design = self.design
        width = 1 + (self.dates["high"] - self.dates["low"]).max(initial=len(self.prior) - 1)
        return Gaps(
            address=0,
            on_residuals=design.same_date == "residuals",
            dates=self.dates,
            effects=self.effects,
            prior=np.ascontiguousarray(self.prior),
            z=aligned(self.size),
            coefficients=aligned(3, len(design.labels)),
            errors=aligned(width, len(design.variables)),
            upper=aligned(self.size, width),
            early=aligned(*self.prior.shape),
        )


def _records(kind: np.dtype, *columns: Any) -> Any:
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
