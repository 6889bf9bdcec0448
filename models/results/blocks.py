"""A model's form and blocks, rebuilt from the description in its result. `Fit` hands them out."""

from collections.abc import Mapping
from typing import TypeVar

import xarray as xr

from ..components.errors import ERRORS
from ..components.errors.law import DECAY, DecayingScales, ErrorLaw, Tails
from ..components.increments.law import PREFIX, StepLaw, from_settings
from ..components.volatility import LAWS, Law
from ..forms import FORMS, Form

Choice = TypeVar("Choice")


def form_of(constant: xr.Dataset) -> Form:
    return _known(FORMS, constant, "form")


def law_of(constant: xr.Dataset) -> Law:
    return form_of(constant).volatility(_known(LAWS, constant, "volatility").as_recorded(constant.attrs))


def error_law_of(constant: xr.Dataset) -> ErrorLaw:
    if DECAY in constant.attrs.get("error_variables", "").split():
        return DecayingScales()
    if "errors" not in constant.attrs:
        return ErrorLaw()
    kind = _known({kind._name: kind for kind in ERRORS}, constant, "errors")
    fixed, count = constant.attrs.get(kind._variable), constant.sizes.get("series", 1)
    return Tails(kind, None if fixed is None else float(fixed), 1 if form_of(constant).one_scale else count)


def step_law_of(constant: xr.Dataset) -> StepLaw:
    return from_settings(constant.attrs.get(PREFIX))


def _known(choices: Mapping[str, Choice], constant: xr.Dataset, attribute: str) -> Choice:
    if (name := str(constant.attrs[attribute])) not in choices:
        raise ValueError(
            f"The result has the {attribute} {name!r}, which this version lacks. Upgrade shrinkzoo."
        )
    return choices[name]
