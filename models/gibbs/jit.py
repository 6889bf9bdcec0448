"""How kernels are compiled, cached and called by address."""

import gc
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..kinds import Compiled
from .cache import cached
from .numba_internals import (
    COUNT_REFERENCES,
    Context,
    Dispatcher,
    QuickCompiler,
    Signature,
    Typed,
    cgutils,
    compiled_address,
    emit_call,
    event,
)

Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)
"""Under ``NUMBA_DISABLE_JIT=1`` kernels are plain Python: enough to record and score draws, not to sample."""


# Kernels never allocate, so reference counting is off: that halves the compile time.
OPTIONS = {
    "error_model": "numpy",
    COUNT_REFERENCES: False,
    "no_cfunc_wrapper": True,
    "fastmath": {"contract"},
}
_njit = partial(numba.njit, pipeline_class=QuickCompiler, **OPTIONS)

_ENTRIES_AND_MOVES: set[Dispatcher] = set()


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled functions may call."""
    return _njit(no_cpython_wrapper=True)(function)


def step(function: Function) -> Function:
    """A part of a kernel, compiled into its caller. By itself, it would be optimised once more."""
    return _njit(inline="always")(function)


def _cached(function: Function, **options: bool) -> Function:
    if INTERPRETED:
        return np.errstate(all="ignore")(function)  # Compiled code overflows in silence too.
    compiled = cached(_njit(**options)(function))
    _ENTRIES_AND_MOVES.add(compiled)
    return compiled


def entry(function: Function) -> Function:
    """Compile a function of ours that Python calls. It releases the GIL, and is cached where possible."""
    return _cached(function, nogil=True)


def move(function: Function) -> Function:
    """Compile a large kernel that is called by address, so that it is optimised once for all its callers."""
    return _cached(function, no_cpython_wrapper=True)


def needs_compiler(function: Function) -> Function:
    """Mark a kernel that cannot run as plain Python."""

    def refuse(*_: object) -> None:
        raise RuntimeError(
            "The Gibbs sampler is compiled code, and NUMBA_DISABLE_JIT has turned the compiler off. Unset "
            "that variable before Python starts, or pass method='nuts'."
        )

    return cast(Function, refuse) if INTERPRETED else function


def address_of(function: Compiled, signature: Signature) -> int:
    """Compile a function and locate it. A function passed as an argument would defeat the cache."""
    return 0 if INTERPRETED else compiled_address(function, signature)


_ADDRESSES: dict[tuple[Compiled, int], int] = {}


def known_address(function: Compiled, signature: Signature) -> int:
    """The same for a function that never changes and a constant signature, which is slow to look up."""
    if (key := (function, id(signature))) not in _ADDRESSES:
        _ADDRESSES[key] = address_of(function, signature)
    return _ADDRESSES[key]


def caller(signature: Signature) -> Compiled:
    """Make ``call(address, arguments)``, for kernels to call what `address_of` located."""

    @intrinsic
    def call(_: Context, address: types.Type, arguments: types.Type) -> Typed:
        def generate(
            context: Context, builder: ir.IRBuilder, __: Signature, values: list[ir.Value]
        ) -> ir.Value:
            return emit_call(context, builder, values[0], signature, cgutils.unpack_tuple(builder, values[1]))

        matches = tuple(arguments) == signature.args
        return signature.return_type(address, arguments), generate if matches else None

    return call


def _compiled_calls(_: Context, calls: types.Type, arguments: types.Type) -> Typed:
    """`_plain_calls`, with the functions given by their addresses."""

    def generate(context: Context, builder: ir.IRBuilder, __: Signature, values: list[ir.Value]) -> ir.Value:
        rest = cgutils.unpack_tuple(builder, values[1])
        for kinds, call in zip(calls, cgutils.unpack_tuple(builder, values[0], len(calls)), strict=True):
            address, own = cgutils.unpack_tuple(builder, call, 2)
            emit_call(context, builder, address, numba.none(kinds[1], *arguments), [own, *rest])
        return context.get_dummy_value()

    return numba.none(calls, arguments), generate


def _plain_calls(calls: Any, arguments: Any) -> None:
    for function, own in calls:
        function(own, *arguments)


call_each = _plain_calls if INTERPRETED else intrinsic(_compiled_calls)


_ANNOUNCED = threading.Lock()  # Taken once, and never released.


class _Compilation(event.Listener):
    """Acts while one of our entries compiles. A prior takes only seconds, and others' code is not ours."""

    def __init__(self) -> None:
        self._paused_for: Dispatcher | None = None

    def on_start(self, started: event.Event) -> None:
        function = started.data["dispatcher"]
        ours = str(function.__module__).startswith(__name__.removesuffix("jit"))
        if not (ours and function in _ENTRIES_AND_MOVES):
            return
        if gc.isenabled():  # Walking all of PyMC's objects again and again would add a twentieth.
            gc.disable()
            self._paused_for = function
        if _ANNOUNCED.acquire(blocking=False):
            logging.getLogger("shrinkzoo").warning(
                "Compiling the sampler. This takes about half a minute, %s.",
                "once: later runs use the cache"
                if function.stats.cache_path
                else "in every process: set NUMBA_CACHE_DIR to a writable folder to keep the code",
            )

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


@contextmanager
def announce_compilation() -> Iterator[None]:
    """Tell the user, once in a process, if Numba has to compile the sampler rather than read its cache."""
    with event.install_listener("numba:compile", _Compilation()):
        yield
