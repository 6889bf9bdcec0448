"""The digests by which format 1 knew data and functions. They must never change."""

import dataclasses
import hashlib
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...priors.own_kernels import OwnKernel, names_in, source_digest
from . import released


def fingerprint(value: Any, *, exact: bool = False) -> str:
    """Digest a value. A user's function counts by its code and all that it refers to, not by its line.

    `exact` adds what 1e9f590 did not record: the code of a user's prior, and corrected defaults.
    """
    digest = hashlib.sha256()
    for part in _parts(value, (), exact):
        digest.update((part if isinstance(part, bytes) else part.encode()) + b"\0")
    return digest.hexdigest()[:16]


def is_plain(value: Any) -> bool:
    """Whether a value is made of our functions and classes and of plain data, so that its digest says all."""
    if isinstance(value, type | FunctionType):
        return released.is_ours(value)
    if isinstance(value, Number | str | np.generic | pd.Timestamp | pd.Period | None):
        return True
    return (contents := _contents(value)) is not None and all(map(is_plain, contents))


def _parts(value: Any, parents: tuple[int, ...], exact: bool) -> Iterator[str | bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if id(value) in parents:
        yield "cycle"
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}", value.tobytes())
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, type | FunctionType) and _in_library(value):
        yield released.path_of(value)
    elif isinstance(value, OwnKernel):
        yield source_digest(value) if exact else released.repr_of_kernel(value)
    elif (contents := _contents(value)) is None:
        yield re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
    else:
        yield f"{type(value).__name__}[{len(contents)}]"
        if exact and dataclasses.is_dataclass(value) and released.is_ours(type(value)):
            contents += [getattr(value, name) for name in released.fields_of(value)]
        for item in contents:
            yield from _parts(item, (*parents, id(value)), exact)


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
        return [value.__code__, value.__defaults__, value.__kwdefaults__, _referred_to(value)]
    if isinstance(value, type):
        return [value.__qualname__, {k: v for k, v in vars(value).items() if isinstance(v, FunctionType)}]
    if dataclasses.is_dataclass(value):
        return [type(value), *_fields(value)]
    if not _in_library(type(value)):
        return [type(value), getattr(value, "__dict__", None)]
    return None


def _fields(value: Any) -> list[Any]:
    """A dataclass's values. A field that one of ours has gained counts only if it is not at its default."""
    if not released.is_ours(type(value)):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    known = released.fields_of(value)
    gained = {
        field.name: getattr(value, field.name)
        for field in dataclasses.fields(value)
        if field.name not in known and fingerprint(getattr(value, field.name)) != fingerprint(field.default)
    }
    return [*known.values(), *sorted(gained.items())]


def _referred_to(function: FunctionType) -> dict[str, Any]:
    """The globals and enclosed variables that a function uses, and what it uses of the user's modules."""
    names = names_in(function.__code__)
    found = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # Not assigned yet.
            found[name] = cell.cell_contents
    for module in list(found.values()):
        if isinstance(module, ModuleType) and not _is_installed(module.__name__):
            found |= {f"{module.__name__}.{name}": vars(module)[name] for name in names & vars(module).keys()}
    return found


def _in_library(definition: Any) -> bool:
    if isinstance(definition, FunctionType) and "<locals>" in definition.__qualname__:
        return False
    return _is_installed(definition.__module__ or "")


def _is_installed(module: str) -> bool:
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    package = module.partition(".")[0]
    return package in {"shrinkzoo", *sys.stdlib_module_names} or bool(re.search("(site|dist)-packages", path))
