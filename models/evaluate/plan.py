"""The checked settings of a backtest: its windows, its jobs and the layout of its result."""

import hashlib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..builders.recipe import Recipe
from ..compat import Result
from ..data.design import Design
from ..data.inputs import Table
from ..kinds import Floats
from ..periods import describe, future, locate
from ..predict.arguments import choose, whole_number
from ..sampling import sample
from .model_traits import model_traits
from .notices import recorded
from .origin import DIMS, QUANTILES, Job, Outcome, check_design, design_of, fitting
from .postprocessing import PostProcessor, postprocessed
from .traits import Traits, exact, scattered, sketch

JOINT = "joint"
"""In a table of scores, the row of the variables taken together."""

_SAMPLE_DEFAULTS = {
    "cores": 1,
    "log_likelihood": False,
    "check_convergence": False,
    "progressbar": False,
}

_NO_EFFECT_ON_DRAWS = ("cores", "keep_paths", "log_likelihood", "progressbar")
_SHORT_FIT = {"draws": 20, "tune": 20, "thin": 1, "chains": 1, "max_thin": None, "check_convergence": False}
_CHECK_SECONDS = 60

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
        return cls(data, table, rows, window, _checked_lags(lags, table.names))

    def train(self, row: int) -> Any:
        """A copy of the training window that ends at ``row``."""
        train = self.data.iloc[0 if self.window is None else row + 1 - self.window : row + 1].copy()
        if not self.lags:
            return train
        late = np.arange(len(train))[::-1, None] < [self.lags.get(name, 0) for name in self.table.names]
        return train.mask(late.reshape(train.shape))

    def build(
        self, name: str, function: Callable[[Any], Any], row: int, sample_kwargs: Mapping[str, Any]
    ) -> Any:
        """Call a model's function outside a job."""
        try:
            with recorded(), fitting(sample_kwargs):  # The origin's own fit gives its warnings.
                design_of(built := function(self.train(row)))
        except Exception as error:
            error.add_note(f"Raised by models[{name!r}] at the origin {describe(self.table.dates, row)}.")
            raise
        return built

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
class BacktestPlan:
    """Everything that decides a backtest's numbers."""

    windows: Windows
    models: Mapping[str, Callable[[Any], Any]]
    horizons: tuple[int, ...]
    variables: tuple[str, ...]
    exog: tuple[str, ...]
    postprocess: Mapping[str, PostProcessor]
    sample_kwargs: Mapping[str, Any]
    warm_tune: int | None
    cold_every: int
    drop_explosive: bool
    seed: int
    with_paths: frozenset[str]
    """The models that `sample` fits with or without paths: not conjugate VARs, nor finished results."""

    def settings(self) -> Traits:
        """What must be equal for two runs to share a folder. A cold run may extend its origins."""
        table, rows = self.windows.table, self.windows.rows
        labels = hashlib.sha256(repr([*map(str, table.names), *map(str, table.time)]).encode()).hexdigest()
        warm = self.warm_tune is not None and (self.warm_tune, self.cold_every, rows.start, rows.step)
        shared = ("horizons", "variables", "exog", "drop_explosive")
        values = {name: getattr(self, name) for name in shared} | {
            "sample_kwargs": {k: v for k, v in self.sample_kwargs.items() if k not in _NO_EFFECT_ON_DRAWS},
            "window": self.windows.window,
            "publication_lags": self.windows.lags,
            "postprocess": list(self.postprocess),
            "warm starts (warm_tune, cold_every, first_origin or step)": warm,
            "random_seed": self.seed,
        }
        data = sketch(table.values, 1e-11)._replace(text=labels)
        return {"data": data} | {name: exact(value) for name, value in values.items()}

    def build(self, model: str, row: int) -> Any:
        """What a model's function returns at one origin."""
        return self.windows.build(model, self.models[model], row, self.sample_kwargs)

    def traits(self, model: str, row: int) -> Traits:
        return model_traits(self.build(model, row))

    def short_fit(self, model: str, row: int, keep_paths: bool) -> Result:
        """A result with the layout of that origin's, to try post-processors on."""
        if not hasattr(built := self.build(model, row), "_shrinkzoo"):
            return built
        return sample(built, **{**self.sample_kwargs, **_SHORT_FIT, "keep_paths": keep_paths}, random_seed=0)

    def keeps_paths(self, model: str) -> bool:
        """Paths can take gigabytes, so they are kept only if nowcasts or a post-processor need them."""
        if "keep_paths" in self.sample_kwargs:
            return self.sample_kwargs["keep_paths"]
        if self.horizons[0] < 1:
            return True
        if model not in self.with_paths or not self.postprocess:
            return False
        if self.sample_kwargs.get("method") == "nuts":  # Which holds them in any case.
            return True
        with warnings.catch_warnings(action="ignore"), fitting(self.sample_kwargs):
            return any(self._fails_without_paths(model, self.windows.rows[k]) for k in (-1, 0))

    def _fails_without_paths(self, model: str, row: int) -> bool:
        """The origin's own job will report an error that has another cause."""
        try:
            idata = self.short_fit(model, row, keep_paths=False)
        except Exception:
            return False
        try:
            for name, function in self.postprocess.items():
                postprocessed(idata, name, function)
        except Exception:
            return True
        return False

    def starts_afresh(self, row: int) -> bool:
        """Whether an origin takes no warm start."""
        rows = self.windows.rows
        return self.warm_tune is None or (row - rows.start) // rows.step % self.cold_every == 0

    def successor(self, task: Task) -> Task | None:
        """The task that starts from this one's state, if any."""
        row = task[1] + self.windows.rows.step
        return None if row not in self.windows.rows or self.starts_afresh(row) else (task[0], row)

    def job(self, task: Task, start: dict[str, xr.Dataset] | None, keep_paths: bool) -> Job:
        """The work of one task. Its seeds depend on the model's name and the origin alone."""
        name, row = task
        seeds = np.random.SeedSequence([self.seed, int(name_digest(name), 16), row]).generate_state(2)
        tune = {} if start is None else {"tune": self.warm_tune}
        return Job(
            build=self.models[name],
            train=self.windows.train(row),
            observed=self._observed(row),
            exog=self.windows.after(row, self.exog, max(self.horizons[-1], 0)),
            horizons=self.horizons,
            variables=self.variables,
            postprocess=self.postprocess,
            sample_kwargs={**self.sample_kwargs, **tune, "keep_paths": keep_paths},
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
        later = future(self.windows.table.dates, max(self.horizons[-1], 1) + self._lags.max())
        extended = time.append(later).to_numpy()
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


def name_digest(model: str) -> str:
    """Seeds and a folder's subfolders depend on it, so it must never change."""
    return hashlib.sha256(repr(str(model)).encode() + b"\0").hexdigest()[:16]


def affordable(rows: Iterable[int]) -> Iterator[int]:
    """The last and the first row, and then the others, spread evenly, for as long as a check may take.

    Building a model takes a fraction of a second, but a function that samples or tunes may take an hour.
    """
    ordered, deadline = sorted(rows), monotonic() + _CHECK_SECONDS
    yield from ordered[-1:]
    for k in np.argsort(scattered(len(ordered[:-1]), start=0)):
        if k and monotonic() > deadline:
            return
        yield ordered[k]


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
    return _SAMPLE_DEFAULTS | dict(given or {})


class Trial(NamedTuple):
    """A model built once, to find mistakes before any long work."""

    design: Design
    train: Any
    has_paths: bool


def try_model(
    windows: Windows, name: str, function: Callable[[Any], Any], sample_kwargs: Mapping[str, Any]
) -> Trial:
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
    windows: Windows, trials: Mapping[str, Trial], variables: Any, exog: tuple[str, ...], nowcasts: bool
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
