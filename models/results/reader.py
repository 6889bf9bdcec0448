"""The questions that the result of any model answers, whether a builder made the model or a user did."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import pandas as pd
import xarray as xr

from ..compat import Result, find_group, get_group
from ..components.increments.law import StepLaw
from ..kinds import Floats

SPARSE = "posterior_sparse"

BREAKS = "breaks"
"""The variable of a sparse group that marks each step, after a component's name if it has one."""


def sparsified(group: xr.Dataset, attribute: str = "sparsified") -> list[str]:
    """The variables of the group that have been sparsified. The list is JSON, since netCDF alters lists."""
    return json.loads(group.attrs.get(attribute, "[]"))


class Footing(NamedTuple):
    """The observations that a leave-one-out score is of."""

    variables: list[str] | None  # A user's model does not name them.
    labels: pd.Index
    outcomes: Floats  # Summed over the variables, whose order does not matter.


@dataclass(frozen=True, eq=False)
class CoefficientSet(ABC):
    """All coefficients of a builder's model, or one component of a user's model."""

    idata: Result
    name: str | None
    """By which users choose a component."""
    path: str
    """The variable that holds the coefficients. The level and the drift are also names of variables."""
    level: str
    drift: str | None
    steps: StepLaw
    dims: list[str]
    """Those of the level, after chain and draw."""
    time: str | None
    """The dim of the path's dates."""

    @property
    def parts(self) -> list[str]:
        """The variables that a prior shrinks: the level, and the drift if there is one."""
        return [self.level, self.drift] if self.drift else [self.level]

    @property
    def breaks(self) -> str | None:
        """The sparse variable that marks where a path steps. Only paths whose steps have scales are cut."""
        if not self.steps.has_scales:
            return None
        return f"{self.name}_{BREAKS}" if self.name else BREAKS

    @abstractmethod
    def draws(self, group: str) -> xr.Dataset:
        """``beta`` and any ``beta0``, ``sqrt_theta`` and ``breaks``, on ``time`` and ``coefficient``."""

    @abstractmethod
    def dates(self) -> pd.Index:
        """The labels of all fitted dates, in order."""

    @abstractmethod
    def places(self) -> pd.DataFrame:
        """The ``equation`` and ``column`` of each coefficient, and the ``section`` of related columns."""

    @abstractmethod
    def is_under(self, prior: str) -> bool:
        """Whether the prior whose variables begin with this name covers any of the coefficients."""

    def labels(self, draws: xr.Dataset | xr.DataArray, *, named: bool = False) -> pd.Index:
        """One for each coefficient. With `named`, a label is like ``path[inflation]``."""
        return flat_labels(draws, self.dims, self.name or self.path, named=named)

    def sparse_draws(self) -> xr.Dataset | None:
        """None if these coefficients have not been sparsified."""
        sparse = find_group(self.idata, SPARSE)
        return self.draws(SPARSE) if sparse is not None and self.level in sparsified(sparse) else None

    def exact_draws(self) -> xr.Dataset | None:
        """The posterior if a prior has indicators of inclusion, so that draws hold exact zeros."""
        names = map(str, get_group(self.idata, "posterior"))
        priors = [name.removesuffix("_included") for name in names if name.endswith("_included")]
        return self.draws("posterior") if any(map(self.is_under, priors)) else None


def flat_labels(draws: xr.Dataset | xr.DataArray, dims: list[str], name: str, *, named: bool) -> pd.Index:
    """One label for each element of a variable that lies on these dims."""
    indexes = [draws.get_index(dim) for dim in dims]
    if len(indexes) == 1 and not named:
        return indexes[0]
    if not indexes:
        return pd.Index([name], name="coefficient")
    labels = [", ".join(map(str, key)) for key in pd.MultiIndex.from_product(indexes)]
    return pd.Index([f"{name}[{label}]" if named else label for label in labels], name="coefficient")


class Reader(ABC):
    """A result, read by its labels. The defaults are the answers for a model that lacks the feature."""

    idata: Result
    volatility_title: ClassVar[str]
    """What the square roots of the `variances` are."""

    @abstractmethod
    def group(self, name: str) -> xr.Dataset:
        """A group with its labels in the order fitted."""

    @property
    @abstractmethod
    def coefficients(self) -> Sequence[CoefficientSet]: ...

    @abstractmethod
    def variances(self, group: str) -> list[xr.DataArray]:
        """The draws of each volatility as variances, on ``time`` and ``variable``."""

    @abstractmethod
    def footing(self) -> Footing: ...

    @abstractmethod
    def stored_terms(self) -> xr.DataArray | None:
        """The leave-one-out terms (chain, draw, observation, ...), or None if they have to be computed."""

    @abstractmethod
    def check_all_dates(self, purpose: str) -> None:
        """Refuse a result from which dates were selected: its draws have seen the others too."""

    @property
    def calendar(self) -> str:
        """The data's calendar, if the labels of the dates do not carry it."""
        return ""

    @property
    def prior_mean(self) -> pd.Series | None:
        """Of each coefficient, unless all are zero."""
        return None

    @property
    def given_paths(self) -> list[str]:
        """The latent paths that are not integrated out of the leave-one-out terms."""
        return []

    @property
    def has_error_scales(self) -> bool:
        """Whether each date's error has a scale of its own beside the volatility."""
        return False

    def required_coefficients(self) -> Sequence[CoefficientSet]:
        if not self.coefficients:
            raise ValueError("The model has no component of coefficients.")
        return self.coefficients
