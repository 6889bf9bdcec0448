"""Read any result as batches of linear systems."""

import copy
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from ..compat import Result
from ..components.errors.law import SCALE
from ..conjugate.extremes import DECAY, decayed
from ..forms.system import Sources, System
from ..kinds import Floats
from ..periods import describe
from ..results.fit import Fit
from ..results.missing import read_missing

# Draws are handled in batches of about this many coefficients, which bounds the working memory.
_BATCH = 2**18


class Draws:
    """One group of a result, with chains and draws pooled into one leading axis."""

    def __init__(self, idata: Result, group: str) -> None:
        self.fit = fit = Fit(idata)
        self.design = fit.design
        self.group = group
        self.dataset = fit.draws(group)
        self.constant = fit.constant
        self.time_varying = "time" in self.dataset["beta"].dims
        self.form, self.law = fit.form, fit.law
        self.tails, self.increments = fit.tails, fit.increments
        self.shape = (self.dataset.sizes["chain"], self.dataset.sizes["draw"])
        self.count = self.shape[0] * self.shape[1]
        self.last = len(self.design.time) - 1
        self.lag_columns = slice(self.design.intercept + len(self.design.exog_names), self.design.n_common)
        self.rounding = fit.rounding
        self.is_steady = not (self.time_varying or self.law.changes)
        self.source = np.arange(self.count)
        """Each draw's position among those of the group."""
        self._arrays: dict[str, tuple[Any, Any]] = {}

    def taken(self, source: Any) -> "Draws":
        """With these of the group's draws, as many as it has, in the place of its own."""
        taken = copy.copy(self)
        taken.source = source
        return taken

    @cached_property
    def missing(self) -> Floats:
        """The group's draws (S, gaps) of a VAR's missing values."""
        return read_missing(self.design, self.dataset).to_numpy().reshape(self.count, -1).astype(float)

    def series(self, index: Any, rows: Any = slice(None)) -> Floats:
        """Part of `Design.series` in some draws, or with a first axis of one where all have the same."""
        known = self.design.series[index]
        if self.design.has_gaps and np.isnan(known).any():
            return self.design.series_with(self.missing[self.source[rows]], index)
        return known[None]

    @cached_property
    def typical(self) -> Floats:
        """`Design.series`, with the posterior means of a VAR's missing values."""
        return (
            self.design.series_with(self.missing.mean(axis=0)) if self.design.has_gaps else self.design.series
        )

    def batches(self, rows: Any = None) -> Iterator["Batch"]:
        """Split the draws, or those numbered ``rows``, into batches."""
        size = max(4, _BATCH // self.dataset.sizes["coefficient"])
        for first in range(0, self.count if rows is None else len(rows), size):
            part = slice(first, first + size)
            yield Batch(self, part if rows is None else rows[part])

    def read(self, name: str, rows: Any, position: int | None = None) -> Floats:
        """Some draws of a variable, at the fitted date numbered ``position`` if it has a time axis."""
        if name not in self._arrays:
            if name not in self.dataset:
                raise ValueError(f"The group {self.group!r} has no {name!r}, which this model needs.")
            array = self.dataset[name]
            array = array.transpose("chain", "draw", "time", "variable", ..., missing_dims="ignore")
            kept = array.indexes["time"].get_indexer(self.design.time) if "time" in array.dims else None
            self._arrays[name] = array.to_numpy(), kept
        values, kept = self._arrays[name]
        if kept is not None:
            assert position is not None
            values = values[:, :, self._kept(name, kept, position)]
        # Indexing chain and draw apart never copies more than the batch.
        values = values[np.divmod(self.source[rows], self.shape[1])].astype(float, copy=False)
        return values[:, None] if values.ndim == 1 else values

    def _kept(self, name: str, kept: Any, position: int) -> int:
        if name.endswith("log_variance") and not self.law.changes:
            return -1
        if kept[position] < 0:
            raise ValueError(
                f"The result has no {name} for {describe(self.design.dates, position)}. A fit with "
                "keep_paths=False keeps the last date only: sample again with keep_paths=True."
            )
        return int(kept[position])

    def label(self, values: Any, **coords: Any) -> xr.DataArray:
        """Turn pooled draws (S, ...) into a labelled array; a regression loses its ``variable`` axis."""
        coords = {"chain": self.dataset["chain"].data, "draw": self.dataset["draw"].data, **coords}
        coords = {dim: np.asarray(labels) for dim, labels in coords.items()}
        array = xr.DataArray(values.reshape(*self.shape, *values.shape[1:]), coords, tuple(coords))
        return array.isel(variable=0, drop=True) if self.design.kind == "regression" else array


class Batch:
    """Some of the draws."""

    def __init__(self, draws: Draws, rows: Any) -> None:
        self.draws, self.design, self.rows = draws, draws.design, rows

    def read(self, name: str, position: int | None = None) -> Floats:
        """This batch's draws of a variable."""
        return self.draws.read(name, self.rows, position)

    def recent(self, dates: int) -> Floats:
        """The series (S or 1, dates, M) up to the last fitted date."""
        return self.draws.series(slice(len(self.design.series) - dates, None), self.rows)

    def regressors(self, position: int) -> Floats:
        """Those (S or 1, K) that all equations use at a fitted date."""
        design = self.design
        lagged = self.draws.series(slice(position, position + design.lags), self.rows)[:, ::-1]
        unlagged = np.tile(design.X[position, : design.first_lag], (len(lagged), 1))
        return np.hstack([unlagged, lagged.reshape(len(lagged), -1)])

    def log_variance(self, position: int) -> Floats:
        """Those (S, M + factors) of a fitted date, or zeros where a precision matrix holds the scales."""
        if not self.draws.form.has_log_variance:
            return np.zeros(self.root.shape[:2])
        return self.read_volatility("log_variance", position)

    def read_volatility(self, name: str, position: int | None = None) -> Floats:
        """The log variances or one of their parameters, with any factors' after the series'."""
        read = partial(self.read, position=position)
        return self.draws.law.with_factors(read)(name) if self.draws.form.has_factors else read(name)

    def at(self, position: int) -> System:
        """The system at a fitted date, in the user's units."""
        return self.system(self.read("beta", position), self.rounded(self.log_variance(position), position))

    def each(self, positions: Iterable[int]) -> Iterator[tuple[int, System]]:
        """Some fitted dates and their systems."""
        system = None
        for position in positions:
            if system is None or not self.draws.is_steady:
                system = self.at(position)
            yield position, system

    def tail_parameters(self) -> Floats:
        """(S, M or 1), of the error model."""
        assert self.draws.tails
        return self.draws.tails.parameters(self.read, np.arange(self.draws.count)[self.rows].size)

    def factors(self, position: int, rng: np.random.Generator) -> Floats | None:
        """Those (S, M or 1) on the variances of new errors, at a date in the sample or beyond it, if any."""
        if self.draws.tails:
            return self.draws.tails.kind._draw(self.tail_parameters(), rng)
        if SCALE not in self.draws.dataset:
            return None
        known = min(position, self.draws.last)
        return decayed(self.read(SCALE, known), self.read(DECAY), position - known) ** 2

    def rounded(self, log_variance: Floats, position: int) -> Floats:
        """The log of the whole error variance, with the known part that the fit added at that date."""
        if not (known := self.draws.rounding[position]).any():
            return log_variance
        with np.errstate(divide="ignore"):
            return np.logaddexp(log_variance, np.log(np.pad(known, (0, log_variance.shape[1] - len(known)))))

    def system(self, beta: Floats, log_variance: Floats) -> System:
        """The system of flat coefficients (S, n) and those log variances."""
        slopes, terms = self.unpack(beta)
        return System(slopes, *self.draws.form.errors(terms, np.exp(log_variance / 2), self.root))

    def error_sources(self, beta: Floats) -> Sources:
        """The errors of the system of flat coefficients (S, n), apart from their variances."""
        identity = np.tile(np.eye(len(self.design.variables)), (len(beta), 1, 1))
        return self.draws.form.error_sources(self.unpack(beta)[1], identity, self.root)

    def unpack(self, beta: Floats) -> tuple[Floats, Floats | None]:
        """Split flat coefficients into slopes (S, M, K) and any lag-0 terms (S, M, M - 1)."""
        design = self.design
        if len(design.columns) == design.n_common:
            return beta.reshape(len(beta), len(design.variables), design.n_common), None
        dense = np.zeros((len(beta), len(design.variables), len(design.columns)))
        dense[:, design.equation_index, design.column_index] = beta
        return dense[..., : design.n_common], dense[..., design.n_common :]

    @cached_property
    def root(self) -> Any:
        """What the form's errors need that is the same at every date."""
        return self.draws.form.error_root(self.read)
