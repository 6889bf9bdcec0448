"""The digests by which format 1 knew data and functions. They must never change.

They took in the paths of our functions and the fields of our classes, so those are listed as they were then.
"""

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

_MODULES = {
    "models.builders.regression": "regression tvp_regression",
    "models.builders.var": "tvp_var var",
    "models.components.errors.heavy_tails": "HeavyTails",
    "models.components.errors.outliers": "Outliers",
    "models.components.increments": "DynamicTripleGamma",
    "models.components.random_walk": "random_walk_coefficients",
    "models.components.volatility": "ConstantVariance RandomWalkVolatility StochasticVolatility",
    "models.conjugate.builder": "conjugate_var",
    "models.conjugate.closed_forms": "log_marginal_likelihood one_step_predictive",
    "models.conjugate.factors": "add_principal_components",
    "models.conjugate.minnesota": "Minnesota",
    "models.data.fred": "fred_codes read_fred transform",
    "models.predict.density": "log_predictive_density",
    "models.predict.forecast": "forecast",
    "models.predict.loo": "loo",
    "models.predict.posterior_predictive": "posterior_predictive",
    "models.predict.reduced_form": "reduced_form",
    "models.predict.responses": "impulse_responses variance_decomposition",
    "models.priors.base": "Prior PriorKernel",
    "models.priors.dirichlet": "R2D2 DirichletLaplace",
    "models.priors.fixed_scale": "Laplace Ridge StudentT",
    "models.priors.horseshoe": "Horseshoe HorseshoePlus RegularizedHorseshoe",
    "models.priors.mixtures": "NMIG SSVS SpikeAndSlab",
    "models.priors.normal_gamma": "Lasso NormalGamma",
    "models.priors.scope": "Scope",
    "models.priors.shrinkage": "shrinkage_factors shrinkage_profile threshold_inclusion",
    "models.priors.triple_gamma": "TripleGamma",
    "models.sampling.convert": "as_result",
    "models.sampling.sample": "sample",
    "models.sampling.step": "Gibbs",
    "models.storage": "load save",
    "models.summaries": "summary",
    "sparsify._graphical_lasso": "graphical_lasso",
    "sparsify._inclusion": "inclusion_probabilities",
    "sparsify._savs": "savs",
    "sparsify.project": "project",
}
_PATHS = {name: f"shrinkzoo.{module}.{name}" for module, names in _MODULES.items() for name in names.split()}
_PATHS["compiled"] = "shrinkzoo.models.gibbs.jit.entry"
_FIELDS = {
    "ConstantVariance": "shape rate",
    "RandomWalkVolatility": "start_prior scale_prior",
    "StochasticVolatility": "mean_prior persistence_prior scale_prior",
    "Minnesota": "tightness own_lag_mean intercept_variance",
    "DirichletLaplace": "a lagwise global_prior",
    "R2D2": "a b",
    "Laplace": "scale",
    "Ridge": "scale",
    "StudentT": "nu scale",
    "Horseshoe": "global_scale global_prior",
    "HorseshoePlus": "global_scale global_prior",
    "RegularizedHorseshoe": "global_scale global_prior slab_scale slab_df",
    "NMIG": "inclusion inclusion_prior spike variance_prior",
    "SSVS": "inclusion inclusion_prior spike slab variances",
    "SpikeAndSlab": "inclusion inclusion_prior scale",
    "Lasso": "global_prior",
    "NormalGamma": "a global_prior a_prior lagwise",
    "TripleGamma": "a c a_prior c_prior symmetric global_scale",
}


def fingerprint(value: object, *, exact: bool = False) -> str:
    """Digest a value. A user's function counts by its code and all that it refers to, not by its line.

    `exact` adds what the first release did not record: the code of a user's prior, and corrected defaults.
    """
    digest = hashlib.sha256()
    for part in _parts(value, (), exact):
        digest.update((part if isinstance(part, bytes) else part.encode()) + b"\0")
    return digest.hexdigest()[:16]


def is_plain(value: object) -> bool:
    """Whether a value is made of our functions and classes and of plain data, so that its digest says all."""
    if isinstance(value, type | FunctionType):
        return _is_ours(value)
    if isinstance(value, Number | str | np.generic | pd.Timestamp | pd.Period | None):
        return True
    return (contents := _contents(value)) is not None and all(map(is_plain, contents))


def _parts(value: object, parents: tuple[int, ...], exact: bool) -> Iterator[str | bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if id(value) in parents:
        yield "cycle"
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}", value.tobytes())
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, type | FunctionType) and _in_library(value):
        name, path = value.__qualname__, f"{value.__module__}.{value.__qualname__}"
        yield _PATHS.get(name, path) if _is_ours(value) else path
    elif isinstance(value, OwnKernel):
        yield source_digest(value) if exact else f"CPUDispatcher(<function {value.__qualname__}_07c2a02542>)"
    elif (contents := _contents(value)) is None:
        yield re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
    else:
        yield f"{type(value).__name__}[{len(contents)}]"
        if exact and _is_ours(type(value)):
            contents += _first_fields(value).values()
        for item in contents:
            yield from _parts(item, (*parents, id(value)), exact)


def _contents(value: object) -> list[Any] | None:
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


def _fields(value: Any) -> list[object]:
    """A dataclass's values. A field that one of ours has gained counts only if it is not at its default."""
    if not _is_ours(type(value)):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    known = _first_fields(value)
    if type(value).__qualname__ == "ConstantVariance" and known["rate"] is None:
        known["rate"] = 0.01  # The default of the first release.
    gained = {
        field.name: getattr(value, field.name)
        for field in dataclasses.fields(value)
        if field.name not in known and fingerprint(getattr(value, field.name)) != fingerprint(field.default)
    }
    return [*known.values(), *sorted(gained.items())]


def _first_fields(value: object) -> dict[str, object]:
    """The fields that a class of ours had in the first release."""
    return {name: getattr(value, name) for name in _FIELDS.get(type(value).__qualname__, "").split()}


def _referred_to(function: FunctionType) -> dict[str, object]:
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


def _is_ours(definition: type | FunctionType) -> bool:
    return str(definition.__module__).startswith("shrinkzoo.")


def _in_library(definition: type | FunctionType) -> bool:
    if isinstance(definition, FunctionType) and "<locals>" in definition.__qualname__:
        return False
    return _is_installed(definition.__module__ or "")


def _is_installed(module: str) -> bool:
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    package = module.partition(".")[0]
    return package in {"shrinkzoo", *sys.stdlib_module_names} or bool(re.search("(site|dist)-packages", path))
