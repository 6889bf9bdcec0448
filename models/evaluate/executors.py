"""Run jobs in this process, in local processes, or on the user's executor."""

import traceback
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, TypeVar

import cloudpickle
from joblib.externals.loky import ProcessPoolExecutor

from .notices import Notice, recorded

Key = TypeVar("Key")
Value = TypeVar("Value")

# An idle worker exits after this many seconds, so a killed run leaves no process behind.
_IDLE = 60


class Failure(NamedTuple):
    """What a job that raised, or whose process died, gives instead of its result."""

    message: str
    traceback: str


class Client(Protocol):
    """Dask's."""

    def get_executor(self, *, pure: bool) -> Executor: ...


def run_jobs(
    ready: deque[Key], make: Callable[[Key], Callable[[], Value]], executor: Executor | None, workers: int
) -> Generator[tuple[Key, Value | Failure, list[Notice]]]:
    """Yield each key, its job's result or `Failure`, and its warnings. The caller may add to ``ready``."""
    if executor is None and workers <= 1:
        while ready:
            key = ready.popleft()
            yield key, *_attempt(make(key))
        return
    pool = _LocalProcesses() if executor is None else executor
    running: dict[Future[Any], Key] = {}
    try:
        while ready or running:
            while ready and (executor is not None or len(running) < workers):
                key = ready.popleft()
                running[_submit(pool, make(key))] = key
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                sent, _ = _attempt(future.result)
                result, notices = (sent, []) if isinstance(sent, Failure) else sent
                yield running.pop(future), result, notices
    finally:
        if executor is None:
            pool.shutdown()
        for future in running:  # Only now, since loky cannot stop a pool that holds a cancelled job.
            future.cancel()


def as_executor(executor: Executor | Client | None) -> Executor | None:
    """Accept None, an executor or a Dask client."""
    if executor is None:
        return None
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}. For local "
            "processes, leave it out and set workers=."
        )
    return executor


def _submit(pool: Executor, job: Callable[[], object]) -> Future[Any]:
    try:
        # Plain pickle, which most executors use, cannot carry the user's lambdas.
        return pool.submit(_unpack_and_attempt, cloudpickle.dumps(job))
    except BrokenExecutor as error:  # A worker has died. This job fails like those that were waiting.
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def _attempt(job: Callable[[], Value]) -> tuple[Value | Failure, list[Notice]]:
    with recorded() as notices:
        try:
            return job(), notices
        except Exception as error:
            return Failure(f"{type(error).__name__}: {error}", traceback.format_exc()), notices


def _unpack_and_attempt(payload: bytes) -> tuple[object, list[Notice]]:
    return _attempt(cloudpickle.loads(payload))


class _LocalProcesses(Executor):
    """One of loky's pools for each running job: a process that dies breaks its pool, and all jobs in it.

    Unlike the standard library's, these pools need no ``if __name__ == "__main__"`` in the user's script.
    """

    def __init__(self) -> None:
        self._last_jobs: dict[ProcessPoolExecutor, Future[Any]] = {}

    def submit(self, fn: Callable[..., Value], /, *args: object, **kwargs: object) -> Future[Value]:
        for pool, job in self._last_jobs.items():
            if job.done():
                with suppress(BrokenExecutor):
                    self._last_jobs[pool] = job = pool.submit(fn, *args, **kwargs)
                    return job
        pool = ProcessPoolExecutor(1, timeout=_IDLE)
        self._last_jobs[pool] = job = pool.submit(fn, *args, **kwargs)
        return job

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        for pool in self._last_jobs:
            pool.shutdown(wait=wait, kill_workers=True)
