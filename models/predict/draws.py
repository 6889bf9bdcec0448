"""Read any result as batches of linear systems."""

import copy
from collections.abc import Iterable, Iterator
from functools import cached_property, partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..compat import Result
from ..forms.system import Sources, System
from ..kinds import Floats, Index, Integers, Read, Rng, Rows
from ..periods import describe
from ..results.fit import Fit
from ..results.missing import read_missing

# Draws are handled in batches of about this many coefficients, which bounds the working memory.
_BATCH = 2**18


class Draws:
    """One group of a result, with chains and draws pooled into one leading axis."""

    def __init__(self, idata: Result, group: str) -> None:
        self.fit = fit = Fit(idata)
        self.design, self.group, self.dataset = fit.design, group, fit.draws(group)
        self.form, self.volatility, self.errors, self.steps = fit.form, fit.law, fit.errors, fit.steps
        self.time_varying = "time" in self.dataset["beta"].dims
        self.shape = (self.dataset.sizes["chain"], self.dataset.sizes["draw"])
        self.count = self.shape[0] * self.shape[1]
        self.last = len(self.design.time) - 1
        self.lag_columns = slice(self.design.intercept + len(self.design.exog_names), self.design.n_common)
        self.rounding = fit.rounding
        self.is_steady = not (self.time_varying or self.volatility.changes)
        self.source = np.arange(self.count)
        """Each draw's position among those of the group."""
        self._arrays: dict[str, tuple[Floats, Integers | None]] = {}

    def taken(self, source: Integers) -> "Draws":
        """With these of the group's draws, as many as it has, in the place of its own."""
        taken = copy.copy(self)
        taken.source = source
        return taken

    @cached_property
    def missing(self) -> Floats:
        """The group's draws (S, gaps) of a VAR's missing values."""
        return read_missing(self.design, self.dataset).to_numpy().reshape(self.count, -1).astype(float)

    def missing_in(self, rows: Rows) -> Floats:
        return self.missing[self.source[rows]]

    def series(self, index: Index, rows: Rows = slice(None)) -> Floats:
        """Part of `Design.series` in some draws, or with a first axis of one where all have the same."""
        known = self.design.series[index]
        if self.design.has_gaps and np.isnan(known).any():
            return self.design.series_with(self.missing_in(rows), index)
        return known[None]

    @cached_property
    def typical(self) -> Floats:
        """`Design.series`, with the posterior means of a VAR's missing values."""
        return (
            self.design.series_with(self.missing.mean(axis=0)) if self.design.has_gaps else self.design.series
        )

    def batches(self, rows: Integers | None = None) -> Iterator["Batch"]:
        """Split the draws, or those numbered ``rows``, into batches."""
        size = max(4, _BATCH // self.dataset.sizes["coefficient"])
        for first in range(0, self.count if rows is None else len(rows), size):
            part = slice(first, first + size)
            yield Batch(self, part if rows is None else rows[part])

    def read(self, name: str, rows: Rows, position: int | None = None) -> Floats:
        """Some draws of a variable, at the fitted date numbered ``position`` if it has a time axis."""
        if name not in self._arrays:
            if name not in self.dataset:
                raise ValueError(f"The group {self.group!r} has no {name!r}, which this model needs.")
            array = self.dataset[name]
            array = array.transpose("chain", "draw", "time", "series", ..., missing_dims="ignore")
            kept = array.indexes["time"].get_indexer(self.design.time) if "time" in array.dims else None
            self._arrays[name] = array.to_numpy(), kept
        values, kept = self._arrays[name]
        if kept is not None:
            assert position is not None
            values = values[:, :, self._kept(name, kept, position)]
        # Indexing chain and draw apart never copies more than the batch.
        values = values[np.divmod(self.source[rows], self.shape[1])].astype(float, copy=False)
        return values[:, None] if values.ndim == 1 else values

    def _kept(self, name: str, kept: Integers, position: int) -> int:
        if name in self.volatility.paths and not self.volatility.changes:
            return -1
        if kept[position] < 0:
            raise ValueError(
                f"The result has no {name} for {describe(self.design.dates, position)}. A fit with "
                "keep_paths=False keeps the last date only: sample again with keep_paths=True."
            )
        return int(kept[position])

    def label(self, values: np.ndarray, **coords: ArrayLike) -> xr.DataArray:
        """Turn pooled draws (S, ...) into a labelled array; a regression loses its axis of series."""
        coords = {"chain": self.dataset["chain"].data, "draw": self.dataset["draw"].data, **coords}
        coords = {dim: np.asarray(labels) for dim, labels in coords.items()}
        array = xr.DataArray(values.reshape(*self.shape, *values.shape[1:]), coords, tuple(coords))
        if self.design.kind == "regression":
            return array.isel(variable=0, series=0, drop=True, missing_dims="ignore")
        return array


class Batch:
    """Some of the draws."""

    def __init__(self, draws: Draws, rows: Rows) -> None:
        self.draws, self.design, self.rows = draws, draws.design, rows
        self.count = len(draws.source[rows])

    def read(self, name: str, position: int | None = None) -> Floats:
        """This batch's draws of a variable."""
        return self.draws.read(name, self.rows, position)

    def reader(self, position: int) -> Read:
        """Reads variables that have dates at this fitted one."""
        return partial(self.read, position=position)

    def recent(self, dates: int) -> Floats:
        """The series (S or 1, dates, M) up to the last fitted date."""
        return self.draws.series(slice(len(self.design.series) - dates, None), self.rows)

    def regressors(self, position: int) -> Floats:
        """Those (S or 1, K) that all equations use at a fitted date."""
        design = self.design
        lagged = self.draws.series(slice(position, position + design.lags), self.rows)[:, ::-1]
        unlagged = np.tile(design.X[position, : design.first_lag], (len(lagged), 1))
        return np.hstack([unlagged, lagged.reshape(len(lagged), -1)])

    def latent(self, position: int) -> Floats:
        """The volatility's rows (S, R) at a fitted date."""
        return self.draws.volatility.latent(self.reader(position))

    def at(self, position: int) -> System:
        """The system at a fitted date, in the user's units."""
        return self.system(self.read("beta", position), self.latent(position), position)

    def each(self, positions: Iterable[int]) -> Iterator[tuple[int, System]]:
        """Some fitted dates and their systems."""
        system = None
        for position in positions:
            if system is None or not self.draws.is_steady:
                system = self.at(position)
            yield position, system

    def fitted_factors(self, position: int) -> Floats:
        """Those on the variances of the errors that were fitted at a date."""
        return self.draws.errors.fitted(self.reader(position))

    def new_factors(self, position: int, rng: Rng) -> Floats:
        """Those on the variances of new errors, at a date in the sample or beyond it."""
        known = min(position, self.draws.last)
        return self.draws.errors.new(self.reader(known), (self.count,), rng, position - known)

    def system(self, beta: Floats, latent: Floats, position: int) -> System:
        """Of flat coefficients (S, n) and the volatility's rows, with a fitted date's rounding variance."""
        log_variance = self.draws.volatility.log_variances(latent)
        if (known := self.draws.rounding[position]).any():
            known = np.pad(known, (0, log_variance.shape[1] - len(known)))
            with np.errstate(divide="ignore"):
                log_variance = np.logaddexp(log_variance, np.log(known))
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
    def root(self) -> Floats | None:
        """What the form's errors need that is the same at every date."""
        return self.draws.form.error_root(self.read)
