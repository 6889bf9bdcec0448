"""The checked settings of a backtest: its windows, its jobs and the layout of its result."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.design import Floats
from ..data.inputs import Table
from ..periods import describe, future, locate
from ..predict.arguments import choose, whole_number
from ..sampling import sample
from .fingerprint import fingerprint
from .notices import recorded
from .origin import DIMS, QUANTILES, Job, Outcome, check_design, design_of

JOINT = "joint"
"""In a table of scores, the row of the variables taken together."""

_SAMPLE_DEFAULTS = {
    "cores": 1,
    "keep_paths": False,
    "log_likelihood": False,
    "check_convergence": False,
    "progressbar": False,
}

Task = tuple[str, int]
"""A model's name and the origin's row of the data."""


@dataclass(frozen=True)
class Windows:
    """The data and the rows at which it is cut."""

    data: Any
    table: Table
    rows: range
    window: int | None
    lags: dict[str, int]
    """Of the columns that are published late."""

    @classmethod
    def checked(
        cls, data: Any, table: Table, first: Any, last: Any, step: int, window: Any, lags: Any
    ) -> "Windows":
        """Locate the origins, and refuse a range or a window that the data cannot hold."""
        time = table.time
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
        return cls(data, table, rows, window, _checked_lags(lags, table.names))

    def train(self, row: int) -> Any:
        """A copy of the training window that ends at ``row``."""
        train = self.data.iloc[0 if self.window is None else row + 1 - self.window : row + 1].copy()
        if not self.lags:
            return train
        late = np.arange(len(train))[::-1, None] < [self.lags.get(name, 0) for name in self.table.names]
        return train.mask(late.reshape(train.shape))

    def after(self, row: int, names: tuple[str, ...], steps: int) -> pd.DataFrame:
        """Some columns at up to ``steps`` dates after ``row``."""
        columns = [self.table.names.index(name) for name in names]
        return pd.DataFrame(self.table.values[row + 1 : row + 1 + steps, columns], columns=list(names))


def _checked_lags(lags: Any, names: tuple[str, ...]) -> dict[str, int]:
    if lags is None:
        return {}
    if not hasattr(lags, "items"):
        raise TypeError(f"publication_lags must be a mapping such as {{'GDPC1': 1}}, got {lags!r}.")
    checked = {
        names[choose(name, names, "publication_lags")[0]]: whole_number(lag, f"publication_lags[{name!r}]", 0)
        for name, lag in lags.items()
    }
    return {name: checked[name] for name in names if checked.get(name)}


@dataclass(frozen=True)
class Plan:
    """Everything that decides a backtest's numbers."""

    windows: Windows
    models: Mapping[str, Callable[[Any], Any]]
    horizons: tuple[int, ...]
    variables: tuple[str, ...]
    exog: tuple[str, ...]
    postprocess: Mapping[str, Callable[[Any], Any]]
    sample_kwargs: Mapping[str, Any]
    warm_tune: int | None
    cold_every: int
    drop_explosive: bool
    seed: int

    def settings(self) -> dict[str, Any]:
        """What must be equal for two runs to share a folder. A cold run may extend its origins."""
        table, rows = self.windows.table, self.windows.rows
        shared = ("horizons", "variables", "exog", "sample_kwargs", "drop_explosive")
        warm = self.warm_tune is not None and (self.warm_tune, self.cold_every, rows.start, rows.step)
        late = {"publication_lags": list(self.windows.lags.items())} if self.windows.lags else {}
        return {name: getattr(self, name) for name in shared} | {
            **late,
            "data": (np.where(np.isnan(table.values), np.nan, table.values), table.names, table.time),
            "window": self.windows.window,
            "postprocess": list(self.postprocess.items()),
            "warm starts (warm_tune, cold_every, first_origin or step)": warm,
        }

    def successor(self, task: Task) -> Task | None:
        """The task that starts from this one's state, if any."""
        rows = self.windows.rows
        position = rows.index(task[1]) + 1
        if self.warm_tune is None or position == len(rows) or position % self.cold_every == 0:
            return None
        return task[0], rows[position]

    def job(self, task: Task, start: dict[str, xr.Dataset] | None) -> Job:
        """The work of one task. Its seeds depend on the model's name and the origin alone."""
        name, row = task
        seeds = np.random.SeedSequence([self.seed, int(fingerprint(name), 16), row]).generate_state(2)
        return Job(
            build=self.models[name],
            train=self.windows.train(row),
            observed=self._observed(row),
            exog=self.windows.after(row, self.exog, max(self.horizons[-1], 0)),
            horizons=self.horizons,
            variables=self.variables,
            postprocess=self.postprocess,
            sample_kwargs={**self.sample_kwargs, **({} if start is None else {"tune": self.warm_tune})},
            drop_explosive=self.drop_explosive,
            seeds=(int(seeds[0]), int(seeds[1])),
            start=start,
            keep_state=self.warm_tune is not None,
        )

    def _observed(self, row: int) -> Floats:
        """The outcomes (horizon, variable) that the window lacks."""
        table, horizons = self.windows.table, np.array(self.horizons)
        values = pd.DataFrame(table.values[:, [table.names.index(name) for name in self.variables]])
        return np.where(horizons[:, None] + self._lags > 0, values.reindex(row + horizons), np.nan)

    @property
    def _lags(self) -> Any:
        return np.array([self.windows.lags.get(name, 0) for name in self.variables])

    def labels(self, model: str) -> list[str]:
        """The names of a model's plain and post-processed forecasts."""
        return [model, *(f"{model} + {name}" for name in self.postprocess)]

    def assemble(self, outcomes: Mapping[Task, Outcome], failures: Mapping[Task, str]) -> xr.Dataset:
        """Lay out the result; a failed origin has missing values."""
        rows, time = self.windows.rows, self.windows.table.time
        coords: dict[str, Any] = {
            "model": np.array([label for model in self.models for label in self.labels(model)]),
            "origin": time[list(rows)].to_numpy(),
            "horizon": np.array(self.horizons),
            "variable": np.array(self.variables),
            "quantile": QUANTILES,
        }
        dims = {name: ("model", "origin", *own) for name, own in DIMS.items()}
        arrays = {name: np.full([len(coords[dim]) for dim in dims[name]], np.nan) for name in DIMS}
        width, names = 1 + len(self.postprocess), list(self.models)
        for (model, row), outcome in outcomes.items():
            first = names.index(model) * width
            for name, values in outcome.arrays.items():
                arrays[name][first : first + width, rows.index(row)] = values
        failure = np.array([[failures.get((model, row), "") for row in rows] for model in names])
        extended = time.append(future(time, max(self.horizons[-1], 1) + self._lags.max())).to_numpy()
        ahead = np.add.outer(rows, self.horizons)
        coords["target"] = (("origin", "horizon"), extended[ahead])
        if self.windows.lags:
            coords["released"] = (
                ("origin", "horizon", "variable"),
                extended[np.add.outer(ahead, self._lags)],
            )
        return xr.Dataset(
            {name: (dims[name], values) for name, values in arrays.items()}
            | {
                "observed": (
                    ("origin", "horizon", "variable"),
                    np.stack([self._observed(row) for row in rows]),
                ),
                "joint_size": (
                    ("model", "origin"),
                    np.full(arrays["explosive_share"].shape, len(self.variables)),
                ),
                "failure": (("model", "origin"), failure.repeat(width, axis=0)),
            },
            coords,
            {"random_seed": self.seed},
        )


def named_functions(functions: Any, argument: str, example: str) -> dict[str, Callable[[Any], Any]]:
    """Refuse anything but a mapping of names to functions."""
    if not isinstance(functions, Mapping) or not all(
        isinstance(name, str) and callable(function) for name, function in functions.items()
    ):
        raise TypeError(f"{argument} must be a dict of names and functions, such as {example}.")
    return dict(functions)


def checked_sample_kwargs(
    given: Mapping[str, Any] | None, warm_start: bool, nowcasts: bool
) -> dict[str, Any]:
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
    return _SAMPLE_DEFAULTS | {"keep_paths": nowcasts} | dict(given or {})


def checked_variables(
    windows: Windows,
    models: Mapping[str, Callable[[Any], Any]],
    variables: Any,
    exog: tuple[str, ...],
    nowcasts: bool,
) -> tuple[str, ...]:
    """Build each model once, to find mistakes before any long work and the variables that all forecast."""
    names = windows.table.names
    chosen = tuple(names[i] for i in choose(variables, names, "variables"))
    trials = {name: _trial(windows, name, build) for name, build in models.items()}
    if variables is None:
        chosen = tuple(v for v in chosen if all(v in design.variables for design, _ in trials.values()))
    if not chosen:
        raise ValueError("No column of data is forecast by every model, so there is nothing to compare.")
    if JOINT in chosen:
        raise ValueError(f"Rename the column {JOINT!r}: tables of scores use that name for joint scores.")
    if both := sorted(set(chosen) & set(exog)):
        raise ValueError(f"{both} cannot be both forecast and known in advance. Take them out of exog.")
    for name, (design, train) in trials.items():
        try:
            check_design(design, train, chosen, exog, nowcasts)
        except ValueError as error:
            raise ValueError(f"models[{name!r}]: {error}") from None
    return chosen


def _trial(windows: Windows, name: str, build: Callable[[Any], Any]) -> Any:
    """The design and the window of one origin. One bad window is that origin's failure, not the run's."""
    rows = windows.rows
    for row in (trials := list(dict.fromkeys([rows[-1], rows[len(rows) // 2], rows[0]]))):
        try:
            with recorded():  # The origin's own fit will warn again.
                return design_of(build(windows.train(row))), windows.train(row)
        except Exception as error:
            if row == trials[-1]:
                error.add_note(
                    f"Raised by models[{name!r}] at the origin {describe(windows.table.time, row)}."
                )
                raise
