"""Name the modes of a posterior whose chains have not converged."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..gibbs.jit import Floats

_APART = (
    3.0  # Standard deviations between the means of groups that hardly overlap. A normal's halves have 2.6.
)
_DIP = 0.5  # The density between two modes, at most, over that at the lower of them.
_SMALLEST, _STRAYS = (
    0.05,
    0.01,
)  # Shares of draws: of a mode, and of those that a chain may have in the other.
_BINS = 40


def _distance(values: Floats, upper: Any) -> float:
    low, high = values[~upper], values[upper]
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(2 * abs(high.mean() - low.mean()) / (low.std() + high.std())))


def _split(values: Floats) -> Any:
    """Which draws lie above the deepest dip in their density, if there is one."""
    low, high = np.quantile(values, [_STRAYS, 1 - _STRAYS])
    if not 1e-9 * abs(high) < high - low < np.inf:
        return None
    counts, edges = np.histogram(values, _BINS, (low, high))
    density = gaussian_filter1d(counts.astype(float), 1.0)
    depth = density / np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    below = np.cumsum(counts) / counts.sum()
    depth[np.minimum(below, 1 - below) < _SMALLEST] = np.inf
    return values > edges[depth.argmin() + 1] if depth.min() < _DIP else None


def describe_modes(draws: Mapping[str, Floats]) -> list[str]:
    """A sentence, if some quantity's draws (chain, draw) fall into two groups. It names what differs most."""
    splits = [(values, upper) for values in draws.values() if (upper := _split(values)) is not None]
    found = [(_distance(values, upper), upper) for values, upper in splits]
    if not found or (best := max(found, key=lambda pair: pair[0]))[0] <= _APART:
        return []
    upper = best[1]
    distances = {name: _distance(values, upper) for name, values in draws.items()}
    named = sorted(distances, key=distances.__getitem__, reverse=True)[:3]
    differences = "; ".join(
        f"{name} is near {draws[name][~upper].mean():.3g} against {draws[name][upper].mean():.3g}"
        for name in named
        if distances[name] > 0.5 * _APART
    )
    shares = upper.mean(axis=1)
    if (np.minimum(shares, 1 - shares) <= _STRAYS).all():
        first, second = (np.flatnonzero(chains).tolist() for chains in (shares < 0.5, shares > 0.5))
        return [
            f"Chains {first} and {second} lie in separate modes, whose weights these draws do not give: "
            f"{differences}."
        ]
    spent = ", ".join(f"{share:.0%}" for share in shares)
    return [
        f"The chains seldom cross between two modes, and spend {spent} of their draws in the second: "
        f"{differences}."
    ]
