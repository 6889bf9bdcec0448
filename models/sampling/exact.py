"""The result of a conjugate VAR, from exact draws or from those of ``pm.sample``."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from ..blas import blas_limit
from ..builders.recipe import ConjugateRecipe
from ..compat import Result, make_result
from ..components.errors.law import DECAY, SCALE
from ..components.volatility import ConstantVariance
from ..conjugate.draws import ExactDraws
from ..conjugate.extremes import SCALES
from ..conjugate.hierarchy import Hierarchy
from ..conjugate.posterior import Posterior
from ..data.design import Design
from ..forms.conjugate import bartlett_parts
from ..kinds import Coords, Floats
from ..leave_one_out.closed_form import given_precision
from ..progress import progress_bar
from ..results.description import DESCRIPTION
from ..results.design import describe_design, design_groups
from ..results.graph_variables import add_graph_variables
from ..results.terms import terms_groups
from .convergence import warn_if_unconverged
from .settings import Settings

_DIMS = {
    "beta0": ["coefficient"],
    "beta": ["coefficient"],
    "precision": ["series", "series_2"],
    "bartlett_diagonal": ["series"],
    "bartlett_lower": ["bartlett_lower_dim_0"],
    SCALE: ["time"],
    SCALES: ["extreme_date"],
    "terms": ["time", "series"],
}

Piece = tuple[dict[str, Any], Posterior, ExactDraws]
"""Some draws at one value of the hyperparameters."""


def exact_bytes(design: Design, count: int) -> int:
    """Memory that so many draws will take."""
    dates, variables = design.y.shape
    return 8 * count * (2 * variables * design.n_common + variables**2 + dates * variables)


def draw_exact(recipe: ConjugateRecipe, settings: Settings) -> Result:
    """Independent draws given the hyperparameters. Unless those are learned, chains are only for ArviZ."""
    coords = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    if not (hierarchy := recipe.hierarchy):
        drawn = recipe.form.draw(
            recipe.posterior, settings.chains * settings.draws, settings.seed, settings.cores
        )
        groups = _groups(recipe, [({}, recipe.posterior, drawn)], coords, settings.log_likelihood)
        return add_graph_variables(make_result(groups))
    # Threads would only slow the many small factorisations down.
    with blas_limit(1 if recipe.design.n_common < 400 else settings.cores):
        groups = _groups(recipe, _chains(recipe, hierarchy, settings), coords, settings.log_likelihood)
    if settings.check_convergence:
        warn_if_unconverged({name: groups["posterior"][name] for name in _names(hierarchy)}, "gibbs")
    return add_graph_variables(make_result(groups))


def _names(hierarchy: Hierarchy) -> list[str]:
    return [*hierarchy.learned, *[SCALES, DECAY] * bool(hierarchy.extremes)]


def _chains(recipe: ConjugateRecipe, hierarchy: Hierarchy, settings: Settings) -> Iterator[Piece]:
    total = settings.chains * settings.draws
    with progress_bar("Sampling", total, show=settings.progressbar, unit="draws") as update:
        for c, rng in enumerate(np.random.default_rng(settings.seed).spawn(settings.chains)):
            chain = islice(hierarchy.chain(rng, settings.thin), settings.draws)
            for d, (values, posterior) in enumerate(chain, 1):
                yield values, posterior, recipe.form.draw(posterior, 1, int(rng.integers(2**63)), 1)
                update(c * settings.draws + d)


def convert_exact(recipe: ConjugateRecipe, raw: xr.Dataset, *, closed_form: bool) -> Result:
    """Put the posterior of ``pm.sample`` into the layout of `draw_exact`.

    Without `closed_form`, something was added to the model, and what rests on that form is left out.
    """

    def pooled(name: str) -> Floats:
        return np.concatenate(raw[name].transpose("chain", "draw", ...).to_numpy())

    drawn = ExactDraws(beta0 := pooled("beta0"), recipe.design.to_user_units(beta0), pooled("precision"))

    def each_draw(hierarchy: Hierarchy) -> Iterator[Piece]:
        arrays = {name: pooled(name) for name in _names(hierarchy)}
        for s in range(len(beta0)):
            values = {name: array[s] for name, array in arrays.items()}
            yield values, hierarchy.given(values), ExactDraws(*(array[s : s + 1] for array in drawn))

    pieces = each_draw(recipe.hierarchy) if recipe.hierarchy else [({}, recipe.posterior, drawn)]
    groups = _groups(recipe, pieces, {dim: raw[dim].to_numpy() for dim in ("chain", "draw")}, closed_form)
    if not closed_form:
        description = groups[DESCRIPTION]
        unknown = {name: description[name] * np.nan for name in ("log_marginal_likelihood", "exact_loo")}
        groups |= design_groups(description.assign(unknown))
    return add_graph_variables(make_result(groups))


def _pool(recipe: ConjugateRecipe, pieces: Iterable[Piece], count: int, scored: bool) -> dict[str, Floats]:
    """Every variable of the posterior, and the leave-one-out terms."""
    arrays: dict[str, Floats] = {}
    extremes = recipe.hierarchy and recipe.hierarchy.extremes
    for s, (values, posterior, drawn) in enumerate(pieces):
        own = drawn._asdict() | {name: np.asarray(value)[None] for name, value in values.items()}
        if posterior.error_scale is not None:
            own[SCALE] = posterior.error_scale[None]
        if len(posterior.extra_rows):  # Otherwise the result can recover these.
            own |= bartlett_parts(drawn.precision, posterior.prior_scale_root * recipe.design.y_scale)
        if scored:
            own["terms"] = given_precision(posterior, drawn.precision, extremes.alone if extremes else ())
        if len(drawn.beta) == count:
            return own
        for name, array in own.items():
            if not s:
                arrays[name] = np.empty((count, *array.shape[1:]))
            arrays[name][s] = array[0]
    return arrays


def _groups(
    recipe: ConjugateRecipe, pieces: Iterable[Piece], coords: Coords, log_likelihood: bool
) -> dict[str, xr.Dataset]:
    shape, constant = (len(coords["chain"]), len(coords["draw"])), _description(recipe)
    arrays = {
        name: (("chain", "draw", *_DIMS.get(name, ())), values.reshape(*shape, *values.shape[1:]))
        for name, values in _pool(recipe, pieces, shape[0] * shape[1], log_likelihood).items()
    }
    terms, dates = arrays.pop("terms", None), {"time": recipe.design.time}
    labels: Coords = {"coefficient": np.array(recipe.design.labels)}
    labels |= dict.fromkeys(["series", "series_2"], np.array(recipe.design.variables))
    if recipe.hierarchy and (extremes := recipe.hierarchy.extremes):
        labels |= dates | {"extreme_date": recipe.design.time[extremes.positions].rename(None)}
        constant.attrs["error_variables"] = f"{SCALE} {DECAY}"
    groups = {"posterior": xr.Dataset(arrays, coords | labels), **design_groups(constant)}
    if terms:
        groups |= terms_groups(xr.Dataset({"y": terms}, coords | dates | {"series": labels["series"]}))
    return groups


def _description(recipe: ConjugateRecipe) -> xr.Dataset:
    posterior, hierarchy = recipe.posterior, recipe.hierarchy
    rows = {name: getattr(posterior, name) for name in ("sum_of_coefficients", "initial_observation")}
    constant = describe_design(recipe.design, ConstantVariance._law, drifting=False).assign(
        tightness=posterior.tightness,
        **{name: value for name, value in rows.items() if value},
        own_lag_mean=("series", posterior.own_lag_mean.copy()),
        residual_scale=("series", posterior.residual_scale.copy()),
        log_marginal_likelihood=(hierarchy or posterior).log_marginal_likelihood,
        exact_loo=(
            "time",
            np.full(len(recipe.design.y), np.nan) if hierarchy else posterior.exact_loo.copy(),
        ),
    )
    return constant.assign_attrs(
        recipe.stored_choices(),
        prior=repr(recipe.prior),
        intercept_variance=posterior.intercept_variance,
        covariance_degrees=posterior.prior_degrees - len(posterior.extra_rows),
        **{"hyperparameters": " ".join(_names(hierarchy))} if hierarchy else {},
    )
