"""Forecasts that go far beyond anything in the sample, though no draw is explosive."""

import numpy as np

from ..kinds import Flags, Floats
from ..notices import AccuracyWarning, warn
from ..periods import describe
from .draws import Draws

_WIDEST = 10
_MOVED = 0.1  # Of the 90% band. Ordinary tails move a mean by a hundredth.
_UNPRECEDENTED, _FEWEST_MOVES = 5, 40


def warn_if_too_wide(draws: Draws, last: Floats, error_sds: Floats, steps: int, explained: Flags) -> None:
    """Name the cause where the 90% band at the last step is ten times the sample's widest such move.

    `last` and `error_sds` are (S, M) at that step. Variables that are `explained` have had their warning.
    """
    design, history = draws.design, draws.typical
    gap = min(steps, len(history) // 2)
    # Beyond half the sample few moves are observed, so they are scaled up as a random walk's would be.
    moves = np.fmax.reduce(np.abs(history[gap:] - history[:-gap]), axis=0) * np.sqrt(steps / gap)
    with np.errstate(all="ignore"):
        low, high = np.quantile(last, [0.05, 0.95], axis=0)
        ratios = np.where(explained | ~(moves > 0), 0.0, np.nan_to_num((high - low) / moves, nan=np.inf))
        noisy = ~(np.quantile(error_sds, 0.95, axis=0) <= moves)
    if ratios[worst := ratios.argmax()] <= _WIDEST:
        return
    if noisy[worst] and draws.volatility.changes:
        cause = (
            "the swings of its volatility, between calm dates and outliers or repeated values. Use "
            "StochasticVolatility with a smaller scale_prior, or ConstantVariance"
        )
    elif draws.time_varying:
        cause = "the drift of the coefficients. Use a tighter drift_prior, or constant coefficients"
    elif design.exog_names:
        cause = "coefficients that the sample says little about, at these regressors. Use a tighter prior"
    else:
        return  # Only unit roots are left, whose bands rightly grow.
    others = np.count_nonzero(ratios > _WIDEST) - 1
    names = repr(design.variables[worst]) + f" (and {others} more)" * bool(others)
    warn(
        AccuracyWarning,
        f"At step {steps}, the 90% band of {names} is {ratios[worst]:.3g} times its widest move over as many "
        f"dates in the sample. The cause is {cause}.",
    )


def decided_by_breaks(draws: Draws, values: Floats, means: Floats) -> Flags:
    """Whether the outer 2% of draws (S, ...) of some means move their average, beside the band of the values.

    Heavy-tailed increments may leave a forecast without a mean.
    """
    if not draws.steps.has_scales:
        return np.zeros(values.shape[1:], bool)
    with np.errstate(all="ignore"):
        low, high = np.quantile(values, [0.05, 0.95], axis=0)
        shift = np.mean(means - means.clip(*np.quantile(means, [0.01, 0.99], axis=0)), axis=0)
        return np.abs(shift) > _MOVED * (high - low)


def warn_if_breaks_decide_means(draws: Draws, last: Floats, steps: int, explained: Flags) -> Flags:
    """Returns the variables warned of."""
    if (moved := decided_by_breaks(draws, last, last) & ~explained).any():
        names = ", ".join(repr(draws.design.variables[i]) for i in np.flatnonzero(moved))
        warn(
            AccuracyWarning,
            f"At step {steps}, the forecasts of {names} have means that are decided by a few draws with huge "
            "future breaks. Use medians and quantiles, which stand.",
        )
    return moved


def warn_if_unprecedented(draws: Draws) -> None:
    """A VAR whose last move dwarfs all earlier ones carries it on as it would any shock."""
    design = draws.design
    moves = np.abs(np.diff(draws.typical[design.lags :], axis=0))
    if not design.lags or len(moves) < _FEWEST_MOVES:
        return
    # The move before may be the start of the same event.
    largest = moves[:-2].max(axis=0)
    ratios = np.divide(moves[-1], largest, out=np.zeros(len(largest)), where=largest > 0)
    if ratios[worst := ratios.argmax()] > _UNPRECEDENTED:
        warn(
            AccuracyWarning,
            f"At {describe(design.dates, -1)}, {design.variables[worst]!r} moved {ratios[worst]:.0f} times "
            "as far as ever before. The forecast carries that on through the lags like any shock, whatever "
            "the model of the errors, and its bands do not allow for the move's being temporary.",
        )
