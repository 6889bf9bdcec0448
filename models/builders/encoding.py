"""A blueprint as plain JSON, and back.

A stored name only selects among classes that are already defined, so reading a file imports nothing.
"""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..components.errors import ErrorModel
from ..components.increments import DynamicTripleGamma
from ..components.volatility import Volatility
from ..data.gaps import Gaps
from ..forms import Form
from ..priors import Prior
from ..priors.minnesota import Minnesota
from .blueprint import Blueprint, ConjugateBlueprint

Json: TypeAlias = Any

_FAMILIES = (Blueprint, ConjugateBlueprint, DynamicTripleGamma, ErrorModel, Form, Gaps, Minnesota, Volatility)
"""These dataclasses and our subclasses of them are stored by their fields. So is a `Prior` of any origin."""


class RebuildError(Exception):
    """A result does not give its model back. The message is the reason, as a clause."""


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("shrinkzoo.")


def _name(kind: type) -> str:
    """Our classes have unique names, which stay the same if a file moves."""
    return kind.__name__ if is_built_in(kind) else f"{kind.__module__}.{kind.__qualname__}"


def _descendants(kind: type) -> Iterator[type]:
    yield kind
    children: list[type] = kind.__subclasses__()
    for child in children:
        yield from _descendants(child)


def _known_classes() -> dict[str, type]:
    """If a class was defined twice, as in a notebook, the later definition counts."""
    ours = [kind for family in _FAMILIES for kind in _descendants(family) if is_built_in(kind)]
    return {_name(kind): kind for kind in [*ours, *_descendants(Prior)]}


def encode(value: object, *, defaults: bool = True) -> Json:
    """A value that cannot be stored is only named. `defaults` keeps the fields that are at their default."""

    def each(named: Mapping[str, object]) -> dict[str, Json]:
        return {name: encode(item, defaults=defaults) for name, item in named.items()}

    if isinstance(value, np.generic) and value.dtype.kind in "biuU":
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, tuple | list):
        return [encode(item, defaults=defaults) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"array": value.tolist()}
    if isinstance(value, sparse.csc_array):
        return {"sparse": encode([value.data, value.indices, value.indptr, value.shape])}
    if isinstance(value, Mapping) and all(isinstance(name, str) for name in value):
        return {"mapping": each(value)}
    kind = type(value)
    if isinstance(value, Prior) or (isinstance(value, _FAMILIES) and is_built_in(kind)):
        own = [field for field in fields(kind) if field.init] if is_dataclass(kind) else []
        stored = each({field.name: getattr(value, field.name) for field in own})
        usual = each({f.name: f.default for f in own if not defaults and f.default is not MISSING})
        changed = {name: item for name, item in stored.items() if item != usual.get(name, MISSING)}
        return {"class": _name(kind), "fields": changed}
    return {"unstored": _name(kind)}


def decode(stored: Json) -> Any:
    """The inverse of `encode`. A list comes back as a tuple."""
    match stored:
        case list():
            return tuple(map(decode, stored))
        case {"array": values}:
            return np.array(values)
        case {"sparse": parts}:
            *arrays, shape = decode(parts)
            return sparse.csc_array(tuple(arrays), shape)
        case {"mapping": items}:
            return {name: decode(item) for name, item in items.items()}
        case {"class": name, "fields": items}:
            return _instance(name, decode({"mapping": items}))
        case {"unstored": name}:
            raise RebuildError(f"the model's choices include a {name}, which a result cannot store")
    return stored


def _instance(name: str, arguments: dict[str, object]) -> object:
    if (kind := _known_classes().get(name)) is None:
        raise RebuildError(f"the model uses the class {name}, which is not defined or imported here")
    try:
        return kind(**arguments)
    except (TypeError, ValueError) as error:
        raise RebuildError(f"the class {name} does not accept the stored settings ({error})") from error
