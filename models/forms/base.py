"""What a form answers for."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import xarray as xr

from ..components.volatility import Law
from ..data.assembly import var_design
from ..data.design import Design, SameDate
from ..kinds import Floats, Integers, Read, Table
from .system import Root, Sources


class Integration(Enum):
    """What a date's leave-one-out term integrates out, beside the date's own log variances."""

    ALL_PATHS = auto()  # The errors are independent, so each equation's filter does it exactly.
    OWN_DATE = auto()  # The date's coefficients, given those of the other dates.
    NOTHING = auto()


class Recovered(NamedTuple):
    """A random variable of the graph, as a function of a chain, some draws, and a slice of its first dim."""

    name: str
    sizes: dict[str, int]
    compute: Callable[[int, slice, slice], Floats]
    dtype: type = float


@dataclass(frozen=True)
class Form(ABC):
    """Its fields are the builders' arguments that this form alone takes."""

    name: ClassVar[str]
    same_date: ClassVar[SameDate] = "none"
    error_matrix: ClassVar[Literal["correlation", "precision", "loading", "none"]] = "none"
    """The variable of the posterior that joins the errors. A precision also stands for their variances."""
    independent: ClassVar[bool] = False
    """Whether the equations are independent in the posterior. Each is then one unit of the sampler."""
    one_scale: ClassVar[bool] = False
    """Whether all errors of a date share the scale that an error model gives them."""

    @property
    def has_log_variance(self) -> bool:
        return self.error_matrix != "precision"

    @property
    def has_factors(self) -> bool:
        """Their log variances then follow the series' wherever those are handled together."""
        return self.error_matrix == "loading"

    def design(self, data: Table, lags: int, **options: Any) -> Design:
        return var_design(data, lags, form=self.name, same_date=self.same_date, **options)

    @abstractmethod
    def graph_variables(
        self, design: Design, law: Law, constant: xr.Dataset, posterior: xr.Dataset
    ) -> tuple[list[Recovered], bool]:
        """Those of the graph's random variables that a result leaves out, and whether that makes all."""

    @abstractmethod
    def sparse_variables(
        self, design: Design, law: Law, constant: xr.Dataset, sparse: xr.Dataset, dense: xr.Dataset
    ) -> list[Recovered]:
        """Those that must differ from the `dense` draws' for the graph to give the `sparse` ones."""

    @abstractmethod
    def leave_one_out(self, drifting: bool) -> Integration: ...

    def volatility(self, law: Law) -> Law:
        """The law of the log variances of all its errors, given that of the series."""
        return law

    def joining(self, design: Design, read: Read) -> Floats:
        """For one draw, the correlation (M, M) of the standardised errors, or their loadings on factors."""
        return np.eye(len(design.variables))

    def error_root(self, read: Read) -> Root:
        """What `errors` needs that is the same at every date."""
        return None

    @abstractmethod
    def errors(self, terms: Floats | None, sd: Floats, root: Root) -> tuple[Floats | None, Floats]:
        """A `System`'s mixing and impact, from any lag-0 terms (S, M, M - 1) and the errors' sds (S, any)."""

    def error_sources(self, terms: Floats | None, identity: Floats, root: Root) -> Sources:
        """The same errors apart from their sds. ``identity`` is (S, M, M)."""
        return Sources.independent(self.errors(terms, identity.sum(axis=2), root)[1])

    def same_date_counts(self, n_variables: int) -> Integers:
        """The number of lag-0 terms in each equation."""
        return np.zeros(n_variables, np.int64) if self.same_date == "none" else np.arange(n_variables)

    def error_variables(self) -> dict[str, tuple[str, ...]]:
        """The variables of a result that give the errors' covariance, each with its dims after the draw's.

        The `read` of the next two methods gives them in this layout, with chains and draws pooled.
        """
        return {"log_variance": ("time", "series")}

    def error_variances(self, read: Read) -> Floats:
        """Of each equation's error, (S, T or 1, M) in the user's units, without rounding or error scales."""
        return np.exp(read("log_variance"))

    def precision_given_others(
        self, design: Design, read: Read, path: Floats, variance: Floats, own: Floats
    ) -> Floats:
        """The precision (S, T, M) of each standardised error, given the errors of the other equations.

        `path` holds the standardised coefficients (S, T or 1, n). `variance` is exp(log_variance) plus the
        rounding variance, and `own` is the precision that it gives once standardised and scaled.
        """
        return own

    def central_draw(self, draws: xr.Dataset) -> xr.Dataset:
        """One typical draw of any variables whose elementwise medians would mean nothing."""
        return xr.Dataset()
