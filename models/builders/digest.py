"""A digest of all that determines a builder's posterior, by which a rebuilt model is verified."""

import hashlib
import json
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..data import Design
from ..gibbs.loop import blank_arrays
from ..priors.base import Coefficients
from ..priors.slots import Slots
from .blueprint import Blueprint, ConjugateBlueprint
from .encoding import encode, is_built_in

BLUEPRINT, BLUEPRINT_DIGEST = "blueprint", "blueprint_digest"
"""Attributes of a result's description."""

_POINTS = 3


def blueprint_attributes(
    blueprint: Blueprint | ConjugateBlueprint,
    design: Design,
    stored: Iterable[ArrayLike],
    derived: Iterable[ArrayLike],
) -> dict[str, str]:
    """The blueprint in JSON, and a digest of the blueprint, the design and the other arrays of a model.

    A result holds the `stored` arrays, so they count exactly. A rebuild computes the `derived` arrays again,
    perhaps on another machine, so they count in single precision. Fields at their default do not count, so
    that a class may gain fields in a later release.
    """
    layout = [design.form, design.lags, bool(design.intercept), bool(design.standardize)]
    digest = hashlib.sha256(json.dumps(encode([blueprint, layout], defaults=False)).encode())
    scales = [design.y_center, design.y_scale, design.x_center, design.x_scale, design.own_lag_mean]
    with np.errstate(over="ignore"):
        rounded = [np.asarray(array, np.float32) for array in derived]
    for array in [design.published, design.X, *scales, *stored, *rounded]:
        # NaN and zero each have several bit patterns.
        values = np.asarray(array, "<f8")
        digest.update(np.where(np.isnan(values), np.inf, values + 0.0).tobytes())
    return {BLUEPRINT: json.dumps(encode(blueprint)), BLUEPRINT_DIGEST: digest.hexdigest()}


def derived_by_priors(coefficients: Coefficients) -> Iterator[ArrayLike]:
    """What each prior takes from the data, and what the kernels of a user's prior give at fixed points.

    The name and the fields of a user's class do not show whether its code has changed since the fit.
    """
    shrinkages = coefficients.shrinkages
    yield from (shrinkage.scope.feature for shrinkage in shrinkages)
    if theirs := [shrinkage for shrinkage in shrinkages if not is_built_in(type(shrinkage.prior))]:
        slots = Slots(shrinkages, coefficients.equation_index, coefficients.drift is not None)
        state, rng = slots.added_to(blank_arrays(1)).state, np.random.default_rng(0)
        for _ in range(_POINTS):
            slots.randomise(state, rng)
            for shrinkage in theirs:
                yield state.log_prior_variance[slots.slots_of(shrinkage)]
                yield slots.log_density(state, shrinkage)
