"""The checked settings of a backtest: its windows and its jobs."""

import hashlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from time import monotonic

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result
from ..data.inputs import CheckedTable
from ..kinds import Floats, Integers
from ..periods import describe
from ..sampling import sample
from .model_traits import model_traits
from .notices import recorded
from .origin import Built, Job, ModelFunction, SampleKwargs, Window, design_of, fitting
from .postprocessing import PostProcessor, postprocessed
from .traits import Traits, exact, scattered, sketch

_NO_EFFECT_ON_DRAWS = ("cores", "keep_paths", "log_likelihood", "progressbar")
_SHORT_FIT = {"draws": 20, "tune": 20, "thin": 1, "chains": 1, "max_thin": None, "check_convergence": False}
_CHECK_SECONDS = 60

Task = tuple[str, int]
"""A model's name and the origin's row of the data."""


@dataclass(frozen=True)
class Windows:
    """The data and the rows at which it is cut."""

    data: Window
    table: CheckedTable
    rows: range
    window: int | None
    lags: dict[str, int]
    """Of the columns that are published late."""

    def train(self, row: int) -> Window:
        """A copy of the training window that ends at ``row``."""
        train = self.data.iloc[0 if self.window is None else row + 1 - self.window : row + 1].copy()
        if not self.lags:
            return train
        late = np.arange(len(train))[::-1, None] < [self.lags.get(name, 0) for name in self.table.names]
        return train.mask(late.reshape(train.shape))

    def build(self, name: str, function: ModelFunction, row: int, sample_kwargs: SampleKwargs) -> Built:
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


@dataclass(frozen=True)
class BacktestPlan:
    """Everything that decides a backtest's numbers."""

    windows: Windows
    models: Mapping[str, ModelFunction]
    horizons: tuple[int, ...]
    variables: tuple[str, ...]
    exog: tuple[str, ...]
    postprocess: Mapping[str, PostProcessor]
    sample_kwargs: SampleKwargs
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

    def build(self, model: str, row: int) -> Built:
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
            observed=self.observed(row),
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

    def observed(self, row: int) -> Floats:
        """The outcomes (horizon, variable) that the window lacks."""
        table, horizons = self.windows.table, np.array(self.horizons)
        values = pd.DataFrame(table.values[:, [table.names.index(name) for name in self.variables]])
        return np.where(horizons[:, None] + self.lags > 0, values.reindex(row + horizons), np.nan)

    @property
    def lags(self) -> Integers:
        """The publication lag of each variable."""
        return np.array([self.windows.lags.get(name, 0) for name in self.variables])

    def labels(self, model: str) -> list[str]:
        """The names of a model's plain and post-processed forecasts."""
        return [model, *(f"{model} + {name}" for name in self.postprocess)]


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
