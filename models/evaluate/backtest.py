"""Recursive out-of-sample forecasts of several models."""

import os
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ..cores import available_cores
from ..data.inputs import check_unique
from ..kinds import Label, Table
from ..notices import IncompleteWarning, warn
from ..periods import describe
from ..predict.arguments import whole_number
from ..progress import progress_bar
from .arguments import (
    checked_exog,
    checked_horizons,
    checked_sample_kwargs,
    checked_variables,
    checked_windows,
    named_functions,
    try_model,
)
from .assembly import assemble
from .executors import Client, Failure, as_executor, run_jobs
from .explosions import report_explosions
from .folder import Folder
from .notices import Notice, pass_on
from .origin import Job, ModelFunction, Outcome, SampleKwargs
from .plan import BacktestPlan, Task
from .postprocessing import PostProcessor
from .resume import Origins, resumed


def backtest(
    data: Table,
    models: Mapping[str, ModelFunction],
    *,
    first_origin: Label,
    last_origin: Label = None,
    step: int = 1,
    horizons: int | Sequence[int] = 1,
    window: int | None = None,
    variables: str | Sequence[str] | None = None,
    exog: str | Sequence[str] | None = None,
    publication_lags: Mapping[str, int] | None = None,
    postprocess: Mapping[str, PostProcessor] | None = None,
    sample_kwargs: SampleKwargs | None = None,
    warm_start: bool = False,
    warm_tune: int = 200,
    cold_every: int = 20,
    drop_explosive: bool = False,
    folder: str | os.PathLike[str] | None = None,
    executor: Executor | Client | None = None,
    workers: int | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Refit models at a series of origins, and score their forecasts against what followed.

    Parameters
    ----------
    data : DataFrame
        Every column that any model uses, over the whole sample.
    models : dict
        Names, and functions that turn a training window of ``data`` into a builder's model. They see
        nothing after the origin, so whatever they standardise, extract or tune is honest. A function
        may also return a result that it has sampled itself.
    first_origin, last_origin : date or row label
        The last training date of the first and of the last fit; by default up to the last row but one.
    step : int
        Periods from one origin to the next.
    horizons : int or list of int
        The periods ahead to score. With ``publication_lags``, 0 is the origin's own date and -1 the one
        before: nowcasts, which are scored for the values that the window lacks.
    window : int, optional
        Rows in a rolling window, lags included. By default the window expands.
    variables : str or list of str, optional
        The columns to score, and to take jointly. By default those that every model forecasts.
    exog : str or list of str, optional
        Columns known in advance, whose values after the origin are given to the forecasts.
    publication_lags : dict, optional
        For some columns, the periods until a value is known. Each window has that many last values blanked.
    postprocess : dict, optional
        Names, and functions such as ``sparsify.savs`` that add the group ``posterior_sparse`` to a fit
        or return it as a Dataset. Each gives every model a variant named ``"model + name"``.
    sample_kwargs : dict, optional
        Arguments of `sample`. Here a fit takes one core by default, and keeps no leave-one-out terms or
        convergence check, and no paths unless nowcasts or a post-processor need them.
    warm_start : bool
        Start each origin from the last one's state, with ``warm_tune`` sweeps of tuning. Every
        ``cold_every``-th origin starts afresh, so that those stretches can run side by side.
    drop_explosive : bool
        As in `forecast`.
    folder : path, optional
        Where each finished origin is kept. The same call then resumes, also with further models. It is
        refused if a function builds another model than it did, or a post-processor gives other draws.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the fits. By default local processes.
    workers : int, optional
        The number of local processes, by default one a core. With 1 all runs in this process.
    random_seed : int, optional
        One seed gives the same numbers on any executor. By default the folder's, or a fresh one.
    progressbar : bool
        Whether to show progress.

    Returns
    -------
    xarray.Dataset
        On (model, origin, horizon, variable): ``forecast_mean``, ``forecast_quantile`` (1% to 99%),
        ``log_score``, ``crps``, ``pit`` and ``normalized_error``. Also ``joint_log_score`` and
        ``joint_size``, the number of variables in it; ``explosive_share`` and ``explosive_effect``, which
        is 1 where explosive draws decide the mean and 2 where the band too; ``observed``; the coordinate
        ``target`` with the dates forecast, and with publication lags ``released``, the dates at which they
        became known; and ``failure``, the error of an origin that failed and whose values are missing.

    Warns
    -----
    IncompleteWarning, AccuracyWarning
        If fits failed or explosive draws decide forecasts. What the models' functions, `sample` and the
        post-processors warn of is passed on at the end, each warning once.

    Examples
    --------
    >>> result = models.backtest(
    ...     data,
    ...     {"horseshoe": lambda train: models.tvp_var(train, lags=2)},
    ...     first_origin="1996Q4",
    ...     horizons=[1, 4],
    ...     postprocess={"sparse": sparsify.savs},
    ... )
    >>> models.scores(result, benchmark="horseshoe")
    """
    models = named_functions(models, "models", "{'tvp': lambda train: models.tvp_var(train, lags=2)}")
    if not models:
        raise ValueError("models is empty. Give at least one.")
    if executor is not None and workers is not None:
        raise ValueError("Give executor or workers, not both: an executor has its own workers.")
    executor = as_executor(executor)
    windows = checked_windows(data, first_origin, last_origin, step, window, publication_lags)
    horizons, exog = checked_horizons(horizons, windows), checked_exog(exog, windows)
    store = None if folder is None else Folder(folder)
    nowcasts = horizons[0] < 1
    postprocess = named_functions(postprocess or {}, "postprocess", "{'sparse': sparsify.savs}")
    sample_kwargs = checked_sample_kwargs(sample_kwargs, warm_start, nowcasts)
    warm_sweeps = whole_number(warm_tune, "warm_tune", 0) if warm_start else None
    cold_every = whole_number(cold_every, "cold_every")
    fresh_seed = int(np.random.default_rng().integers(2**31))
    seed = fresh_seed if random_seed is None else whole_number(random_seed, "random_seed", 0)
    trials = {name: try_model(windows, name, function, sample_kwargs) for name, function in models.items()}
    plan = BacktestPlan(
        windows=windows,
        models=models,
        horizons=horizons,
        exog=exog,
        postprocess=postprocess,
        sample_kwargs=sample_kwargs,
        warm_tune=warm_sweeps,
        cold_every=cold_every,
        drop_explosive=bool(drop_explosive),
        seed=seed,
        variables=checked_variables(windows, trials, variables, exog, nowcasts),
        with_paths=frozenset(name for name, trial in trials.items() if trial.has_paths),
    )
    check_unique(tuple(label for model in models for label in plan.labels(model)), "models and postprocess")
    workers = _default_workers(plan) if workers is None else whole_number(workers, "workers")
    taken = resumed(store, plan, any_seed=random_seed is None) if store else nullcontext((plan, Origins()))
    with taken as (plan, finished):
        run = _Run(plan, store, finished)
        run.complete(executor, workers, progressbar)
    run.report()
    result = assemble(plan, run.outcomes, {task: failure.message for task, failure in run.failures.items()})
    report_explosions(result, plan.drop_explosive)
    return result


def _default_workers(plan: BacktestPlan) -> int:
    cores = available_cores()
    return max(1, cores // (plan.sample_kwargs["cores"] or cores))


class _Run:
    """The tasks of a backtest, and what has become of each."""

    def __init__(self, plan: BacktestPlan, store: Folder | None, finished: Origins) -> None:
        self.plan, self.store = plan, store
        self.tasks = [(model, row) for row in plan.windows.rows for model in plan.models]
        self.outcomes: dict[Task, Outcome] = {}
        self.failures: dict[Task, Failure] = {}
        self.notices: dict[Task, list[Notice]] = {task: [] for task in self.tasks}
        self.starts: dict[Task, dict[str, xr.Dataset] | None] = {}
        self.probed = {model for model, origins in finished.items() if origins}
        for model, row in self.tasks:
            if stored := finished.get(model, {}).get(row):
                outcome, self.notices[model, row] = stored
                self._finish((model, row), outcome)

    def complete(self, executor: Executor | None, workers: int, progressbar: bool) -> None:
        """Run the tasks that are not finished, each after the one whose state it starts from."""
        to_do = [task for task in self.tasks if task not in self.outcomes]
        waiting = {self.plan.successor(task) for task in to_do}
        ready = deque(task for task in to_do if task not in waiting)
        keeps_paths = {model: self.plan.keeps_paths(model) for model in {model for model, _ in to_do}}
        jobs = run_jobs(ready, partial(self._job, keeps_paths), executor, min(workers, len(ready)))
        bar = progress_bar("Backtest", len(self.tasks), show=progressbar, done=len(self.outcomes))
        with bar as update, closing(jobs):
            for task, result, notices in jobs:
                self._record(task, result, notices)
                if (successor := self.plan.successor(task)) and successor not in self.outcomes:
                    ready.appendleft(successor)
                failed = len(self.failures)
                update(len(self.outcomes) + failed, f"Backtest, {failed} failed" if failed else None)

    def report(self) -> None:
        """Pass on the warnings of the fits, and tell of those that failed."""
        dates = self.plan.windows.table.dates
        notices = {(model, describe(dates, row)): own for (model, row), own in self.notices.items()}
        pass_on(notices, len(self.plan.windows.rows))
        if not self.failures:
            return
        (model, row), failure = min(self.failures.items())
        where = f"{model!r} at {describe(dates, row)}"
        if not self.outcomes:
            raise RuntimeError(f"Every fit of the backtest failed. {where} raised:\n{failure.traceback}")
        warn(
            IncompleteWarning,
            f"{len(self.failures)} of the backtest's fits failed, such as {where}: {failure.message}\nTheir "
            "forecasts are missing, and the result's 'failure' lists them. A run on the same folder tries "
            "them again.",
        )

    def _job(self, keeps_paths: Mapping[str, bool], task: Task) -> Job:
        job = self.plan.job(task, self.starts.get(task), keeps_paths[task[0]])
        return replace(job, keep_traits=self.store is not None, keep_probe=self._wants_probe(*task))

    def _wants_probe(self, model: str, row: int) -> bool:
        """At three origins, and at any that may be the first to be stored."""
        if not (self.store and self.plan.postprocess):
            return False
        rows = self.plan.windows.rows
        return model not in self.probed or row in (rows[0], rows[len(rows) // 2], rows[-1])

    def _record(self, task: Task, result: Outcome | Failure, notices: list[Notice]) -> None:
        self.notices[task] = notices
        if isinstance(result, Failure):
            self.failures[task] = result
            return
        if self.store:
            kept = result if self._wants_probe(*task) else result._replace(probe=None)
            self.store.write(*task, kept, notices)
            self.probed.add(task[0])
        self._finish(task, result)

    def _finish(self, task: Task, outcome: Outcome) -> None:
        self.outcomes[task] = outcome._replace(state=None, traits={}, probe=None)
        self.starts.pop(task, None)
        if successor := self.plan.successor(task):
            self.starts[successor] = outcome.state
