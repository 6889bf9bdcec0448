"""A model's form and blocks, rebuilt from the ``constant_data`` of its result. `Fit` hands them out."""

from collections.abc import Mapping
from typing import TypeVar

import xarray as xr

from ..components.errors import ERRORS, Tails
from ..components.increments.law import TripleGammaSteps, from_settings
from ..components.volatility import LAWS, Law
from ..forms import FORMS, Form

Choice = TypeVar("Choice")


def form_of(constant: xr.Dataset) -> Form:
    return _known(FORMS, constant, "form")


def law_of(constant: xr.Dataset) -> Law:
    return _known(LAWS, constant, "volatility")


def tails_of(constant: xr.Dataset) -> Tails | None:
    """None stands for normal errors."""
    if "errors" not in constant.attrs:
        return None
    kind = _known({kind._name: kind for kind in ERRORS}, constant, "errors")
    fixed, count = constant.attrs.get(kind._variable), constant.sizes.get("variable", 1)
    return Tails(kind, None if fixed is None else float(fixed), 1 if form_of(constant).one_scale else count)


def increments_of(constant: xr.Dataset) -> TripleGammaSteps | None:
    """None stands for random walks, or for constant coefficients."""
    return from_settings(constant.attrs["increments"]) if "increments" in constant.attrs else None


def _known(choices: Mapping[str, Choice], constant: xr.Dataset, attribute: str) -> Choice:
    if (name := str(constant.attrs[attribute])) not in choices:
        raise ValueError(
            f"The result has the {attribute} {name!r}, which this version lacks. Upgrade shrinkzoo."
        )
    return choices[name]
