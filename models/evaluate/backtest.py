"""Recursive out-of-sample forecasts of several models."""

import os
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..cores import available_cores
from ..data.inputs import as_table, check_finite, check_unique
from ..identify.sizes import checked_horizon
from ..notices import IncompleteWarning, warn
from ..periods import describe
from ..predict.arguments import choose, whole_number
from ..progress import progress_bar
from .executors import Failure, as_executor, run_jobs
from .explosions import report_explosions
from .folder import Folder
from .notices import Notice, pass_on
from .origin import Job, Outcome
from .plan import (
    BacktestPlan,
    Task,
    Windows,
    checked_sample_kwargs,
    checked_variables,
    named_functions,
    try_model,
)
from .resume import Origins, resumed


def backtest(
    data: Any,
    models: Mapping[str, Callable[[Any], Any]],
    *,
    first_origin: Any,
    last_origin: Any = None,
    step: int = 1,
    horizons: int | Sequence[int] = 1,
    window: int | None = None,
    variables: str | Sequence[str] | None = None,
    exog: str | Sequence[str] | None = None,
    publication_lags: Mapping[str, int] | None = None,
    postprocess: Mapping[str, Callable[[Any], Any]] | None = None,
    sample_kwargs: Mapping[str, Any] | None = None,
    warm_start: bool = False,
    warm_tune: int = 200,
    cold_every: int = 20,
    drop_explosive: bool = False,
    folder: str | os.PathLike[str] | None = None,
    executor: Any = None,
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
    if isinstance(data, pd.Series) and data.name is None:
        data = data.rename("y")
    table = as_table(data, "data", "y")
    check_finite(table, allow_missing=True)
    windows = Windows.checked(data, table, first_origin, last_origin, step, window, publication_lags)
    least = 1 - max(windows.lags.values(), default=0)
    ahead = {whole_number(h, "Each of horizons", least) for h in np.atleast_1d(np.asarray(horizons, object))}
    if not ahead:
        raise ValueError("horizons is empty. Give at least one.")
    checked_horizon(max(ahead), "Each of horizons", least)
    known = () if exog is None else tuple(table.names[i] for i in choose(exog, table.names, "exog"))
    if late := [name for name in known if name in windows.lags]:
        raise ValueError(f"{late} cannot be both known in advance and published late. Take them out of exog.")
    store = None if folder is None else Folder(folder)
    nowcasts = min(ahead) < 1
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
        horizons=tuple(sorted(ahead)),
        exog=known,
        postprocess=postprocess,
        sample_kwargs=sample_kwargs,
        warm_tune=warm_sweeps,
        cold_every=cold_every,
        drop_explosive=bool(drop_explosive),
        seed=seed,
        variables=checked_variables(windows, trials, variables, known, nowcasts),
        with_paths=frozenset(name for name, trial in trials.items() if trial.has_paths),
    )
    check_unique(tuple(label for model in models for label in plan.labels(model)), "models and postprocess")
    workers = _default_workers(plan) if workers is None else whole_number(workers, "workers")
    taken = resumed(store, plan, any_seed=random_seed is None) if store else nullcontext((plan, Origins()))
    with taken as (plan, finished):
        outcomes, failures, notices = _run(plan, store, finished, executor, workers, progressbar)
    pass_on(
        {(model, describe(table.dates, row)): own for (model, row), own in notices.items()}, len(windows.rows)
    )
    _report(plan, failures, any_finished=bool(outcomes))
    result = plan.assemble(outcomes, {task: failure.message for task, failure in failures.items()})
    report_explosions(result, plan.drop_explosive)
    return result


def _default_workers(plan: BacktestPlan) -> int:
    cores = available_cores()
    return max(1, cores // (plan.sample_kwargs["cores"] or cores))


def _run(
    plan: BacktestPlan,
    store: Folder | None,
    finished: Origins,
    executor: Any,
    workers: int,
    progressbar: bool,
) -> tuple[dict[Task, Outcome], dict[Task, Failure], dict[Task, list[Notice]]]:
    tasks = [(model, row) for row in plan.windows.rows for model in plan.models]
    outcomes: dict[Task, Outcome] = {}
    failures: dict[Task, Failure] = {}
    notices: dict[Task, list[Notice]] = {task: [] for task in tasks}
    starts: dict[Task | None, Any] = {}
    probed, rows = {model for model, origins in finished.items() if origins}, plan.windows.rows
    probed_rows = {rows[0], rows[len(rows) // 2], rows[-1]}

    def finish(task: Task, outcome: Outcome) -> None:
        outcomes[task] = outcome._replace(state=None, traits={}, probe=None)
        starts.pop(task, None)
        starts[plan.successor(task)] = outcome.state

    def wants_probe(model: str, row: int) -> bool:
        """At three origins, and at any that may be the first to be stored."""
        return bool(store and plan.postprocess) and (model not in probed or row in probed_rows)

    def job(task: Task) -> Job:
        own = plan.job(task, starts.get(task), keeps_paths[task[0]])
        return replace(own, keep_traits=store is not None, keep_probe=wants_probe(*task))

    for model, row in tasks:
        if stored := finished.get(model, {}).get(row):
            outcome, notices[model, row] = stored
            finish((model, row), outcome)
    to_do = [task for task in tasks if task not in outcomes]
    waiting = {plan.successor(task) for task in to_do}
    ready = deque(task for task in to_do if task not in waiting)
    keeps_paths = {model: plan.keeps_paths(model) for model in {model for model, _ in to_do}}
    jobs = run_jobs(ready, job, executor, min(workers, len(ready)))

    with progress_bar("Backtest", len(tasks), show=progressbar, done=len(outcomes)) as update, closing(jobs):
        for task, result, raised in jobs:
            notices[task] = raised
            if isinstance(result, Failure):
                failures[task] = result
            else:
                if store:
                    store.write(*task, result if wants_probe(*task) else result._replace(probe=None), raised)
                    probed.add(task[0])
                finish(task, result)
            if (successor := plan.successor(task)) and successor not in outcomes:
                ready.appendleft(successor)
            update(len(outcomes) + len(failures), f"Backtest, {len(failures)} failed" if failures else None)
    return outcomes, failures, notices


def _report(plan: BacktestPlan, failures: Mapping[Task, Failure], *, any_finished: bool) -> None:
    if not failures:
        return
    (model, row), failure = min(failures.items())
    where = f"{model!r} at {describe(plan.windows.table.dates, row)}"
    if not any_finished:
        raise RuntimeError(f"Every fit of the backtest failed. {where} raised:\n{failure.traceback}")
    warn(
        IncompleteWarning,
        f"{len(failures)} of the backtest's fits failed, such as {where}: {failure.message}\nTheir forecasts "
        "are missing, and the result's 'failure' lists them. A run on the same folder tries them again.",
    )
