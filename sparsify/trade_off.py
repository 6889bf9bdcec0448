"""How many zeros each setting of a rule buys, and for how much fit."""

import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr

from .checks import check_number
from .compat import SPARSE, Result, find_group, get_group
from .components import components_of
from .fit import some_draws
from .group import get_posterior, sparsified
from .labels import is_shrinkzoo
from .loss import DRAWS
from .project import project
from .savs import savs
from .steps import BREAKS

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
    groups = {name: find_group(idata, name) for name in ("constant_data", "observed_data")}
    groups["posterior"] = some_draws(get_posterior(idata), DRAWS)
    rows = []
    for rule, value in settings:
        few = xr.DataTree.from_dict({name: group for name, group in groups.items() if group is not None})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f"{rule} gave up much of the fit")  # The table says so.
            if rule == "project":
                project(few, cost=value, **shared)
            else:
                savs(few, penalty=value, **options)
        rows.append({"zeros": _zeros(few), "loss": get_group(few, SPARSE).attrs[f"{rule}_loss"]})
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(settings, names=["rule", "setting"]))


def _numbers(values: Any, name: str) -> list[float]:
    if values is None:
        return []
    if not isinstance(values, Iterable) or not (values := list(values)):
        raise ValueError(f"{name} must be a list of at least one number, got {values!r}.")
    return [check_number(value, f"Each of {name}") for value in values]


def _zeros(idata: Result) -> float:
    sparse = get_group(idata, SPARSE)
    paths = {component.name for component in components_of(idata) or () if component.drift}
    rebuilt = {"beta"} if is_shrinkzoo(idata) and "beta0" in sparsified(sparse) else paths
    rebuilt |= {BREAKS} if "beta" in rebuilt else set()
    rebuilt |= {
        str(name) for c in components_of(idata) or () if c.increments for name in (c.breaks, c.innovations)
    }
    parts = [sparse[name] for name in sparsified(sparse) if name not in rebuilt]
    return sum(int((part == 0).sum()) for part in parts) / sum(part.size for part in parts)
