"""Between a chain's state and a point of the PyMC graph, or the last draw of an earlier result."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..compat import Result, get_group
from ..components.volatility.law import LOADING
from ..gibbs.law import MEAN
from ..gibbs.state import LOG_PSI, set_scales
from ..kinds import Floats
from ..results.labels import select
from ..results.missing import POSITION, carried_over
from .chain import Chain
from .layout import Layout
from .slots import standardise


def load_point(chain: Chain, point: Mapping[str, Floats]) -> None:
    """Set the state from the graph's value variables."""
    layout, state, dates = chain.layout, chain.state, chain.layout.n_dates
    layout.load(state, point, chain.rng)
    if (coefficients := layout.recipe.coefficients).innovations:
        state.paths[:, :dates] = coefficients.walks(point).T
    if coefficients.scales:
        set_scales(state.steps, layout.data.step_variance, coefficients.scales.read(point))
    for note, rows in layout.recipe.log_variances:
        state.log_variance[rows, :dates] = note.path(state.volatility[rows], point, dates).T
    if layout.gaps.size:
        chain.place_gaps(point[POSITION])


def dump_point(chain: Chain) -> dict[str, Floats]:
    """The inverse of `load_point`."""
    recipe, state, dates = chain.layout.recipe, chain.state, chain.layout.n_dates
    point = chain.layout.dump(state)
    if scales := recipe.coefficients.scales:
        point |= scales.point(state.steps[:, LOG_PSI:, :dates], (dates, chain.layout.n))
    if steps := recipe.coefficients.innovations:
        point[steps.value_name] = recipe.coefficients.innovations_of(state.paths[:, :dates].T, point)
    for note, rows in recipe.log_variances:
        if steps := note.innovations:
            innovations = note.innovations_of(state.volatility[rows], state.log_variance[rows, :dates].T)
            point[steps.value_name] = innovations if recipe.design.kind == "var" else innovations[:, 0]
    if chain.layout.gaps.size:
        point[POSITION] = chain.gaps.z.copy()
    return point


def last_draws(start: Result, layout: Layout) -> xr.Dataset:
    """The last draw of each chain of an earlier fit of the same model, perhaps to other dates."""
    posterior = get_group(start, "posterior")
    needed = ["beta0", "log_variance", *["sqrt_theta"] * layout.recipe.drifting]
    if scales := layout.recipe.coefficients.scales:
        needed += [parameter.name for parameter in scales.parameters]
    for name in [*needed, *(place.parameter.name for place in layout.places)]:
        if name not in posterior:
            raise ValueError(f"start is the result of another model: it has no {name!r}.")
    if sorted(posterior["coefficient"].to_numpy()) != sorted(layout.recipe.design.labels):
        raise ValueError("start is the result of another model: its coefficients differ.")
    last = posterior.isel(draw=-1).sortby("time")
    for dim, labels in layout.recipe.coords.items():
        if dim not in ("time", "gap", "gap_direction") and dim in last.coords:
            last = select(last, dim, labels, "posterior")
    return last


def load_draw(chain: Chain, draw: xr.Dataset) -> None:
    """Start from such a draw. The first sweep redraws the coefficients' paths."""
    layout, state, design = chain.layout, chain.state, chain.layout.recipe.design
    for place in layout.places:
        with np.errstate(divide="ignore"):
            value = place.parameter.unconstrain(draw[place.parameter.name].to_numpy())
        place.write(state, np.where(np.isfinite(value), value, place.read(state)))  # Rounded onto a bound.
    values = np.zeros(len(layout.slot))
    parts = [draw[name].to_numpy() for name in ("beta0", "sqrt_theta")[: 1 + layout.recipe.drifting]]
    if layout.recipe.latent:
        parts.append(draw[LOADING].transpose("variable", ...).to_numpy() / design.y_scale[:, None])
    values[layout.slot] = np.concatenate(parts, axis=None)
    layout.draw_indicators(state, values, chain.rng)
    layout.link(state)
    state.z[:] = standardise(values, state.log_prior_variance)
    state.log_variance[:, : layout.n_dates] = state.volatility[:, [MEAN]]
    if design.gaps:
        chain.place_gaps(design.gaps.nearest(carried_over(design, draw)))
    known = draw.indexes["time"]
    if (scales := layout.recipe.coefficients.scales) and known.dtype.kind == design.time.dtype.kind:
        own = draw[[parameter.name for parameter in scales.parameters]].reindex(
            time=design.time, fill_value=0.0
        )
        own = own.transpose("time", "coefficient")
        point = {p.value_name: p.unconstrain(own[p.name].to_numpy()) for p in scales.parameters}
        set_scales(state.steps, layout.data.step_variance, scales.read(point))
    if layout.law.changes and len(known) > 1 and known.dtype.kind == design.time.dtype.kind:
        for note, rows in layout.recipe.log_variances:
            path = draw[note.name].transpose("time", ...).to_numpy().reshape(len(known), -1)
            nearest = path[known.get_indexer(design.time, method="nearest")]
            state.log_variance[rows, : layout.n_dates] = (nearest - note.offset).T
