"""Run jobs in this process, in local processes, or on the user's executor."""

import traceback
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import cloudpickle

from .notices import Notice, recorded

Key = TypeVar("Key")

# An idle worker exits after this many seconds, so a killed run leaves no process behind.
_IDLE = 60


class Failure(NamedTuple):
    """What a job that raised, or whose process died, gives instead of its result."""

    message: str
    traceback: str


def run_jobs(
    ready: deque[Key], make: Callable[[Key], Callable[[], Any]], executor: Any, workers: int
) -> Generator[tuple[Key, Any, list[Notice]]]:
    """Yield each key, its job's result or `Failure`, and its warnings. The caller may add to ``ready``."""
    if executor is None and workers <= 1:
        while ready:
            key = ready.popleft()
            yield key, *_attempt(make(key))
        return
    pool = _LocalProcesses(workers) if executor is None else executor
    running: dict[Future[Any], Key] = {}
    try:
        while ready or running:
            while ready and (executor is not None or len(running) < 2 * workers):
                key = ready.popleft()
                running[_submit(pool, make(key))] = key
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                sent, _ = _attempt(future.result)
                result, notices = (sent, []) if isinstance(sent, Failure) else sent
                yield running.pop(future), result, notices
    finally:
        for future in running:
            future.cancel()
        if executor is None:
            pool.shutdown()


def as_executor(executor: Any) -> Any:
    """Accept None, an executor or a Dask client."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}. For local "
            "processes, leave it out and set workers=."
        )
    return executor


def _submit(pool: Executor, job: Callable[[], Any]) -> Future[Any]:
    try:
        # Plain pickle, which most executors use, cannot carry the user's lambdas.
        return pool.submit(_unpack_and_attempt, cloudpickle.dumps(job))
    except BrokenExecutor as error:  # A worker has died. This job fails like those that were waiting.
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def _attempt(job: Callable[[], Any]) -> tuple[Any, list[Notice]]:
    with recorded() as notices:
        try:
            return job(), notices
        except Exception as error:
            return Failure(f"{type(error).__name__}: {error}", traceback.format_exc()), notices


def _unpack_and_attempt(payload: bytes) -> Any:
    return _attempt(cloudpickle.loads(payload))


class _LocalProcesses(Executor):
    """Processes with a pool each: a process that dies breaks its pool, and so takes only its own job.

    The pools are loky's, which need no ``if __name__ == "__main__"`` guard in the user's script.
    """

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers)
        self._idle: SimpleQueue[Any] = SimpleQueue()
        self._pools: list[Any] = []
        self._closed = False
        for _ in range(workers):
            self._idle.put(self._new_pool())

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._threads.submit(self._run, fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=cancel_futures)
        for pool in self._pools:
            pool.shutdown(wait=wait, kill_workers=True)

    def _new_pool(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        self._pools.append(pool := ProcessPoolExecutor(1, timeout=_IDLE))
        return pool

    def _run(self, fn: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        pool = self._idle.get()
        try:
            return pool.submit(fn, *args, **kwargs).result()
        except Exception:
            pool = pool if self._closed else self._new_pool()
            raise
        finally:
            self._idle.put(pool)
