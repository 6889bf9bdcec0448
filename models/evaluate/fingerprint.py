"""A digest of data and functions that is the same in every process, to recognise a backtest's folder."""

import dataclasses
import hashlib
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_LIBRARIES = tuple(sysconfig.get_paths()[name] for name in ("stdlib", "purelib", "platlib"))


def fingerprint(value: Any) -> str:
    """Digest a value. A user's function counts by its code and all that it refers to, not by its line."""
    digest = hashlib.sha256()
    for part in _parts(value, ()):
        digest.update((part if isinstance(part, bytes) else part.encode()) + b"\0")
    return digest.hexdigest()[:16]


def _parts(value: Any, parents: tuple[int, ...]) -> Iterator[str | bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if id(value) in parents:
        yield "cycle"
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}", value.tobytes())
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, type | FunctionType) and _in_library(value):
        yield f"{value.__module__}.{value.__qualname__}"
    elif (contents := _contents(value)) is None:
        yield re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
    else:
        yield f"{type(value).__name__}[{len(contents)}]"
        for item in contents:
            yield from _parts(item, (*parents, id(value)))


def _contents(value: Any) -> list[Any] | None:
    """What a value is made of, or None if its repr says it all."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, pd.DataFrame | pd.Series):
        return [list(value.index), list(pd.DataFrame(value).columns), value.to_numpy()]
    if isinstance(value, np.ndarray | pd.Index):
        return list(value.tolist())
    if isinstance(value, xr.DataArray | xr.Dataset):
        return [value.to_dict(data="array")]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, FunctionType):
        used = {name: value.__globals__[name] for name in _names(value.__code__) & value.__globals__.keys()}
        cells = [cell.cell_contents for cell in value.__closure__ or () if "empty" not in repr(cell)[-8:]]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
    if isinstance(value, type):
        return [value.__qualname__, {k: v for k, v in vars(value).items() if isinstance(v, FunctionType)}]
    if dataclasses.is_dataclass(value):
        return [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
    if not _in_library(type(value)):
        return [type(value), getattr(value, "__dict__", None)]
    return None


def _names(code: CodeType) -> set[str]:
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*inner)


def _in_library(definition: Any) -> bool:
    module = definition.__module__ or ""
    if isinstance(definition, FunctionType) and "<locals>" in definition.__qualname__:
        return False
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    return (
        module.startswith("shrinkzoo.") or module in sys.builtin_module_names or path.startswith(_LIBRARIES)
    )
