"""The group in which a result describes its model and data, whether a builder made the model or a user did.

It is all that the readers take beside the draws. PyMC replaces ``constant_data`` and ``observed_data`` when
it extends a result, but never writes this group.
"""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral

import xarray as xr

from ..compat import Result, find_group

DESCRIPTION = "model_data"
"""ArviZ 0.x takes any group for one of draws, unless its name contains "data"."""

VERSION = "shrinkzoo_format"
FORMAT = 2
"""Version of the result layout."""


def find_description(idata: Result) -> xr.Dataset | None:
    """None for a trace that shrinkzoo did not make."""
    if (description := find_group(idata, DESCRIPTION)) is not None:
        check_format(description.attrs, "The result")
    elif (constant := find_group(idata, "constant_data")) is not None and VERSION in constant.attrs:
        raise ValueError(
            f"The result lacks its group {DESCRIPTION!r}. Pass the whole result, and open a file that an "
            "earlier release saved with models.load."
        )
    return description


def get_description(idata: Result) -> xr.Dataset:
    if (description := find_description(idata)) is None:
        raise _not_ours("The result")
    return description


def data_groups(description: xr.Dataset, responses: Iterable[Hashable]) -> dict[str, xr.Dataset]:
    """The description, and the same arrays in the groups where ArviZ, PyMC and their users look for data."""
    responses = list(responses)
    observed = {"observed_data": description[responses].drop_attrs(deep=False)} if responses else {}
    return observed | {"constant_data": description.drop_vars(responses), DESCRIPTION: description}


def check_format(attrs: Mapping[Hashable, object], subject: str) -> None:
    """Refuse a description or a file that another program, or a later version, wrote."""
    if not isinstance(version := attrs.get(VERSION), Integral):
        raise _not_ours(subject)
    if int(version) > FORMAT:
        raise ValueError(
            f"{subject} has format {version}, newer than this version reads ({FORMAT}). Upgrade shrinkzoo."
        )


def _not_ours(subject: str) -> ValueError:
    return ValueError(
        f"{subject} was not made by shrinkzoo: it has no format version. Use models.sample, or "
        "models.as_result on the output of pm.sample."
    )
