"""Between a chain's state and a point of the PyMC graph, or the last draw of an earlier result."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import expit

from ..compat import Result, get_group
from ..components.volatility.law import INNOVATIONS
from ..gibbs.jit import Floats
from ..gibbs.law import MEAN
from ..results.labels import select
from .chain import Chain
from .layout import Layout


def _standardise(value: Floats, log_variance: Floats) -> Floats:
    """value / sd, which is 0 where the value underflowed or lies in a point mass."""
    with np.errstate(all="ignore"):  # In logs, since 1 / sd overflows before the value underflows.
        return np.where(value == 0, 0.0, np.sign(value) * np.exp(np.log(abs(value)) - 0.5 * log_variance))


def _draw_indicators(chain: Chain, values: Floats) -> None:
    """The graph sums some indicators out. Draw them given the coefficients' values."""
    layout, state = chain.layout, chain.state
    for g, (block, kernel, slots) in enumerate(layout.groups):
        if block.scope._indicator != "summed":
            continue
        arguments = (layout.priors.constants[g], state.hyper[g], state.local[slots])
        indicator = state.local[slots, layout.priors.groups["continuous"][g]]
        density, log_variance = np.zeros((2, 2, len(indicator)))
        for k in range(2):
            indicator[:] = k
            kernel.density(*arguments, density[k])
            kernel.link(*arguments, layout.priors.feature[slots], log_variance[k])
        density -= 0.5 * (log_variance + _standardise(values[slots], log_variance) ** 2)
        indicator[:] = chain.rng.random(len(indicator)) < expit(density[1] - density[0])


def _dynamics(chain: Chain) -> tuple[Floats, Floats, Floats, Floats]:
    """Each log variance's mean, persistence, scale and first standard deviation."""
    mean, logit, log_scale = chain.state.volatility.T
    scale = np.exp(log_scale)
    if chain.layout.law.stationary:
        return mean, np.tanh(logit / 2), scale, scale * np.cosh(logit / 2)
    return mean, np.ones_like(mean), scale, scale


def load_point(chain: Chain, point: Mapping[str, Floats]) -> None:
    """Set the state from the graph's value variables."""
    layout, state, dates = chain.layout, chain.state, chain.layout.n_dates
    for place in layout.places:
        place.write(state, point[place.parameter.value_name])
    for block in layout.recipe.blocks:
        assert block.scope._value
        state.z[layout.slots_of(block)] = point[block.scope._value.value_name]
    _draw_indicators(chain, state.z)
    layout.link(state)
    for block, _, slots in layout.groups:
        if block.scope._indicator == "summed":
            state.z[slots] = _standardise(state.z[slots], state.log_prior_variance[slots])
    if layout.recipe.drifting:
        steps = np.array(point["innovations"].T)
        steps[:, 0] *= np.sqrt(1 + layout.recipe.initial_variance)
        state.paths[:, :dates] = steps.cumsum(axis=1)
    mean, phi, scale, first = _dynamics(chain)
    path = np.zeros((dates, len(mean)))
    if layout.law.changes:
        innovations = point[INNOVATIONS].reshape(dates, -1)
        path = np.vstack([first * innovations[:1], scale * innovations[1:]])
        for reach in 2 ** np.arange((dates - 1).bit_length()):
            path[reach:] += phi**reach * path[:-reach]
    state.log_variance[:, :dates] = (mean + path).T


def dump_point(chain: Chain) -> dict[str, Floats]:
    """The inverse of `load_point`."""
    layout, state, dates = chain.layout, chain.state, chain.layout.n_dates
    point = {place.parameter.value_name: np.asarray(place.read(state)) for place in layout.places}
    for block in layout.recipe.blocks:
        assert block.scope._value
        slots, centred = layout.slots_of(block), block.scope._indicator == "summed"
        sd = np.exp(0.5 * state.log_prior_variance[slots]) if centred else 1.0
        point[block.scope._value.value_name] = state.z[slots] * sd
    if layout.recipe.drifting:
        point["innovations"] = np.diff(state.paths[:, :dates].T, axis=0, prepend=0.0)
        point["innovations"][0] /= np.sqrt(1 + layout.recipe.initial_variance)
    if layout.law.changes:
        mean, phi, scale, first = _dynamics(chain)
        path = state.log_variance[:, :dates].T - mean
        innovations = np.vstack([path[:1] / first, (path[1:] - phi * path[:-1]) / scale])
        point[INNOVATIONS] = innovations if layout.recipe.design.kind == "var" else innovations[:, 0]
    return point


def last_draws(start: Result, layout: Layout) -> xr.Dataset:
    """The last draw of each chain of an earlier fit of the same model, perhaps to other dates."""
    posterior = get_group(start, "posterior")
    needed = ["beta0", "log_variance", *["sqrt_theta"] * layout.recipe.drifting]
    for name in [*needed, *(place.parameter.name for place in layout.places)]:
        if name not in posterior:
            raise ValueError(f"start is the result of another model: it has no {name!r}.")
    if sorted(posterior["coefficient"].to_numpy()) != sorted(layout.recipe.design.labels):
        raise ValueError("start is the result of another model: its coefficients differ.")
    last = posterior.isel(draw=-1).sortby("time")
    for dim, labels in layout.recipe.coords.items():
        if dim != "time" and dim in last.coords:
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
    values[layout.slot] = np.concatenate(
        [draw[name] for name in ("beta0", "sqrt_theta")[: 1 + layout.recipe.drifting]]
    )
    _draw_indicators(chain, values)
    layout.link(state)
    state.z[:] = _standardise(values, state.log_prior_variance)
    state.log_variance[:, : layout.n_dates] = state.volatility[:, [MEAN]]
    known = draw.indexes["time"]
    if layout.law.changes and len(known) > 1 and known.dtype.kind == design.time.dtype.kind:
        path = draw["log_variance"].transpose("time", ...).to_numpy().reshape(len(known), -1)
        nearest = path[known.get_indexer(design.time, method="nearest")]
        state.log_variance[:, : layout.n_dates] = (nearest - layout.units.log_variance).T
