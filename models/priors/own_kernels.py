"""The functions of a user's prior, compiled from what they refer to at the time of each fit.

Numba freezes constants and helpers into the code, and its cache watches one file only. The graph of the
same prior reads them afresh, so the two would part without a word.
"""

from contextlib import suppress
from numbers import Number
from types import CodeType, ModuleType
from typing import Any, cast
from weakref import WeakKeyDictionary

import joblib
import numpy as np

from ..gibbs.jit import INTERPRETED, OPTIONS, Function
from ..gibbs.numba_internals import COUNT_REFERENCES, Dispatcher, RevisedDispatcher
from ..kinds import Compiled

# Unlike our kernels, these may allocate: an exception needs that to carry a value.
_OPTIONS = OPTIONS | {"nopython": True, "nogil": True, COUNT_REFERENCES: True}
_FROZEN = (Number, str, tuple, np.ndarray, np.generic)
_COMPILED_FROM: WeakKeyDictionary[Compiled, str] = WeakKeyDictionary()


def compiled(function: Function) -> Function:
    """Compile one of a prior's three functions, or a helper of theirs.

    The code is not cached on disk, and a fit compiles it again if a constant or a helper that it uses
    has changed.

    Parameters
    ----------
    function
        In the Python that Numba compiles. An exception that it raises ends the fit, and reaches you.

    Examples
    --------
    >>> @compiled
    ... def link(constants, hyper, local, feature, out):
    ...     for j in range(len(local)):
    ...         out[j] = 2 * hyper[0] + local[j, 0]
    """
    if INTERPRETED:
        return function
    return cast(Function, OwnKernel(function, targetoptions=dict(_OPTIONS)))


class OwnKernel(RevisedDispatcher):
    """What `compiled` returns."""

    def revise(self) -> None:
        for function in _with_helpers(self, set()):
            if _COMPILED_FROM.get(function) != (digest := source_digest(function)):
                _COMPILED_FROM[function] = digest
                function.recompile()

    def revision(self) -> str:
        return source_digest(self)


def source_digest(function: Compiled) -> str:
    """Digest the code of a compiled function and of its helpers, and the constants that they freeze."""
    return joblib.hash(
        [
            (
                _instructions(part.py_func.__code__),
                [joblib.hash(v) for v in _used(part) if isinstance(v, _FROZEN)],
            )
            for part in _with_helpers(function, set())
        ]
    )


def names_in(code: CodeType) -> set[str]:
    """The globals and attributes that some code names, in its inner functions too."""
    inner = [names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*inner)


def _instructions(code: CodeType) -> str:
    constants = [_instructions(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return repr((code.co_code, code.co_names, constants))


def _with_helpers(function: Compiled, seen: set[int]) -> list[Any]:
    """The user's compiled functions that one calls, each before its callers, and then that one."""
    seen.add(id(function))
    found = []
    for value in _used(function):
        if isinstance(value, Dispatcher) and id(value) not in seen and not _is_built_in(value):
            found += _with_helpers(value, seen)
    return [*found, function]


def _is_built_in(function: Compiled) -> bool:
    return not isinstance(function, OwnKernel) and str(function.__module__).startswith("shrinkzoo.")


def _used(function: Compiled) -> list[Any]:
    """The defaults, enclosed variables and globals of a function, and what it names in their modules."""
    plain = function.py_func
    names, values = sorted(names_in(plain.__code__)), list(plain.__defaults__ or ())
    for cell in plain.__closure__ or ():
        with suppress(ValueError):  # Not assigned yet.
            values.append(cell.cell_contents)
    values += [plain.__globals__[name] for name in names if name in plain.__globals__]
    modules = set()
    for value in values:  # Which grows on the way.
        if isinstance(value, ModuleType) and value not in modules:
            modules.add(value)
            values += [vars(value)[name] for name in names if name in vars(value)]
    return values
