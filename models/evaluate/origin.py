"""The unit of work of a backtest: fit one model at one origin, forecast, and score."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import ndtr
from threadpoolctl import ThreadpoolController

from ..blas import blas_limit
from ..compat import Result, get_group, make_result
from ..data import inputs
from ..data.design import Design
from ..kinds import Floats, Table
from ..periods import describe, extended
from ..predict.arguments import future_exog
from ..predict.draws import Draws
from ..predict.explosive import explosive_share
from ..predict.mixture import predictive_mixture
from ..results.fit import Fit
from ..sampling import sample
from ..sampling.length import INTERRUPTED
from ..sampling.settings import DRAWS
from .model_traits import model_traits
from .postprocessing import PostProcessor, Probe, postprocessed
from .traits import Traits

Window: TypeAlias = pd.DataFrame | pd.Series
"""Rows of the user's data."""

Built: TypeAlias = pm.Model | Result
"""What a model's function returns: a builder's model, or a result that the function has sampled."""

ModelFunction: TypeAlias = Callable[[Table], Built]
SampleKwargs: TypeAlias = Mapping[str, Any]

QUANTILES = np.arange(1, 100) / 100

DIMS = {
    "forecast_mean": ("horizon", "variable"),
    "forecast_quantile": ("horizon", "variable", "quantile"),
    "log_score": ("horizon", "variable"),
    "joint_log_score": ("horizon",),
    "crps": ("horizon", "variable"),
    "pit": ("horizon", "variable"),
    "normalized_error": ("horizon", "variable"),
    "explosive_share": (),
    "explosive_effect": ("horizon", "variable"),
}
"""What an origin records for each forecast, and its dimensions."""


class Outcome(NamedTuple):
    """The arrays of `DIMS`, each led by the plain and the post-processed forecasts, and a warm start."""

    arrays: dict[str, Floats]
    state: dict[str, xr.Dataset] | None
    traits: Traits
    """Of the model. With the probe, they let a folder recognise the functions."""
    probe: Probe | None


@contextmanager
def fitting(sample_kwargs: SampleKwargs) -> Iterator[None]:
    """Run a user's function with one thread for each core asked for, so that all executors agree.

    Ctrl-C ends it, although a sampler inside may answer with the draws so far.
    """
    threads = sample_kwargs.get("cores") or 1
    # OpenMP's limit, unlike that of BLAS, is the calling thread's own.
    openmp = ThreadpoolController().select(user_api="openmp")
    with blas_limit(threads), openmp.limit(limits=threads), _ended_by_ctrl_c():
        yield


@contextmanager
def _ended_by_ctrl_c() -> Iterator[None]:
    """Raise `KeyboardInterrupt` again at the end, if the code inside has caught it."""
    usual, interrupted = signal.getsignal(signal.SIGINT), threading.Event()
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def note(number: int, frame: FrameType | None) -> None:
        try:
            usual(number, frame)
        except KeyboardInterrupt:
            interrupted.set()
            raise

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if interrupted.is_set():
            raise KeyboardInterrupt


@dataclass(frozen=True)
class Job:
    """All that a worker needs. Only ``train`` reaches the model."""

    build: ModelFunction
    train: Window
    observed: Floats
    """The outcomes (horizon, variable), NaN beyond the data."""
    exog: pd.DataFrame
    """The columns known in advance, after the origin."""
    horizons: tuple[int, ...]
    variables: tuple[str, ...]
    postprocess: Mapping[str, PostProcessor]
    sample_kwargs: SampleKwargs
    drop_explosive: bool
    seeds: tuple[int, int]
    start: dict[str, xr.Dataset] | None
    keep_state: bool
    keep_traits: bool = False
    keep_probe: bool = False

    def __call__(self) -> Outcome:
        with fitting(self.sample_kwargs):
            model = self.build(self.train.copy())
            idata = self._fit(model)
            traits = model_traits(model) if self.keep_traits else {}
            # Before the whole fit, whose output should be the last that a post-processor writes anywhere.
            probe = Probe.of(idata, self.postprocess) if self.keep_probe else None
            rows = [self._score(Draws(idata, "posterior"))]
            for name, function in self.postprocess.items():
                rows.append(self._score(Draws(postprocessed(idata, name, function), "posterior_sparse")))
        arrays = {name: np.stack([row[name] for row in rows]) for name in DIMS}
        return Outcome(arrays, _last_draw(idata) if self.keep_state else None, traits, probe)

    def _fit(self, model: Built) -> Result:
        check_design(
            design_of(model), self.train, self.variables, tuple(self.exog.columns), self.horizons[0] < 1
        )
        if not hasattr(model, "_shrinkzoo"):
            return model
        start = {} if self.start is None else {"start": make_result(self.start)}
        idata = sample(model, **self.sample_kwargs, **start, random_seed=self.seeds[0])
        # A signal to one of PyMC's processes alone also cuts a fit short.
        posterior = get_group(idata, "posterior")
        if posterior.sizes["draw"] < self.sample_kwargs.get("draws", DRAWS) or INTERRUPTED in posterior.attrs:
            raise KeyboardInterrupt
        return idata

    def _score(self, draws: Draws) -> dict[str, Floats]:
        """The arrays of `DIMS` for one set of draws."""
        sizes = {"horizon": len(self.horizons), "variable": len(self.variables), "quantile": len(QUANTILES)}
        arrays = {name: np.full([sizes[dim] for dim in dims], np.nan) for name, dims in DIMS.items()}
        # Beyond the data, a model with regressors has nothing to forecast from.
        if horizons := [h for h in self.horizons if not draws.design.exog_names or h <= len(self.exog)]:
            for name, values in self._forecast(draws, horizons).items():
                arrays[name][: len(horizons)] = values
        # Averaged over origins, a small sample of each origin's draws says enough.
        arrays["explosive_share"][...] = explosive_share(draws, budget=1e8, at_least=2)[0]
        return arrays

    def _forecast(self, draws: Draws, horizons: list[int]) -> dict[str, Floats]:
        exog = self._future_exog(draws.design, horizons[-1])
        chosen = [draws.design.variables.index(name) for name in self.variables]
        observed, rng = self.observed[: len(horizons)], np.random.default_rng(self.seeds[1])
        mixture = predictive_mixture(draws, observed, horizons, chosen, exog, rng, self.drop_explosive)
        if not np.isfinite(mixture.mean + mixture.sd)[:, np.array(horizons) > 0].all():
            raise FloatingPointError("Some forecasts are not finite. Try drop_explosive=True.")
        values = np.sort(mixture.mean + mixture.sd * rng.standard_normal(mixture.sd.shape), axis=0)
        normalized = mixture.normalized_error
        return {
            "forecast_mean": mixture.mean.mean(axis=0),
            "forecast_quantile": np.moveaxis(np.quantile(values, QUANTILES, axis=0), 0, -1),
            "log_score": mixture.log_density,
            "joint_log_score": mixture.joint_log_density,
            "crps": crps(values, observed),
            "pit": ndtr(normalized),
            "normalized_error": normalized,
            "explosive_effect": mixture.explosive,
        }

    def _future_exog(self, design: Design, steps: int) -> Floats:
        """The intercept and the regressors at so many dates after the origin."""
        if steps < 1:
            return design.X[:0, : design.first_lag]
        if not design.exog_names:
            return future_exog(design, None, steps)
        # Labelled, so that dummies that repeat the sample are not taken for it.
        dates = extended(design.dates, len(self.exog))[len(design.time) :]
        return future_exog(design, self.exog.set_axis(dates)[list(design.exog_names)], steps)


def crps(ordered: Floats, observed: Floats) -> Floats:
    """E|X - y| - E|X - X'| / 2 from draws sorted along the first axis, without bias in their number."""
    count = len(ordered)
    errors = ordered - observed
    weights = (2 * np.arange(count) - count + 1) / (count * max(count - 1, 1))
    return np.abs(errors).mean(axis=0) - np.tensordot(weights, errors, 1)


def design_of(model: Built) -> Design:
    """The design of what a model's function returned."""
    if hasattr(model, "_shrinkzoo"):
        return model._shrinkzoo.design
    if isinstance(model, xr.DataTree) or hasattr(model, "add_groups"):
        return Fit(model).design
    raise TypeError(
        "A model's function must return what a builder such as models.tvp_var returns, or the result of "
        f"models.sample; got {type(model).__name__}."
    )


def check_design(
    design: Design, train: Window, variables: tuple[str, ...], exog: tuple[str, ...], nowcasts: bool
) -> None:
    """Refuse a model whose forecasts would not be those of the data's columns after the origin."""
    table = inputs.as_table(train, "data", "y")
    if design.time[-1] != table.time[-1]:
        raise ValueError(
            f"The model is fitted up to {describe(design.dates, -1)}, but the origin is "
            f"{describe(table.dates, -1)}. Build it from the window passed to its function, index and all."
        )
    if absent := [name for name in variables if name not in design.variables]:
        raise ValueError(f"The model does not forecast {absent}. Choose variables= that every model has.")
    if absent := [name for name in design.exog_names if name not in exog]:
        raise ValueError(
            f"The model needs future values of {absent}. Make them columns of data and name them in exog=, "
            "which declares them known in advance."
        )
    _check_values(design, table, variables, nowcasts)


def _check_values(
    design: Design, table: inputs.CheckedTable, variables: tuple[str, ...], nowcasts: bool
) -> None:
    """Refuse a model whose function has transformed the series, or filled in those to be nowcast."""
    used = {name: design.published[:, design.variables.index(name)] for name in variables}
    used |= {name: design.X[:, design.columns.index(name)] for name in design.exog_names}
    for name, values in used.items():
        rows = min(len(values), len(table.time))
        fitted, given = values[-rows:], table.values[-rows:, table.names.index(name)]
        if nowcasts and np.isnan(given[-1]) and not np.isnan(fitted[-1]):
            raise ValueError(
                f"The model has filled in the last values of {name!r}, so it has no nowcast of them. Leave "
                "them missing, or score the horizons from 1 on."
            )
        # A response may be blanked or an outlier trimmed, but not the series transformed.
        if 2 * np.isclose(fitted, given, rtol=1e-9, atol=0).sum() <= np.isfinite(fitted).sum():
            raise ValueError(
                f"The model's {name!r} is not the column of data with that name. Transform it in data, "
                "not in the model's function."
            )


def _last_draw(idata: Result) -> dict[str, xr.Dataset]:
    return {"posterior": get_group(idata, "posterior").isel(draw=[-1]).copy(deep=True)}
