"""The reader of a builder's result, through which everything after sampling goes."""

from functools import cached_property

import xarray as xr

from ..compat import Result
from ..components.errors import Tails
from ..components.increments.law import TripleGammaSteps
from ..components.volatility import Law
from ..data.design import Design
from ..forms import Form
from ..kinds import Floats
from .blocks import form_of, increments_of, law_of, tails_of
from .data_groups import read_design, rounding_variance
from .labels import check_all_dates, read_draws, read_group


class Fit:
    """A builder's result, with its labels in the fitted order however the user has sorted them."""

    def __init__(self, idata: Result) -> None:
        self.idata = idata
        self.constant = self.group("constant_data")

    def group(self, name: str) -> xr.Dataset:
        """A group with its dates sorted, and its variables, columns and coefficients as they were fitted."""
        return read_group(self.idata, name)

    def draws(self, name: str = "posterior") -> xr.Dataset:
        """A group that holds draws of the coefficients."""
        return read_draws(self.idata, name)

    def check_all_dates(self, purpose: str) -> None:
        """Refuse a result from which dates were selected: its draws have seen the others too."""
        check_all_dates(self.constant, purpose)

    @cached_property
    def design(self) -> Design:
        return read_design(self.idata)

    @cached_property
    def rounding(self) -> Floats:
        """The known part of the error variance, (T, M) in the user's units."""
        return rounding_variance(self.constant)

    @property
    def drifting(self) -> bool:
        """Whether the coefficients change over time."""
        return bool(self.constant.attrs["time_varying"])

    @property
    def initial_variance(self) -> float:
        """Of a standardised path before its first step."""
        return float(self.constant.attrs["initial_variance"])

    @cached_property
    def form(self) -> Form:
        return form_of(self.constant)

    @cached_property
    def law(self) -> Law:
        return law_of(self.constant)

    @cached_property
    def tails(self) -> Tails | None:
        return tails_of(self.constant)

    @cached_property
    def increments(self) -> TripleGammaSteps | None:
        return increments_of(self.constant)
