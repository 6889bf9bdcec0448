"""The terms of equations that are independent but for one log variance that they share.

A term integrates out the shared log variance and, inside that, each equation's own. Nested quadrature would
cost many times the sampling. So each log variance is summed over a lattice of values, half a unit apart, that
passes through its present value. Because all lattices have the same spacing, an equation's density is needed
only on one lattice of their sums.

The sum is the exact density of the responses given that each log variance lies on its lattice. Importance
weights are therefore right however coarse the lattice is: it decides only how much they vary. For that, which
lattice holds a value must depend on the neighbouring dates alone.
"""

from typing import NamedTuple

import numpy as np

from ..components.errors.law import FactorMixture
from ..gibbs import lanes
from ..gibbs.jit import entry, kernel
from ..gibbs.lanes import WIDTH, load, splat, store
from ..kinds import Floats
from .kernels import LOG_ROOT_TWO_PI, choose, log_sum, sum_over_factors
from .neighbours import LogVariances

_SPACING, _SDS = 0.5, 4.0
_FEWEST_NODES, _MOST_NODES = 2 * WIDTH, 6 * WIDTH
_NEGLIGIBLE = 14.0  # A log density this far below the largest.
_LEAST_SD = 1e-100


class _Tables(NamedTuple):
    """Of log probabilities and densities, at the nodes of a lattice."""

    shared: Floats  # Of the shared log variance together with the equations so far
    own: Floats  # Of one equation's own log variance
    error: Floats  # Of its error at each sum of the two


def shared_densities(
    error: Floats,
    spread: Floats,
    known: Floats,
    volatility: LogVariances,
    mixture: FactorMixture,
    uniform: Floats,
) -> tuple[Floats, Floats]:
    """One draw's log densities (T, M) of errors (M, T), each given its date's earlier errors.

    An error's variance is spread + factor (known + exp(h)), where h is the sum of the equation's own path and
    the last path of `volatility`. With `uniform` numbers (T, M), the second array holds draws of that shared
    path, also given the earlier errors.
    """
    if len(volatility.paths) != len(error) + 1:
        raise NotImplementedError("Leave-one-out takes at most one shared log variance.")
    tables, (out, shared) = _Tables(*np.empty((3, 2 * _MOST_NODES))), np.zeros((2, *error.T.shape))
    _densities(error, spread, known, volatility, mixture, uniform, tables, out, shared)
    return out, shared


@kernel
def _stretch(volatility: LogVariances, k: int, t: int) -> tuple[float, int]:
    """A centre and a number of nodes that cover a path's distribution given its neighbours."""
    centre, reach = 0.0, 0.0
    for c in range(len(volatility.mean)):
        centre += np.exp(volatility.log_weight[c, k, t]) * volatility.mean[c, k, t]
    for c in range(len(volatility.mean)):
        reach = max(reach, abs(volatility.mean[c, k, t] - centre) + _SDS * volatility.sd[c, k, t])
    wanted = min(max(2 * reach / _SPACING, _FEWEST_NODES), _MOST_NODES)
    return centre, WIDTH * int(np.ceil(wanted / WIDTH))


@kernel
def _lattice(volatility: LogVariances, k: int, t: int, out: Floats) -> tuple[float, int]:
    """Write the log prior at a path's nodes, but for a constant. Returns the first node and their number."""
    present, (centre, count) = volatility.paths[k, t], _stretch(volatility, k, t)
    # Stretches of so many nodes tile the line, and one of them lies around the centre.
    position = np.floor((present - centre) / _SPACING + count / 2) % count
    for c in range(len(volatility.mean)):
        sd = max(volatility.sd[c, k, t], _LEAST_SD)
        height, offset = volatility.log_weight[c, k, t] - np.log(sd), present - volatility.mean[c, k, t]
        for start in range(0, count, WIDTH):
            z = (offset + _SPACING * (lanes.ramp(start) - position)) * (1.0 / sd)
            value = height - 0.5 * z * z
            if c:
                earlier = load(out, start)
                low, high = lanes.where_less(value, earlier, value, earlier), lanes.maximum(value, earlier)
                value = high + lanes.log(1.0 + lanes.exp(low - high))
            store(out, start, value)
    return present - _SPACING * position, count


@kernel
def _add_equation(tables: _Tables, n_shared: int, n_own: int) -> None:
    """At each node of the shared log variance, add the error's log density with its own summed out."""
    for start in range(0, n_shared, WIDTH):
        top, mass = splat(-np.inf), splat(0.0)
        for j in range(n_own):
            top = lanes.maximum(top, tables.own[j] + load(tables.error, start + j))
        for j in range(n_own):
            term = tables.own[j] + load(tables.error, start + j) - top
            if lanes.any_less(-_NEGLIGIBLE, term):
                mass += lanes.exp(term)
        store(tables.shared, start, load(tables.shared, start) + top + lanes.log(mass))


@entry
def _densities(
    error: Floats,
    spread: Floats,
    known: Floats,
    volatility: LogVariances,
    mixture: FactorMixture,
    uniform: Floats,
    tables: _Tables,
    out: Floats,
    shared: Floats,
) -> None:
    for t in range(len(out)):
        first_shared, n_shared = _lattice(volatility, len(error), t, tables.shared)
        earlier = log_sum(tables.shared, n_shared)
        for i in range(len(error)):
            if len(uniform):
                shared[t, i] = first_shared + _SPACING * choose(
                    tables.shared, n_shared, earlier, uniform[t, i]
                )
            first_own, n_own = _lattice(volatility, i, t, tables.own)
            for start in range(0, n_shared + n_own, WIDTH):
                usual = known[i, t] + lanes.exp(first_shared + first_own + _SPACING * lanes.ramp(start))
                mass, least = sum_over_factors(
                    splat(error[i, t] ** 2),
                    splat(spread[i, t]),
                    usual,
                    mixture.factors[i],
                    mixture.weights[i],
                )
                store(tables.error, start, lanes.log(mass) - 0.5 * least)
            _add_equation(tables, n_shared, n_own)
            so_far = log_sum(tables.shared, n_shared)
            out[t, i], earlier = so_far - earlier - log_sum(tables.own, n_own) - LOG_ROOT_TWO_PI, so_far
