"""The reader of a builder's result, through which everything after sampling goes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ..calendars import CALENDAR
from ..compat import Result, get_group, groups_of
from ..components.errors.law import ErrorLaw
from ..components.increments.law import StepLaw
from ..components.volatility import Law
from ..data.design import Design
from ..forms import Integration
from ..kinds import Flags, Floats
from ..prior_variances import with_log_prior_variances
from .blocks import error_law_of, form_of, law_of, step_law_of
from .components import KIND
from .description import DESCRIPTION, get_description
from .design import design_of
from .labels import ADVICE, fitted_order, of_draws, select, with_details
from .pooling import pooled
from .reader import CoefficientSet, Footing, Reader
from .terms import BY_EQUATION, INDEPENDENT, find_terms

_NOT_A_BUILDERS = (
    "This needs the result of a builder's model, whose equations it knows. For your own, use "
    "models.forecast with pm.set_data and pm.sample_posterior_predictive."
)


@dataclass(frozen=True, eq=False)
class BuildersCoefficients(CoefficientSet):
    fit: "Fit"

    def draws(self, group: str) -> xr.Dataset:
        return self.fit.draws(group)

    def dates(self) -> pd.Index:
        return self.fit.constant.indexes["time"]

    def places(self) -> pd.DataFrame:
        design = self.fit.design
        equation = np.array(design.variables)[design.equation_index]
        column = np.array(design.columns)[design.column_index]
        return pd.DataFrame({"equation": equation, "column": column, "section": design.lag}, design.labels)

    def is_under(self, prior: str) -> bool:
        return f"{prior}_prior" in self.fit.constant.attrs


class Fit(Reader):
    """A builder's result, with its labels in the fitted order however the user has sorted them.

    The result of a user's model is refused with the message `refusal`.
    """

    volatility_title = "Error standard deviations"

    def __init__(self, idata: Result, refusal: str = _NOT_A_BUILDERS) -> None:
        if (stored := get_description(idata)).attrs["kind"] == KIND:
            raise ValueError(refusal)
        self.idata, self.form, self._stored = idata, form_of(stored), stored
        self._order = fitted_order(stored, self.form)
        self.constant = self.group(DESCRIPTION)

    def group(self, name: str) -> xr.Dataset:
        """A group with its dates sorted, and its variables, columns and coefficients as they were fitted."""
        return self._in_order(with_log_prior_variances(get_group(self.idata, name)), name)

    def _in_order(self, group: xr.Dataset, name: str) -> xr.Dataset:
        for dim, labels in self._order.items():
            if dim in group.coords:
                group = select(group, dim, labels, name)
        if "time" in group.coords:
            group = select(group, "time", np.unique(group["time"]), name)
        return with_details(group, self._stored)

    def draws(self, name: str = "posterior") -> xr.Dataset:
        """A group that holds draws of the coefficients."""
        if "beta" not in (group := self.group(name)):
            raise ValueError(f"group must be 'posterior' or 'posterior_sparse': {name!r} has no beta.")
        return group

    def check_all_dates(self, purpose: str) -> None:
        kept = self.constant.sizes["time"]
        if kept != (fitted := self.constant.attrs.get("n_dates", kept)):
            raise ValueError(
                f"The result holds {kept} of the {fitted} dates that were fitted, and {purpose} needs them "
                "all. Pass the whole result, or fit the shorter sample."
            )

    def check_variables(self, draws: xr.Dataset, wanted: dict[str, tuple[str, ...]]) -> None:
        """Require these variables, each with these dims. A dim that was selected away would be broadcast."""
        if absent := [name for name in wanted if name not in draws]:
            raise ValueError(f"The posterior lacks {absent}. Pass the result of models.sample unchanged.")
        dims = {dim for own in wanted.values() for dim in own}
        if self.design.kind == "regression":
            dims.discard("series")
        if lost := sorted(dims - set(draws.indexes)):
            raise ValueError(f"The posterior holds a single {lost[0]}, or has lost its labels. {ADVICE}")

    @cached_property
    def design(self) -> Design:
        return design_of(self.constant, self.form)

    @cached_property
    def rounding(self) -> Floats:
        """The known part of the error variance, (T, M) in the user's units."""
        shape = self.design.y.shape
        if "rounding_variance" not in self.constant:
            return np.zeros(shape)
        return self.constant["rounding_variance"].transpose("time", ...).to_numpy().reshape(shape)

    @property
    def drifting(self) -> bool:
        """Whether the coefficients change over time."""
        return bool(self.constant.attrs["time_varying"])

    @property
    def initial_variance(self) -> float:
        """Of a standardised path before its first step."""
        return float(self.constant.attrs["initial_variance"])

    @property
    def calendar(self) -> str:
        return str(self.constant.attrs.get(CALENDAR, ""))

    @property
    def prior_mean(self) -> pd.Series | None:
        return self.constant["prior_mean"].to_series() if "prior_mean" in self.constant else None

    def restricted(self, kind: str) -> Flags:
        """Which coefficients are ``"fixed_at_zero"``, ``"without_drift"`` or ``"unshrunk"``."""
        return np.asarray(self.constant.get(kind, np.zeros(self.constant.sizes["coefficient"])), bool)

    @property
    def unchanged(self) -> bool:
        """Whether the posterior is the builder's. A user may have added potentials to the model."""
        return "changed_by" not in self.constant.attrs

    @property
    def hyperparameters(self) -> list[str]:
        """The variables over which a conjugate VAR's closed form was averaged."""
        return self.constant.attrs.get("hyperparameters", "").split()

    @cached_property
    def law(self) -> Law:
        return law_of(self.constant)

    @cached_property
    def errors(self) -> ErrorLaw:
        return error_law_of(self.constant)

    @cached_property
    def steps(self) -> StepLaw:
        return step_law_of(self.constant)

    @property
    def has_error_scales(self) -> bool:
        return bool(self.errors.paths)

    @property
    def coefficients(self) -> list[BuildersCoefficients]:
        return [
            BuildersCoefficients(
                self.idata,
                name=None,
                path="beta",
                level="beta0",
                drift="sqrt_theta" if self.drifting else None,
                steps=self.steps,
                dims=["coefficient"],
                time="time",
                fit=self,
            )
        ]

    def variances(self, group: str) -> list[xr.DataArray]:
        """With the rounding variance and any factors' share, but without the scales of an error model."""
        draws, dims = self.group(group), self.form.error_variables()
        if "log_variance" not in dims:
            raise ValueError("The conjugate VAR has a constant covariance. Get it from models.reduced_form.")
        self.check_variables(draws, dims)
        dates = draws.indexes["time"].intersection(self.design.time, sort=False)
        draws = select(draws[list(dims)], "time", dates, group)
        values = self.form.error_variances(lambda name: pooled(draws[name], *dims[name]))
        values = values + self.rounding[self.design.time.get_indexer(dates)]
        coords = {dim: draws.get_index(dim) for dim in ("chain", "draw", "time")}
        coords["variable"] = pd.Index(self.design.variables)
        return [xr.DataArray(values.reshape([len(own) for own in coords.values()]), coords, tuple(coords))]

    @cached_property
    def observed(self) -> Flags:
        """The dates that have at least one response."""
        return np.asarray(~np.isnan(self.design.y).all(axis=1))

    def footing(self) -> Footing:
        design, seen = self.design, self.observed
        return Footing(sorted(design.variables), design.time[seen], np.nansum(design.y[seen], axis=1))

    def check_leave_one_out(self) -> None:
        self.check_all_dates("leave-one-out")
        if not self.observed.any():
            raise ValueError("Every series is an aggregate, so no value is observed. Use a backtest.")
        added = self.constant.attrs.get("added_terms")
        if added and self.form.leave_one_out(self.drifting) is not Integration.NOTHING:
            raise ValueError(
                f"The added terms {added} involve the paths, which leave-one-out integrates out."
            )

    def stored_terms(self) -> xr.DataArray | None:
        """By date, and also by equation if the equations are independent."""
        self.check_leave_one_out()
        if (stored := find_terms(groups_of(self.idata))) is None:
            return None
        stored = self._in_order(stored, BY_EQUATION)
        stored = select(stored, "time", self.design.time[self.observed], BY_EQUATION)
        terms = of_draws(stored, self.draws(), "posterior")["y"].transpose("chain", "draw", "time", ...)
        return terms if stored.attrs.get(INDEPENDENT) else terms.sum(terms.dims[3:], skipna=False)
