"""Designs, and their groups of a result, by the names of a form and of a volatility model."""

from shrinkzoo.models.components.volatility import LAWS
from shrinkzoo.models.forms import FORMS
from shrinkzoo.models.results.design import describe_design, design_groups


def var_design(data, lags, *, form="structural", **options):
    return FORMS[form].design(data, lags, **options)


def data_groups(design, volatility="constant", *, drifting=False, **options):
    return design_groups(describe_design(design, LAWS[volatility], drifting=drifting, **options))
