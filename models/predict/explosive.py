"""Which draws of a VAR are explosive at the last date."""

import numpy as np

from ..forms.system import invert_unit_triangle
from ..kinds import Flags, Floats, Integers
from .draws import Draws

# A unit root, which sparsified draws and random-walk priors produce, is not explosive.
_UNIT_CIRCLE = 1 + 1e-6
_SQUARINGS = 12


def explosive_draws(draws: Draws, rows: Integers | None = None) -> Flags:
    """For every draw, or those numbered ``rows``, whether a root lies outside the unit circle."""
    design = draws.design
    if not design.lags:
        return np.zeros(draws.count if rows is None else len(rows), dtype=bool)
    units = np.tile(design.y_scale, design.lags) / design.y_scale[:, None]
    found = []
    for batch in draws.batches(rows):
        slopes, contemporaneous = batch.unpack(batch.read("beta", draws.last))
        slopes = slopes[..., draws.lag_columns]
        if design.same_date == "responses" and contemporaneous is not None:
            slopes = invert_unit_triangle(contemporaneous) @ slopes
        found.append(has_large_root(slopes * units))
    return np.concatenate(found)


def explosive_share(draws: Draws, *, budget: float = 4e9, at_least: int = 20) -> tuple[float, int]:
    """The share of explosive draws and the number checked: all, unless they cost more than ``budget``.

    A check costs the cube of variables times lags, far more than a forecast of a large VAR.
    """
    size = max(1, draws.design.lags * len(draws.design.variables))
    checked = min(draws.count, max(at_least, int(budget / size**3)))
    rows = np.linspace(0, draws.count - 1, checked).round().astype(int)
    return float(explosive_draws(draws, rows).mean()), checked


def stable_rows(draws: Draws) -> Flags:
    """Which draws to keep when the explosive ones are dropped."""
    stable = ~explosive_draws(draws)
    if not stable.any():
        raise ValueError("Every draw is explosive. Use drop_explosive=False, or difference the data.")
    return stable


def has_large_root(slopes: Floats) -> Flags:
    """Square the companion matrix F until a power decides, which is far cheaper than its eigenvalues.

    A norm below one proves F stable, and a trace above its size proves it explosive.
    """
    count, variables, size = slopes.shape
    companion = np.tile(np.eye(size, k=-variables), (count, 1, 1))
    companion[:, :variables] = slopes
    explosive = np.zeros(count, dtype=bool)
    undecided, power = np.arange(count), companion / _UNIT_CIRCLE
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_SQUARINGS):
            power = power @ power
            large = np.abs(np.trace(power, axis1=1, axis2=2)) > size
            explosive[undecided[large]] = True
            still = ~large & ~(np.einsum("sij,sij->s", power, power) < 1)
            undecided, power = undecided[still], power[still]
    explosive[undecided] = np.abs(np.linalg.eigvals(companion[undecided])).max(axis=1) > _UNIT_CIRCLE
    return explosive
