"""How many zeros each setting of a rule buys, and for how much fit."""

import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr

from ..models.compat import Result, get_group
from ..models.notices import AccuracyWarning
from ..models.results.description import DESCRIPTION, find_description
from ..models.results.reader import SPARSE, sparsified
from ..models.results.reading import find_reader
from .checks import non_negative
from .group import get_posterior
from .loss import DRAWS
from .project import project
from .savs import savs
from .thinning import some_draws

_COSTS, _PENALTIES = (0.5, 1, 2, 4, 8, 16), (0.001, 0.01, 0.1, 1, 10)
_SHARED = ("var_name", "X", "sigma", "model", "cores", "step_cost")


def trade_off(
    idata: Result,
    *,
    costs: Iterable[float] | None = None,
    penalties: Iterable[float] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The share of zeros and the fit given up, for several costs of `project` and penalties of `savs`.

    It uses about 200 evenly spaced draws, and leaves ``idata`` as it is.

    Parameters
    ----------
    idata : InferenceData or DataTree
        As for those functions.
    costs, penalties : lists of floats, optional
        If only one is given, only its rule is tried. By default, a range of each around its default.
    **options
        ``var_name``, ``X``, ``sigma``, ``model``, ``cores`` and ``step_cost`` go to both rules, and the
        others to `savs`.

    Returns
    -------
    DataFrame
        Indexed by ``rule`` and ``setting``. ``zeros`` is the share of constant parts and drifts that are
        zero, and ``loss`` the fit given up in the worst equation, in nats a date.

    Examples
    --------
    >>> models.plots.trade_off(sparsify.trade_off(idata))
    """
    if costs is None and penalties is None:
        costs, penalties = _COSTS, _PENALTIES
    settings = [("project", value) for value in _numbers(costs, "costs")]
    settings += [("savs", value) for value in _numbers(penalties, "penalties")]
    shared = {name: options[name] for name in _SHARED if name in options}
    if penalties is None and (unused := sorted(options.keys() - shared.keys())):
        raise ValueError(f"{unused} would go to savs, which runs only if you give penalties.")
    groups = {"posterior": some_draws(get_posterior(idata), DRAWS), DESCRIPTION: find_description(idata)}
    rows = []
    for rule, value in settings:
        few = xr.DataTree.from_dict({name: group for name, group in groups.items() if group is not None})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # The table gives the loss.
            if rule == "project":
                project(few, cost=value, **shared)
            else:
                savs(few, penalty=value, **options)
        rows.append({"zeros": _zeros(few), "loss": get_group(few, SPARSE).attrs[f"{rule}_loss"]})
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(settings, names=["rule", "setting"]))


def _numbers(values: object, name: str) -> list[float]:
    if values is None:
        return []
    if not isinstance(values, Iterable) or not (values := list(values)):
        raise ValueError(f"{name} must be a list of at least one number, got {values!r}.")
    return [non_negative(value, f"Each of {name}") for value in values]


def _zeros(idata: Result) -> float:
    """The share among the constant parts and drifts. Paths and breaks only follow from those."""
    sparse, reader = get_group(idata, SPARSE), find_reader(idata)
    names = sparsified(sparse)
    shrunk = [name for own in (reader.coefficients if reader else []) for name in own.parts if name in names]
    parts = [sparse[name] for name in shrunk or names]
    return sum(int((part == 0).sum()) for part in parts) / sum(part.size for part in parts)
