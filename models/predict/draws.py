"""Read any result as a batch of linear systems y = mixing @ slopes @ x + impact @ u, with u ~ N(0, I)."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg.lapack import dtrtri

from ..compat import Result
from ..data.design import Design, Floats
from ..periods import describe
from ..results.labels import read_group, rounding_variance

# Draws are handled in blocks of about this many coefficients, which bounds the working memory.
_BLOCK = 2**18


class System(NamedTuple):
    """One date of S draws: slopes (S, M, K), and mixing and impact (S, M, M), both lower triangular."""

    slopes: Floats
    mixing: Floats | None
    """None stands for the identity: only the structural form has contemporaneous responses."""
    impact: Floats

    def mean(self, x: Floats) -> Floats:
        """The mean (S, M) of the responses given the regressors (S, K) or (K,)."""
        mean = times(self.slopes, x)
        return mean if self.mixing is None else times(self.mixing, mean)

    def reduced_slopes(self) -> Floats:
        """The coefficients (S, M, K) of the reduced form."""
        return self.slopes if self.mixing is None else self.mixing @ self.slopes


class Draws:
    """One group of a result, with chains and draws pooled into one leading axis."""

    def __init__(self, idata: Result, group: str) -> None:
        self.design = Design.from_result(idata)
        self.group = group
        self.dataset = read_group(idata, group)
        if "beta" not in self.dataset:
            raise ValueError(f"group must be 'posterior' or 'posterior_sparse': {group!r} has no beta.")
        self.constant = read_group(idata, "constant_data")
        self.time_varying = "time" in self.dataset["beta"].dims
        conjugate = self.design.form == "conjugate"
        self.volatility = "constant" if conjugate else str(self.constant.attrs["volatility"])
        self.shape = (self.dataset.sizes["chain"], self.dataset.sizes["draw"])
        self.count = self.shape[0] * self.shape[1]
        self.last = len(self.design.time) - 1
        self.lag_columns = slice(self.design.intercept + len(self.design.exog_names), self.design.n_common)
        self.rounding = rounding_variance(self.constant)
        self._arrays: dict[str, tuple[Any, Any]] = {}

    def blocks(self, rows: Any = None) -> Iterator["Block"]:
        """Split the draws, or those numbered ``rows``, into blocks."""
        size = max(4, _BLOCK // self.dataset.sizes["coefficient"])
        for first in range(0, self.count if rows is None else len(rows), size):
            part = slice(first, first + size)
            yield Block(self, part if rows is None else rows[part])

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
        # Indexing chain and draw apart never copies more than the block.
        values = values[np.divmod(np.arange(self.count)[rows], self.shape[1])].astype(float, copy=False)
        return values[:, None] if values.ndim == 1 else values

    def _kept(self, name: str, kept: Any, position: int) -> int:
        if name == "log_variance" and self.volatility == "constant":
            return -1
        if kept[position] < 0:
            raise ValueError(
                f"The result has no {name} for {describe(self.design.time, position)}. A fit with "
                "keep_paths=False keeps the last date only: sample again with keep_paths=True."
            )
        return int(kept[position])

    def label(self, values: Any, **coords: Any) -> xr.DataArray:
        """Turn pooled draws (S, ...) into a labelled array; a regression loses its ``variable`` axis."""
        coords = {"chain": self.dataset["chain"].data, "draw": self.dataset["draw"].data, **coords}
        coords = {dim: np.asarray(labels) for dim, labels in coords.items()}
        array = xr.DataArray(values.reshape(*self.shape, *values.shape[1:]), coords, tuple(coords))
        return array.isel(variable=0, drop=True) if self.design.kind == "regression" else array


class Block:
    """Some of the draws."""

    def __init__(self, draws: Draws, rows: Any) -> None:
        self.draws, self.design, self.rows = draws, draws.design, rows

    def read(self, name: str, position: int | None = None) -> Floats:
        """This block's draws of a variable."""
        return self.draws.read(name, self.rows, position)

    def log_variance(self, position: int) -> Floats:
        """Log variances (S, M) at a fitted date; the conjugate form has its scales in the precision."""
        if self.design.form == "conjugate":
            return np.zeros(self.root.shape[:2])
        return self.read("log_variance", position)

    def at(self, position: int) -> System:
        """The system at a fitted date, in the user's units."""
        return self.system(self.read("beta", position), self.rounded(self.log_variance(position), position))

    def rounded(self, log_variance: Floats, position: int) -> Floats:
        """The log of the whole error variance, with the known part that the fit added at that date."""
        known = self.draws.rounding[position]
        with np.errstate(divide="ignore"):
            return np.logaddexp(log_variance, np.log(known)) if known.any() else log_variance

    def system(self, beta: Floats, log_variance: Floats) -> System:
        """The system of flat coefficients (S, n) and log variances (S, M)."""
        slopes, contemporaneous = self.unpack(beta)
        return System(slopes, *self.errors(contemporaneous, log_variance))

    def unpack(self, beta: Floats) -> tuple[Floats, Floats | None]:
        """Split flat coefficients into slopes (S, M, K) and any lag-0 terms (S, M, M - 1)."""
        design = self.design
        if len(design.columns) == design.n_common:
            return beta.reshape(len(beta), len(design.variables), design.n_common), None
        dense = np.zeros((len(beta), len(design.variables), len(design.columns)))
        dense[:, design.equation_index, design.column_index] = beta
        return dense[..., : design.n_common], dense[..., design.n_common :]

    def errors(self, contemporaneous: Floats | None, log_variance: Floats) -> tuple[Floats | None, Floats]:
        """The mixing and impact matrices."""
        if self.design.form == "conjugate":
            return None, self.root
        scale = np.exp(log_variance / 2)
        if self.design.form == "correlation":
            return None, scale[:, :, None] * self.root
        if contemporaneous is None:
            return None, scale[:, :, None]
        inverse = invert_unit_triangle(contemporaneous)
        return inverse if self.design.form == "structural" else None, inverse * scale[:, None, :]

    @cached_property
    def root(self) -> Floats:
        """The Cholesky factor of the correlation matrix, or of the conjugate form's covariance."""
        if self.design.form == "correlation":
            return np.asarray(np.linalg.cholesky(self.read("correlation")), dtype=np.float64)
        # Factoring in reverse order gives precision = G'G with G lower triangular; the factor is G^-1.
        lower = np.linalg.cholesky(self.read("precision")[:, ::-1, ::-1])[:, ::-1, ::-1].mT
        diagonal = np.diagonal(lower, axis1=1, axis2=2)
        return invert_unit_triangle(-lower / diagonal[:, :, None]) / diagonal[:, None, :]


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Matrices (S, M, K) times vectors (S, K) or (K,)."""
    return (matrices @ vectors[..., None])[..., 0]


def invert_unit_triangle(below: Floats) -> Floats:
    """(I - L)^-1 for L the strictly lower part. Substitution, unlike pivoting, ignores the units."""
    count, size = below.shape[:2]
    inverse = np.tile(np.eye(size), (count, 1, 1))
    if count < size:
        # Loop over whichever is fewer, matrices or rows.
        inverse[..., :-1] -= np.tril(below[..., : size - 1], -1)
        return np.stack([dtrtri(matrix, lower=1, unitdiag=1)[0] for matrix in inverse])
    for i in range(1, size):
        inverse[:, i : i + 1, :i] = below[:, i : i + 1, :i] @ inverse[:, :i, :i]
    return inverse
