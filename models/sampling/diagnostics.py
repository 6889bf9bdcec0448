"""Rank-normalised R-hat and bulk ESS (Vehtari et al. 2021).

ArviZ computes these one quantity at a time, which for a VAR can take longer than the fit.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from ..kinds import Floats

FEWEST_DRAWS = 8
"""In a chain, for any judgement."""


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
