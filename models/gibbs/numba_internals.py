"""All that we use of Numba's private API. No other file imports from ``numba.core``.

pyproject.toml admits only the versions that have passed tests/runtime/test_numba_internals.py.
"""

import hashlib
import pickle
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, TypeAlias

import numba
from llvmlite import ir
from numba.core import cgutils as cgutils
from numba.core import event as event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher as Dispatcher
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps
from numba.core.typing import Signature as Signature

Context: TypeAlias = Any
"""Numba's typing or target context."""

Typed: TypeAlias = tuple[Signature, Callable[..., ir.Value] | None] | None
"""What an intrinsic returns: its signature and the function that emits its code, or None for other types."""

COUNT_REFERENCES = "_nrt"
"""The option of ``njit`` without which compiled code cannot allocate."""


class QuickCompiler(Compiler):
    """Numba optimises each function alone, and then twice with its callees. This leaves out the first.

    That saves about a seventh of the time.
    """

    def compile_extra(self, function: Any) -> Any:
        if self.state.library is None:
            codegen = self.state.targetctx.codegen()
            library = self.state.library = codegen.create_library(function.__qualname__)
            library.enable_object_caching()
            library._optimize_functions = lambda module: None
        return super().compile_extra(function)


def compiled_address(function: Dispatcher, signature: Signature) -> int:
    """Compile a function, and locate its code in Numba's own calling convention."""
    function.compile(signature)
    result = function.overloads[signature.args]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def emit_call(
    context: Context,
    builder: ir.IRBuilder,
    address: ir.Value,
    signature: Signature,
    arguments: list[ir.Value],
) -> ir.Value:
    """Emit a call by address. An exception in the callee leaves the caller too, as in a call by name."""
    convention, returned, kinds = context.call_conv, signature.return_type, signature.args
    pointer = builder.inttoptr(address, convention.get_function_type(returned, kinds).as_pointer())
    status, result = convention.call_function(builder, pointer, returned, kinds, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


class RevisedDispatcher(CPUDispatcher):
    """A compiled function whose code may have to be revised. Subclasses say when."""

    def revise(self) -> None:
        """Called before compiling, under Numba's lock."""
        raise NotImplementedError

    def revision(self) -> str:
        """A text that changes whenever the code does."""
        raise NotImplementedError

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            self.revise()
            return super().compile(sig)

    def _reduce_states(self) -> dict[str, Any]:
        # A worker that lives on keeps the first function that it was sent under each identifier.
        states = super()._reduce_states()
        return states | {"uuid": states["uuid"] + self.revision()}


class _Files(IndexDataCacheFile):
    """One function's index and data files. A damaged file counts as absent, and saving then replaces it."""

    def _load_index(self) -> dict[Hashable, str]:
        with suppress(Exception):  # Unpickling garbage can raise anything.
            return dict(super()._load_index())
        return {}

    def load(self, key: Hashable) -> Any:
        with suppress(Exception):
            checksum, payload = super().load(key)
            # Damaged machine code would unpickle, and then crash the process or give wrong numbers.
            if checksum == hashlib.sha256(payload).digest():
                # After a failed write, or two at once, the index can point to another signature's file.
                version, saved_key, data = pickle.loads(payload)
                return data if (version, saved_key) == (numba.__version__, key) else None
        return None

    def save(self, key: Hashable, data: Any) -> None:
        payload = dumps((numba.__version__, key, data))
        super().save(key, (hashlib.sha256(payload).digest(), payload))


class CheckedCache(FunctionCache):
    """Numba's cache in files named with `suffix` and valid for `stamp`. A failed write goes to `report`."""

    def __init__(
        self, function: Dispatcher, suffix: str, stamp: bytes, report: Callable[[str, OSError], None]
    ) -> None:
        super().__init__(function.py_func)
        self._cache_file = _Files(self.cache_path, f"{self._impl.filename_base}.{suffix}", stamp)
        self.report = report

    def save_overload(self, signature: Signature, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError as error:
            self.report(self.cache_path, error)


def set_cache(function: Any, cache: CheckedCache) -> None:
    function._cache = cache


def has_cached_code(function: Any) -> bool:
    """Whether the files of a function with a `CheckedCache` hold any code."""
    return bool(function._cache._cache_file._load_index())
