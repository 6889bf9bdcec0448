"""Name the modes of a posterior whose chains have not converged."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..kinds import Flags, Floats
from .diagnostics import diagnostics

_BINS, _STRETCHES = 40, 8  # Of the density, and of a chain.
_DIP = 0.5  # The density between two modes, at most, over that at the lower of them.
_APART = 4.0  # Between the medians of two modes, in standard deviations of the narrower.
_AGREEMENT = 0.2  # The variance between stretches in a mode, at most, over that within them.
_SMALLEST = 0.05  # A mode's share of the draws.
_STRAYS = 0.01  # The share that a chain which stays in one mode may seem to have in the other.
_SELDOM = 400  # An effective sample size for which mode a draw is in.


def _distance(values: Floats, upper: Flags) -> float:
    low, high = values[~upper], values[upper]
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(abs(np.median(high) - np.median(low)) / min(low.std(), high.std())))


def _is_settled(values: Floats, inside: Flags) -> bool:
    """Whether stretches of the chains agree about a group. A slow chain's wanderings leave dips too."""
    stretches = (np.array_split(array.ravel(), _STRETCHES * len(array)) for array in (values, inside))
    parts = [own[marks] for own, marks in zip(*stretches, strict=True) if 4 * marks.sum() > len(marks)]
    if 4 * len(parts) < _STRETCHES * len(values):
        return False
    between, within = np.var([part.mean() for part in parts], ddof=1), np.mean([part.var() for part in parts])
    return bool(between < _AGREEMENT * within)


def _splits(values: Floats) -> Iterator[Flags]:
    """Which draws lie above each dip in their density that parts a mode from the rest."""
    low, high = np.quantile(values, [_STRAYS, 1 - _STRAYS])
    if not 1e-9 * abs(high) < high - low < np.inf:
        return
    counts, edges = np.histogram(values, _BINS, (low, high))
    density = gaussian_filter1d(counts.astype(float), 1.0)
    for k in range(1, _BINS - 1):
        lowest = density[k - 1] >= density[k] < density[k + 1]
        if not (lowest and density[k] < _DIP * min(density[:k].max(), density[k:].max())):
            continue
        upper = values > edges[k : k + 2].mean()
        large = _SMALLEST < upper.mean() < 1 - _SMALLEST
        if (
            large
            and _distance(values, upper) > _APART
            and any(_is_settled(values, s) for s in (upper, ~upper))
        ):
            yield upper


def describe_modes(draws: Mapping[str, Floats]) -> list[str]:
    """A sentence on the two modes that the chains cross least, if some quantity's (chain, draw) has any."""
    splits = [upper for values in draws.values() for upper in _splits(values)]
    if not splits or (ess := diagnostics(np.array(splits, float))[1]).min() > _SELDOM:
        return []
    upper = splits[ess.argmin()]
    distances = {name: _distance(values, upper) for name, values in draws.items()}
    differences = "; ".join(
        f"{name} is near {np.median(draws[name][~upper]):.3g} against {np.median(draws[name][upper]):.3g}"
        for name in sorted(distances, key=distances.__getitem__, reverse=True)[:3]
        if distances[name] > _APART / 2
    )
    shares = upper.mean(axis=1)
    if (np.minimum(shares, 1 - shares) <= _STRAYS).all():
        first, second = (np.flatnonzero(chains).tolist() for chains in (shares < 0.5, shares > 0.5))
        where = f"Chains {first} and {second} lie in separate modes, whose weights these draws do not give"
    else:
        spent = ", ".join(f"{share:.0%}" for share in shares)
        where = f"The chains seldom cross between two modes, and spend {spent} of their draws in the second"
    return [f"{where}: {differences}."]
