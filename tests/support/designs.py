"""Designs, and their groups of a result, by the names of a form and of a volatility model."""

from shrinkzoo.models.components.volatility import LAWS
from shrinkzoo.models.forms import FORMS
from shrinkzoo.models.results.data_groups import constant_data, observed_data


def var_design(data, lags, *, form="structural", **options):
    return FORMS[form].design(data, lags, **options)


def data_groups(design, volatility="constant", *, drifting=False, **options):
    constant = constant_data(design, LAWS[volatility], drifting=drifting, **options)
    return {"observed_data": observed_data(design), "constant_data": constant}
