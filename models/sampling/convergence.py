"""Rank-normalised R-hat and bulk ESS (Vehtari et al. 2021) of the identified quantities.

ArviZ computes these one quantity at a time, which for a VAR can take longer than the fit.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import fft
from scipy.special import ndtri

from ..components.volatility.law import FACTOR, FACTOR_VARIANCE, LOADING
from ..forms import Form
from ..gibbs.jit import Floats
from ..notices import warn
from ..results.missing import MISSING

_WORST_R_HAT, _LEAST_ESS = 1.01, 400
_FEWEST_DRAWS = 8
_MOST_REPEATS = 0.95
_APART = 3.0  # Standard deviations between the means of chains that hardly overlap.


def _normal_scores(values: Floats) -> Floats:
    """Of (quantity, chain, draw), with tied values at their average rank."""
    flat = values.reshape(len(values), -1)
    size, order = flat.shape[1], flat.argsort(axis=1)
    ordered, scores = np.take_along_axis(flat, order, 1), np.empty(flat.shape)
    table = ndtri((np.arange(2 * size - 1) / 2 + 0.625) / (size + 0.25))
    np.put_along_axis(scores, order, table[None, ::2], 1)
    for k in np.flatnonzero((ordered[:, 1:] == ordered[:, :-1]).sum(axis=1) > 1):
        row = ordered[k]
        scores[k, order[k]] = table[row.searchsorted(row) + row.searchsorted(row, "right") - 1]
    return scores.reshape(values.shape)


def _variances(scores: Floats) -> tuple[Floats, Floats]:
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / scores.shape[2]) + scores.mean(axis=2).var(axis=1, ddof=1)


def diagnostics(values: Floats) -> tuple[Floats, Floats]:
    """R-hat and bulk ESS of (quantity, chain, draw). Both are NaN for a quantity that never varies."""
    half = values.shape[2] // 2
    split = np.concatenate([values[..., :half], values[..., -half:]], axis=1)
    scores = _normal_scores(split)
    within, pooled = _variances(scores)
    folded = _variances(_normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True))))
    length = fft.next_fast_len(2 * half, real=True)
    spectrum = np.abs(fft.rfft(scores - scores.mean(axis=2, keepdims=True), length)) ** 2
    covariance = fft.irfft(spectrum.mean(axis=1), length)[:, : half // 2 * 2] / half
    with np.errstate(all="ignore"):
        r_hat = np.sqrt(np.fmax(pooled / within, folded[1] / folded[0]))
        correlation = 1 - (within[:, None] - covariance) / pooled[:, None]
    correlation[:, 0] = 1.0
    # Geyer's initial monotone sequence.
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1).clip(0)
    size = split[0].size
    ess = size / np.maximum(2 * pairs.sum(axis=1) - 1, 1 / np.log10(size))
    varies = np.ptp(split, axis=(1, 2)) > 0
    return np.where(varies, r_hat, np.nan), np.where(varies, ess, np.nan)


def stuck_equations(posterior: xr.Dataset, variables: tuple[str, ...]) -> dict[str, str]:
    """The series whose parameters keep one value in a chain, which no longer run would mend, and which."""
    if posterior.sizes["draw"] < _FEWEST_DRAWS:
        return {}
    last = posterior.isel(time=-1)
    stuck: dict[str, str] = {}
    for name in ("log_variance", "volatility_persistence", "volatility_scale", "beta0"):
        if name not in last:
            continue
        values = np.atleast_3d(last[name].to_numpy())
        # A coefficient may rightly stay in a point mass at zero.
        repeats = ((values[:, 1:] == values[:, :-1]) & (values[:, 1:] != 0)).mean(axis=1)
        owners = last["equation"].data.tolist() if name == "beta0" else variables
        for chain, k in np.argwhere(repeats > _MOST_REPEATS):
            stuck.setdefault(owners[k], f"its {name} hardly ever moves in chain {chain}")
    return stuck


def warn_if_stuck(posterior: xr.Dataset, variables: tuple[str, ...], method: str) -> bool:
    stuck = stuck_equations(posterior, variables)
    advice = (
        "Use method='gibbs'."
        if method == "nuts"
        else "The usual cause is an error that vanishes at some dates, through repeated values or an "
        "identity. Leave `rounding` at its default, drop the series, or use ConstantVariance()."
    )
    for variable, fault in stuck.items():
        warn(
            f"The sampler is stuck in the equation of {variable!r}: {fault}. These draws are not from the "
            f"posterior, and more of them will not help. {advice}"
        )
    return bool(stuck)


def warn_if_any_stuck(arrays: Mapping[str, xr.DataArray]) -> bool:
    """The same for the continuous variables of a user's model."""
    stuck = []
    for name, array in arrays.items():
        values = array.to_numpy().reshape(*array.shape[:2], -1)
        if values.dtype.kind == "f" and values.shape[1] >= _FEWEST_DRAWS:
            repeats = ((values[:, 1:] == values[:, :-1]) & (values[:, 1:] != 0)).mean(axis=1)
            stuck += [name] * bool((repeats > _MOST_REPEATS).any())
    if stuck:
        warn(
            f"The sampler is stuck: {', '.join(stuck)} hardly ever moves in a chain. These draws are not "
            "from the posterior, and more of them will not help. The usual cause is an error that vanishes "
            "at some dates, through repeated values or an identity. Add a known variance to the scale."
        )
    return bool(stuck)


def _covariance(last: xr.Dataset) -> xr.DataArray:
    """Of the errors. The factors' signs, their order and their share of a variance are not identified."""
    root = (last[LOADING] * np.exp(last[FACTOR_VARIANCE] / 2)).transpose(..., "variable", FACTOR).to_numpy()
    names, pairs = last.indexes["variable"], list(zip(*np.tril_indices(root.shape[2]), strict=True))
    values, own = np.empty((*root.shape[:2], len(pairs))), np.exp(last["log_variance"].to_numpy())
    for k, (i, j) in enumerate(pairs):
        values[..., k] = np.sum(root[:, :, i] * root[:, :, j], axis=-1) + (i == j) * own[:, :, i]
    labels = {"pair": [f"{names[i]}, {names[j]}" for i, j in pairs]}
    return xr.DataArray(values, labels, ("chain", "draw", "pair"))


def identified(posterior: xr.Dataset, form: Form) -> dict[str, xr.DataArray]:
    """The sign of sqrt_theta is not identified, and the paths are too many to check but for their ends."""
    last = posterior.isel(time=-1)
    arrays = {"beta0": last["beta0"], "the last log_variance": last["log_variance"]}
    if "sqrt_theta" in last:
        arrays |= {"|sqrt_theta|": abs(last["sqrt_theta"]), "the last beta": last["beta"]}
    if form.has_factors:
        del arrays["the last log_variance"]
        arrays["the last covariance"] = _covariance(last)
    if MISSING in last:
        arrays["the missing value"] = last[MISSING]
    return arrays


class Assessment(NamedTuple):
    """Each field has one element for each quantity."""

    names: list[str]
    equations: Any  # The variable in whose equation it lies, or "" if that is not known.
    r_hat: Floats
    ess: Floats
    means: Floats  # (quantities, chains)
    within: Floats  # The standard deviation within chains, or infinity if one has not settled.

    @property
    def failed(self) -> Any:
        return (self.r_hat > _WORST_R_HAT) | (self.ess < _LEAST_ESS)

    def warn(self, advice: str) -> None:
        names, faults = self.names, []
        if (count := np.sum(self.r_hat > _WORST_R_HAT)) > 0:
            faults.append(
                f"The chains disagree: R-hat is above {_WORST_R_HAT} for {count} of {len(names)} quantities, "
                f"at worst {np.nanmax(self.r_hat):.3f} for {names[np.nanargmax(self.r_hat)]}."
            )
        if (count := np.sum(self.ess < _LEAST_ESS)) > 0:
            faults.append(
                f"The effective sample size is below {_LEAST_ESS} for {count} of {len(names)} quantities, "
                f"at worst {np.nanmin(self.ess):.0f} for {names[np.nanargmin(self.ess)]}."
            )
        if faults:
            warn(" ".join([*faults, *self._modes(), f"Estimates may be imprecise: {advice}."]))

    def _modes(self) -> list[str]:
        """Split the chains at the widest gap between their means, and name what differs most across it."""
        ordered = np.sort(self.means, axis=1)
        gaps = np.diff(ordered, axis=1) / self.within[:, None]
        if not gaps.max(initial=0.0) > _APART:
            return []
        worst, below = np.unravel_index(gaps.argmax(), gaps.shape)
        low = self.means[worst] <= ordered[worst, below]
        one, other = self.means[:, low].mean(axis=1), self.means[:, ~low].mean(axis=1)
        distance = np.abs(one - other) / self.within
        named = [k for k in np.argsort(-distance)[:3] if distance[k] > _APART]
        differences = "; ".join(f"{self.names[k]} is near {one[k]:.3g} against {other[k]:.3g}" for k in named)
        return [
            f"Chains {np.flatnonzero(low).tolist()} and {np.flatnonzero(~low).tolist()} lie in separate "
            f"modes, whose weights these draws do not give: {differences}."
        ]


def _assess(name: str, array: xr.DataArray) -> Assessment:
    labels = product(*(array.get_index(dim).tolist() for dim in array.dims[2:]))
    names = [f"{name} of {', '.join(map(repr, label))}" if label else name for label in labels]
    owners = array.coords.get("equation", array.coords.get("variable", xr.DataArray("")))
    values = array.to_numpy().reshape(*array.shape[:2], -1).transpose(2, 0, 1)
    parts = []
    for k in range(0, len(values), 128):
        some = np.ascontiguousarray(values[k : k + 128], float)
        within, halves = np.sqrt(some.var(axis=2).mean(axis=1)), np.array_split(some, 2, axis=2)
        settled = np.abs(halves[0].mean(axis=2) - halves[1].mean(axis=2)).max(axis=1) < within
        parts.append((*diagnostics(some), some.mean(axis=2), np.where(settled, within, np.inf)))
    equations = owners.broadcast_like(array[0, 0]).to_numpy().ravel()
    return Assessment(names, equations, *map(np.concatenate, zip(*parts, strict=True)))


def assess(arrays: Mapping[str, xr.DataArray]) -> Assessment | None:
    """None if the draws are too few."""
    if next(iter(arrays.values())).sizes["draw"] < _FEWEST_DRAWS:
        return None
    names, *rest = zip(*(_assess(name, array) for name, array in arrays.items()), strict=True)
    return Assessment([name for own in names for name in own], *map(np.concatenate, rest))


def warn_if_unconverged(arrays: Mapping[str, xr.DataArray], method: str) -> None:
    if (found := assess(arrays)) is None:
        warn(f"{next(iter(arrays.values())).sizes['draw']} draws are too few to judge convergence.")
    else:
        found.warn("use method='gibbs'" if method == "nuts" else "run longer, with a larger thin")
