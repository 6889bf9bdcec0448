"""What a result says of its model. No form or volatility model is known here by its name."""

from typing import Any, NamedTuple

import xarray as xr

# Except that the first release recorded the names alone. These tables never grow.
_RELEASED_FORMS: dict[str, dict[str, Any]] = {
    "structural": {"same_date": "responses", "error_matrix": "none"},
    "reduced": {"same_date": "residuals", "error_matrix": "none"},
    "correlation": {"same_date": "none", "error_matrix": "correlation"},
    "conjugate": {"same_date": "none", "error_matrix": "precision"},
}
_RELEASED_VOLATILITIES: dict[str, dict[str, Any]] = {
    "constant": {"volatility_changes": 0, "volatility_variables": "volatility_variance"},
    "stochastic": {
        "volatility_changes": 1,
        "volatility_variables": "volatility_mean volatility_persistence volatility_scale",
    },
    "random_walk": {"volatility_changes": 1, "volatility_variables": "volatility_start volatility_scale"},
}


class Description(NamedTuple):
    same_date_terms: bool
    """Equations hold the earlier variables at lag 0."""
    on_residuals: bool
    """Those terms multiply residuals."""
    error_matrix: str | None
    """The variable of the posterior that joins the errors."""
    volatility_changes: bool
    volatility_variables: list[str]
    error_variables: list[str]
    """Those of errors that have a scale for each date, which is the first."""
    increment_variables: list[str]
    """Those of increments that have a scale for each date. Such paths are cut into steps."""

    @property
    def has_precision(self) -> bool:
        """One precision matrix serves all dates, and there is no log variance."""
        return self.error_matrix == "precision"

    @property
    def has_correlation(self) -> bool:
        return self.error_matrix == "correlation"

    @property
    def has_factors(self) -> bool:
        return self.error_matrix == "loading"


def describe(constant: xr.Dataset) -> Description:
    """From the group ``constant_data``."""
    attrs: dict[Any, Any] = constant.attrs
    if "same_date" not in attrs:
        attrs = _RELEASED_FORMS[attrs["form"]] | _RELEASED_VOLATILITIES[attrs["volatility"]]
    return Description(
        same_date_terms=attrs["same_date"] != "none",
        on_residuals=attrs["same_date"] == "residuals",
        error_matrix=None if attrs["error_matrix"] == "none" else attrs["error_matrix"],
        volatility_changes=bool(attrs["volatility_changes"]),
        volatility_variables=attrs["volatility_variables"].split(),
        error_variables=attrs.get("error_variables", "").split(),
        increment_variables=attrs.get("increments_variables", "").split(),
    )
