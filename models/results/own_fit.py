"""The reader of the result of a user's model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result, get_group, groups_of
from ..components.increments.law import from_settings
from ..kinds import Floats
from ..priors.options import SIGNED
from ..priors.shrinkage import log_local_variance
from .components import Description, descriptions, draws_of, fitted_dates, kept_dates
from .description import get_description
from .labels import select
from .reader import BREAKS, CoefficientSet, Footing, Reader, flat_labels
from .terms import REPLICATIONS, find_terms

_SAMPLE = ("chain", "draw")


@dataclass(frozen=True, eq=False)
class ComponentCoefficients(CoefficientSet):
    about: Description
    named: bool
    """Whether the model has other sets, so that labels need the component's name."""

    def draws(self, group: str) -> xr.Dataset:
        stored = get_group(self.idata, group)
        parts = {"beta0": self.level, "sqrt_theta": self.drift, BREAKS: self.breaks}
        names = {"beta": self.about.shown} | {
            key: name for key, name in parts.items() if name and name in stored
        }
        arrays = {key: draws_of(self.idata, group, name, self.time) for key, name in names.items()}
        return xr.Dataset(
            {key: _flat(array, self.about, "coefficient", self.named) for key, array in arrays.items()}
        )

    def log_prior_variances(self, *, local: bool) -> xr.Dataset:
        """``beta0`` and any ``sqrt_theta`` on ``coefficient``. `local` leaves the global parameters out."""
        posterior, arrays = get_group(self.idata, "posterior"), {}
        for key, part in zip(("beta0", "sqrt_theta"), self.parts, strict=False):
            draws = draws_of(self.idata, "posterior", part, None).transpose(*_SAMPLE, *self.dims)
            unit = self.by_coefficient(self.about.unit, posterior, 1.0).reshape(draws.shape[2:])
            prefix = part.removesuffix(SIGNED.format("")) if self.about.positive else part
            own = {
                str(name): _by_position(array, draws)
                for name, array in posterior.items()
                if str(name).startswith(f"{prefix}_") and array.size == draws.size
            }
            with np.errstate(divide="ignore"):
                values = log_local_variance(own, prefix) if local else None
                if values is None and f"{part}_prior_sd" in own:
                    values = 2 * np.log(own[f"{part}_prior_sd"] / unit)
                elif values is None and f"{prefix}_z" in own:
                    values = 2 * np.log(np.abs(draws.to_numpy() / own[f"{prefix}_z"] / unit))
            if values is None:
                raise ValueError(
                    f"The result holds no prior variances of {part!r}. If it is of an earlier release, add "
                    "them by models.as_result(idata, model). A prior with a fixed variable has none."
                )
            arrays[key] = _flat(draws.copy(data=values), self.about, "coefficient", self.named)
        return xr.Dataset(arrays)

    def by_coefficient(self, values: Sequence[float] | None, draws: xr.Dataset, default: float) -> Floats:
        """One of the lists of its description, in the order of the draws' coefficients."""
        if values is None:
            return np.full(len(self.labels(draws)), default)
        fitted = pd.Series(values, self.labels(get_description(self.idata)))
        return fitted.loc[self.labels(draws)].to_numpy()

    def dates(self) -> pd.Index:
        return fitted_dates(self.idata, self.time) if self.time else pd.Index([])

    def places(self) -> pd.DataFrame:
        labels = self.labels(get_group(self.idata, "posterior"), named=self.named).to_numpy()
        return pd.DataFrame({"equation": "", "column": list(map(str, labels)), "section": self.name}, labels)

    def is_under(self, prior: str) -> bool:
        return prior in (*self.parts, self.about.positive)


class OwnFit(Reader):
    """Each component is known by its `Description`. The rest of the model is not in the result."""

    volatility_title = "Volatilities, exp(h / 2)"

    def __init__(self, idata: Result) -> None:
        self.idata, self.descriptions = idata, descriptions(idata)

    def group(self, name: str) -> xr.Dataset:
        group = get_group(self.idata, name)
        for dim, dates in self._dates().items():
            if dim in group.coords:
                group = select(group, dim, dates, name)
        return group

    def _dates(self) -> dict[str, pd.Index]:
        return {about.time: kept_dates(self.idata, about.time) for about in self.descriptions if about.time}

    def check_all_dates(self, purpose: str) -> None:
        self._dates()

    @cached_property
    def coefficients(self) -> list[ComponentCoefficients]:
        found = [about for about in self.descriptions if about.level]
        return [
            ComponentCoefficients(
                self.idata,
                name=about.shown,
                path=about.name,
                level=str(about.level),
                drift=about.drift,
                steps=from_settings(about.increments),
                dims=about.other_dims,
                time=about.time,
                about=about,
                named=len(found) > 1,
            )
            for about in found
        ]

    def variances(self, group: str) -> list[xr.DataArray]:
        found = [about for about in self.descriptions if about.law]
        if not found:
            raise ValueError("The model has no component for a volatility.")
        variances = []
        for about in found:
            draws = draws_of(self.idata, group, about.name, about.time)
            log_variance = _flat(draws, about, "variable", named=len(found) > 1)
            variances.append(log_variance.copy(data=np.exp(log_variance.data)))
        return variances

    def _terms(self) -> xr.Dataset:
        if (terms := find_terms(groups_of(self.idata))) is None:
            raise ValueError(
                "The result has no leave-one-out terms, and a log_likelihood from PyMC cannot take their "
                "place. Sample with log_likelihood=True, or add them by models.as_result(idata, model)."
            )
        return terms

    def observations(self) -> list[tuple[str, int]]:
        """For each of the `stored_terms`, its variable and its flat position there."""
        sizes = {str(name): terms.isel(chain=0, draw=0).size for name, terms in self._terms().items()}
        return [(name, position) for name, size in sizes.items() for position in range(size)]

    def replications(self) -> xr.Dataset:
        """Each observed variable, drawn from the distribution of its leave-one-out term."""
        stored = groups_of(self.idata).get(REPLICATIONS, xr.Dataset())
        if absent := [name for name in self._terms() if name not in stored]:
            raise ValueError(
                f"The result holds no replications of {absent}. If it is of an earlier release, add them by "
                "models.as_result(idata, model). Under a likelihood that the Gibbs sampler does not take, "
                "use pm.sample_posterior_predictive, whose replications then suit az.loo_pit."
            )
        return stored[list(self._terms())]

    @property
    def given_paths(self) -> list[str]:
        return [about.name for about in self.descriptions if about.given_in]

    def footing(self) -> Footing:
        data = get_description(self.idata)
        arrays = [data[name] for name in self._terms()]
        outcomes = np.concatenate([np.ravel(array) for array in arrays]).astype(float)
        if len(arrays) == 1 and arrays[0].ndim == 1:
            return Footing(None, arrays[0].get_index(arrays[0].dims[0]), outcomes)
        return Footing(None, pd.RangeIndex(len(outcomes)), outcomes)

    def stored_terms(self) -> xr.DataArray:
        """The observations of all likelihoods, end to end."""
        return end_to_end(self._terms())


def end_to_end(group: xr.Dataset) -> xr.DataArray:
    """(chain, draw, observation). A single variable with one further dim keeps its labels."""
    arrays = [array.transpose(*_SAMPLE, ...) for array in group.values()]
    if len(arrays) == 1 and arrays[0].ndim == 3:
        return arrays[0]
    values = np.concatenate([array.to_numpy().reshape(*array.shape[:2], -1) for array in arrays], axis=2)
    return xr.DataArray(values, {dim: group.get_index(dim) for dim in _SAMPLE}, (*_SAMPLE, "observation"))


def _by_position(array: xr.DataArray, like: xr.DataArray) -> Floats:
    """With the axes of `like`. Without dims, PyMC names each variable's axes after it, and numbers them."""
    shared = [dim for dim in like.dims if dim in array.dims]
    return array.transpose(*shared, *sorted(str(dim) for dim in array.dims if dim not in shared)).to_numpy()


def _flat(draws: xr.DataArray, about: Description, dim: str, named: bool) -> xr.DataArray:
    """As a builder's result has it: on ``time``, if any, and one labelled `dim`."""
    draws = draws.transpose(*_SAMPLE, ..., *about.other_dims)
    labels = flat_labels(draws, about.other_dims, about.shown, named=named).to_numpy()
    coords = {name: draws.get_index(name) for name in _SAMPLE}
    if about.time in draws.dims:
        coords["time"] = draws.get_index(about.time).rename("time")
    values = draws.to_numpy().reshape(*map(len, coords.values()), len(labels))
    return xr.DataArray(values, {**coords, dim: labels}, (*coords, dim))
