"""Check the arguments of a backtest, before any long work."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..builders.recipe import Recipe
from ..data.design import Design
from ..data.inputs import as_table, check_finite
from ..identify.sizes import checked_horizon
from ..kinds import Label, Table
from ..periods import describe, locate
from ..predict.arguments import choose, whole_number
from ..sampling import sample
from .origin import ModelFunction, SampleKwargs, Window, check_design, design_of
from .plan import Windows
from .tables import JOINT

Named = TypeVar("Named", bound=Callable[..., object])

_SAMPLE_DEFAULTS = {"cores": 1, "log_likelihood": False, "check_convergence": False, "progressbar": False}


def checked_windows(
    data: Table, first: Label, last: Label, step: int, window: int | None, lags: Mapping[str, int] | None
) -> Windows:
    """Locate the origins, and refuse a range or a window that the data cannot hold."""
    if isinstance(data, pd.Series) and data.name is None:
        data = data.rename("y")
    table = as_table(data, "data", "y")
    check_finite(table, allow_missing=True)
    time = table.dates
    if not isinstance(data, pd.DataFrame | pd.Series):
        data = pd.DataFrame(table.values, time, list(table.names))
    start = locate(time, first, "first_origin")
    end = len(time) - 2 if last is None else locate(time, last, "last_origin")
    if end < start:
        raise ValueError(
            f"first_origin, {describe(time, start)}, comes after the last origin, {describe(time, end)}."
        )
    if window is not None and (window := whole_number(window, "window")) > start + 1:
        raise ValueError(
            f"window={window}, but the data have {start + 1} rows up to first_origin. Shorten the "
            "window or start later."
        )
    rows = range(start, end + 1, whole_number(step, "step"))
    return Windows(data, table, rows, window, _checked_lags(lags, table.names))


def _checked_lags(lags: Mapping[str, int] | None, names: tuple[str, ...]) -> dict[str, int]:
    if lags is None:
        return {}
    if not hasattr(lags, "items"):
        raise TypeError(f"publication_lags must be a mapping such as {{'GDPC1': 1}}, got {lags!r}.")
    checked = {
        names[choose(name, names, "publication_lags")[0]]: whole_number(lag, f"publication_lags[{name!r}]", 0)
        for name, lag in lags.items()
    }
    return {name: checked[name] for name in names if checked.get(name)}


def checked_horizons(horizons: int | Sequence[int], windows: Windows) -> tuple[int, ...]:
    """In order. Those below 1 are nowcasts, which reach as far back as the longest publication lag."""
    least = 1 - max(windows.lags.values(), default=0)
    ahead = {whole_number(h, "Each of horizons", least) for h in np.atleast_1d(np.asarray(horizons, object))}
    if not ahead:
        raise ValueError("horizons is empty. Give at least one.")
    checked_horizon(max(ahead), "Each of horizons", least)
    return tuple(sorted(ahead))


def checked_exog(exog: str | Sequence[str] | None, windows: Windows) -> tuple[str, ...]:
    """The columns that are known in advance."""
    names = windows.table.names
    known = () if exog is None else tuple(names[i] for i in choose(exog, names, "exog"))
    if late := [name for name in known if name in windows.lags]:
        raise ValueError(f"{late} cannot be both known in advance and published late. Take them out of exog.")
    return known


def named_functions(functions: Mapping[str, Named], argument: str, example: str) -> dict[str, Named]:
    """Refuse anything but a mapping of names to functions."""
    if not isinstance(functions, Mapping) or not all(
        isinstance(name, str) and callable(function) for name, function in functions.items()
    ):
        raise TypeError(f"{argument} must be a dict of names and functions, such as {example}.")
    return dict(functions)


def checked_sample_kwargs(given: SampleKwargs | None, warm_start: bool, nowcasts: bool) -> SampleKwargs:
    """The arguments of every fit: the user's, over defaults that skip what forecasts do not need."""
    if given:
        allowed = set(inspect.signature(sample).parameters) - {"model", "random_seed", "start"}
        if unknown := sorted(given.keys() - allowed):
            raise ValueError(f"sample_kwargs cannot hold {unknown}; it takes {sorted(allowed)}.")
        if warm_start and given.get("method") == "nuts":
            raise ValueError("warm_start works with method='gibbs' only.")
        if nowcasts and not given.get("keep_paths", True):
            raise ValueError(
                "Nowcasts need the last dates' parameters. Take keep_paths out of sample_kwargs."
            )
    return _SAMPLE_DEFAULTS | dict(given or {})


class Trial(NamedTuple):
    """A model built once, to find mistakes before any long work."""

    design: Design
    train: Window
    has_paths: bool


def try_model(windows: Windows, name: str, function: ModelFunction, sample_kwargs: SampleKwargs) -> Trial:
    """At one of three origins. One bad window is that origin's failure, not the run's."""

    def at(row: int) -> Trial:
        built = windows.build(name, function, row, sample_kwargs)
        has_paths = isinstance(getattr(built, "_shrinkzoo", None), Recipe)
        return Trial(design_of(built), windows.train(row), has_paths)

    *later, first = dict.fromkeys([windows.rows[-1], windows.rows[len(windows.rows) // 2], windows.rows[0]])
    for row in later:
        with suppress(Exception):
            return at(row)
    return at(first)


def checked_variables(
    windows: Windows,
    trials: Mapping[str, Trial],
    variables: str | Sequence[str] | None,
    exog: tuple[str, ...],
    nowcasts: bool,
) -> tuple[str, ...]:
    """The variables to score, which every model must forecast."""
    names = windows.table.names
    chosen = tuple(names[i] for i in choose(variables, names, "variables"))
    if variables is None:
        chosen = tuple(v for v in chosen if all(v in trial.design.variables for trial in trials.values()))
    if not chosen:
        raise ValueError("No column of data is forecast by every model, so there is nothing to compare.")
    if JOINT in chosen:
        raise ValueError(f"Rename the column {JOINT!r}: tables of scores use that name for joint scores.")
    if both := sorted(set(chosen) & set(exog)):
        raise ValueError(f"{both} cannot be both forecast and known in advance. Take them out of exog.")
    for name, (design, train, _) in trials.items():
        try:
            check_design(design, train, chosen, exog, nowcasts)
        except ValueError as error:
            raise ValueError(f"models[{name!r}]: {error}") from None
    return chosen
