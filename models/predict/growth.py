"""Whether explosive draws decide an answer.

Half the draws of a VAR in levels may have a root above one, to no effect. So a draw counts only if it
multiplies a deviation several times over within the horizon, and such draws count only if the answer
would be another without them.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..forms.system import System
from ..kinds import Flags, Floats, Integers, Rows
from ..notices import AccuracyWarning, warn
from .draws import Draws
from .future import Future

MEAN, BAND = 1, 2
"""What explosive draws decide: the mean alone, or the 90% band too. Zero stands for neither."""

# A draw runs away if it multiplies a deviation by more than this within the horizon.
_RUNAWAY = 3.0
# Runaway draws decide the band if they widen it by this factor, and the mean if they move it by this
# share of the band.
_WIDER, _MOVED = 2.0, 0.5
# Multiplications to spend on measuring growth, and what NumPy's loop over draws adds to each step.
_BUDGET, _OVERHEAD = 1e8, 300
_FEWEST_DRAWS, _EXTREME_DRAWS = 100, 20
_SHORTEST_WINDOW, _MOST_SYSTEMS = 8, 16

REFIT = (
    "refit with a tighter prior, or so that outliers such as those of 2020 count for less "
    "(errors=Outliers(), or extreme_dates= in conjugate_var)"
)


class Growth:
    """The factor a step by which each draw multiplies a deviation of the chosen variables.

    Under constant parameters this is the largest root. It is measured at the fitted date numbered
    ``position``, unless `watch` has seen the coefficients drift. The work is shared among ``dates`` dates.
    """

    def __init__(
        self, draws: Draws, steps: int, chosen: Sequence[int], *, position: int | None = None, dates: int = 1
    ) -> None:
        self.draws, self.steps, self.chosen = draws, steps, list(chosen)
        self.position = draws.last if position is None else position
        self.window = steps * math.ceil(_SHORTEST_WINDOW / steps)
        self.rates = np.full(draws.count, np.nan if draws.design.lags else 0.0)
        cost = 4 * self.window * (len(draws.design.variables) * draws.design.n_common + _OVERHEAD)
        self.affordable = max(_FEWEST_DRAWS, int(_BUDGET / dates / cost))

    def watch(self, future: Future) -> Iterator[System]:
        """The future's systems. Drift can make a draw explosive on the way, so it is measured along them."""
        drifting = self.draws.time_varying and self.draws.design.lags
        # Each system kept stands for a few dates, which bounds the memory of a long forecast.
        stride = math.ceil(self.steps / _MOST_SYSTEMS)
        kept: list[System] = []
        for step, system in enumerate(future.systems()):
            if drifting:
                kept.append(kept[-1] if step % stride else system)
                if step == self.steps - 1:
                    self.rates[future.batch.rows] = self._rates(kept)
            yield system

    def effect(self, values: Floats, step: int, kept: Rows | Flags = slice(None)) -> Floats:
        """`BAND`, `MEAN` or 0 for each of some answers ``step`` periods ahead, from the draws ``kept``.

        ``values`` is (S, H, ...), with the answers last along H. Any before them only set the scale,
        since a response that has died out is no yardstick.
        """
        rows = np.arange(self.draws.count)[kept]
        last = values[:, -1]
        sample = np.arange(len(rows))
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if np.isnan(self.rates[rows]).sum() > self.affordable:
                # An even sample tells of the band, and the most extreme draws of the mean.
                sample = np.linspace(0, len(rows) - 1, self.affordable).round().astype(int)
                self._measure(rows[_most_extreme(last)])
            self._measure(rows[sample])
            runaway = self.rates[rows] > _RUNAWAY ** (1 / step)
            share, tame = runaway[sample].mean(), sample[~runaway[sample]]
            if not runaway.any() or share > 0.5:
                return np.full(last.shape[1:], float(BAND * runaway.any()))
            band = _band(values[tame]).max(axis=0)
            # Negated, so that an overflow counts too.
            moved = ~(np.abs(last.mean(axis=0) - last[~runaway].mean(axis=0)) <= _MOVED * band)
            # Too few to reach the band's edge could seem to widen it only through the sample's noise.
            wider = ~(_band(last[sample]) <= _WIDER * band) if share > 0.03 else False
        return np.where(wider, BAND, MEAN * moved) * (band > 0.0) * 1.0

    def _measure(self, rows: Integers) -> None:
        for batch in self.draws.batches(rows[np.isnan(self.rates[rows])]):
            self.rates[batch.rows] = self._rates([batch.at(self.position)])

    def _rates(self, systems: Sequence[System]) -> Floats:
        """Follow a deviation through the systems, over and over. Eigenvalues would cost far more.

        Of four windows, the second and the last are compared by their peaks, which cycles leave alone.
        """
        design, first = self.draws.design, self.draws.lag_columns.start
        units = self.draws.typical[design.lags :].std(axis=0)
        size, count = len(units), len(systems[0].slopes)
        x = np.zeros((count, design.n_common))
        x[:, first:] = (units * np.random.default_rng(0).standard_normal((design.lags, size))).ravel()
        peaks = np.zeros((4, count, size))
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for step in range(4 * self.window):
                y = systems[step % len(systems)].mean(x)
                x[:, first + size :] = x[:, first:-size]
                x[:, first : first + size] = y
                np.maximum(peaks[step // self.window], np.abs(y), out=peaks[step // self.window])
            early, late = (peaks[1::2] / units)[..., self.chosen].max(axis=2)
            rates = (late / early) ** (1 / (2 * self.window))
        return np.where(early == 0, 0.0, np.where(np.isnan(rates), np.inf, rates))


def _band(values: Floats) -> Floats:
    low, high = np.quantile(values, [0.05, 0.95], axis=0)
    return high - low


def _most_extreme(values: Floats) -> Integers:
    """The draws that have the largest part in the distance of some answer from a typical draw's."""
    flat = values.reshape(len(values), -1)
    distance = np.nan_to_num(np.abs(flat - np.median(flat[:5], axis=0)), nan=1e300, posinf=1e300)
    return np.argsort(np.nan_to_num(distance / distance.sum(axis=0)).max(axis=1))[-_EXTREME_DRAWS:]


def warn_of_explosion(effect: Floats, names: Sequence[str], subject: str, remedy: str) -> None:
    """Warn if explosive draws decide anything; ``effect`` is by variable."""
    if not (worst := effect.max()):
        return
    hit = [name for name, own in zip(names, effect, strict=True) if own == worst]
    listed = ", ".join(map(repr, hit[:3])) + f" and {len(hit) - 3} more" * (len(hit) > 3)
    if worst == BAND:
        message = f"{subject} of {listed} are decided by explosive draws, band and mean alike. To avoid them,"
    else:
        message = (
            f"{subject} of {listed} have means that are decided by a few explosive draws. Use medians and "
            "quantiles, which stand; or"
        )
    warn(AccuracyWarning, f"{message} {remedy}.")


def forecast_remedy(dropping: bool) -> str:
    """What to do about explosive forecasts, given the value of ``drop_explosive``."""
    if dropping:
        return f"ask for fewer steps, since drift made these draws explosive on the way, or {REFIT}"
    return (
        f"pass drop_explosive=True if some draws are stable at the last date, ask for fewer steps, or {REFIT}"
    )
